// Which engine a scoped run gets, and what is said when it is on a slow path.
const fs = require('node:fs');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { multilib, needing, root } = require('../../helpers/needs');
const { fixture, useOrdinaryUser, useRoot } = require('./user');

const COUNT = ['site', 'inc lv, 0', 'abort'];
const READ = ['site', 'push arg, 1', 'push mem, u64', 'log 1'];
/** The kernel emulates the `push` at `site`, and single-steps what follows it. */
const STEPPED = ['site+1', ...COUNT.slice(1)];
/** `tiny` changes its argument at once, so this uprobe cannot move on to the branch, which the kernel emulates. */
const TINY_STEPPED = ['tiny', 'push arg, 1', 'log 1'];
const TOO_SHORT = 'the code there is too short for a jump';

const hazards = (...flags) =>
  compile(
    ['hazards.c', 'shapes.S'].map((name) => `engine/process/fixtures/${name}`),
    ['-O1', '-pthread', '-rdynamic', '-mno-red-zone', ...flags],
  );

const slowPathsIn = (stderr) => [...stderr.matchAll(/^dprobes(?:-stap)?: slow path: (.*)/gm)].map(([, what]) => what);

function runner(user, built) {
  return (probes, { options = [], program = built, module, args = ['system_calls'] } = {}) => {
    const copy = user.sandbox.copy(program);
    const ended = user.probe({ module: module ?? copy, probes, engine: [], options, target: [copy, ...args] });
    return { ...ended, slow: slowPathsIn(ended.stderr) };
  };
}

needing(root).describe("root's scoped run", () => {
  const user = useRoot();
  const built = hazards();
  const run = runner(user, built);
  const plugin = fixture('plugin', ['-O0', '-shared', '-fPIC', '-Wl,-soname,libneeded.so']);
  // The loader's first mapping of it is executable, and has the second segment at the right place too.
  const layout = '-Wl,-z,noseparate-code,-z,max-page-size=0x8000,--section-start=.plugged=0x6000';
  const split = fixture('plugin', ['-shared', '-fPIC', '-Wl,-soname,libneeded.so', layout]);
  const linked = hazards('-Wl,--no-as-needed,-rpath,$ORIGIN', plugin);
  const launcher = fixture('filter', ['-DLAUNCHER']);
  const bare = fixture('no-libc', ['-nostdlib', '-static']);
  const debuggerLike = fixture('tracing');
  const stepping = (what, cause) => [
    `the kernel single-steps each hit of ${what}, since no jump is possible: ${cause}`,
  ];

  /** Starts a run on the process, and ends it once it is live. */
  async function attach(pid, module, probes) {
    const command = user.startProbing({ module, probes, engine: [], target: pid });
    const first = await command.line(/^/, 'stderr');
    if (!/probing/.test(first)) await command.line(/probing/, 'stderr');
    command.child.kill('SIGINT');
    expect(await command.ended).to.equal(0);
    const { engine } = user.results();
    fs.rmSync(user.sandbox.path('log'));
    return { engine, slow: slowPathsIn(first) };
  }

  it('takes the jump by default, and leaves system calls alone', () => {
    expect(run([COUNT])).to.deep.include({ engine: 'process', stdout: 'free\ncalls 1\n', slow: [] });
  });

  it('takes it for a handler that reads memory, whatever the instruction', () => {
    for (const probe of [READ, ['site+1', 'push r, rdi', ...READ.slice(2)]]) {
      const { engine, records, stdout, slow } = run([probe]);
      expect([engine, records.length, stdout, slow]).to.eql(['process', 1, 'free\ncalls 1\n', []]);
    }
  });

  it('takes it in a running process', async () => {
    const module = user.sandbox.copy(built);
    const target = user.start('cat', []);
    expect((await attach(target.pid, module, [READ])).engine).to.equal('process');
    expect(await target.finish()).to.equal(0);
  });

  it('takes it in a library, whether the command needs it or may load it', () => {
    const module = user.sandbox.copy(plugin, 'libneeded.so');
    const probes = [['plugged', ...COUNT.slice(1)]];
    expect(run(probes, { program: linked, module })).to.nested.include({ engine: 'process', 'local[0]': '1' });
    expect(run(probes, { module }).engine).to.equal('process');
  });

  it('counts the hits in a second segment of code, which the loader maps later', () => {
    const module = user.sandbox.copy(split, 'libneeded.so');
    const ended = run([['plugged', ...COUNT.slice(1)]], { program: linked, module });
    expect(ended).to.nested.include({ engine: 'process', 'local[0]': '1' });
  });

  it('takes the kernel engine if a site can have no jump, and says so only if the kernel single-steps', () => {
    expect(run([COUNT, TINY_STEPPED])).to.deep.include({ engine: 'kernel', slow: stepping('tiny', TOO_SHORT) });
    expect(run([COUNT, ['tiny']])).to.deep.include({ engine: 'kernel', slow: [] });
    expect(run([['site', 'log backtrace']])).to.deep.include({ engine: 'kernel', slow: [] });
  });

  it('takes it for a handler that would stop at each hit, or that needs the kernel', () => {
    const asking = run([['site+1', 'log backtrace'], TINY_STEPPED]);
    expect([asking.engine, asking.slow.length]).to.eql(['kernel', 1]);
    expect(asking.slow[0]).to.match(/of site\+1 and 1 other probe, since no jump is possible: .*needs the tracer/);
    const withTask = run([['site+1', 'push task', 'log 1']]);
    expect(withTask.engine).to.equal('kernel');
    expect(withTask.slow[0]).to.match(/probes\.rpn:\d+ needs the kernel engine$/);
  });

  it('says nothing to one who has asked for the kernel engine, or for no jumps', () => {
    for (const options of [['--engine', 'kernel'], ['--no-jump']]) {
      expect(run([STEPPED], { options })).to.deep.include({ engine: 'kernel', slow: [] });
    }
  });

  it('takes the kernel engine at a site that is inserted', () => {
    const module = user.sandbox.copy(built, 'inserted');
    const [, file] = user.argumentsFor({ module, probes: [STEPPED], target: [] });
    user.sandbox.ok('--insert', file, '--log-to', 'inserted.log');
    const { engine, local, stderr } = user.probe({
      module,
      probes: [STEPPED],
      engine: [],
      target: [module, 'system_calls'],
    });
    expect([engine, local[0]]).to.deep.equal(['kernel', '1']);
    expect(slowPathsIn(stderr)).to.eql(stepping('site+1', 'a uprobe is on the same code'));
  });

  it('takes it for a process that is traced already, or whose seccomp filter forbids the jump', async () => {
    const module = user.sandbox.copy(built);
    const traced = user.start(user.sandbox.copy(debuggerLike), ['cat']);
    const pid = Number(await traced.line());
    expect(await attach(pid, module, [STEPPED])).to.eql({
      engine: 'kernel',
      slow: stepping('site+1', `process ${pid} is traced already`),
    });
    const filtered = user.start(user.sandbox.copy(launcher), ['/bin/cat']);
    filtered.send('ready\n');
    await filtered.line();
    const { engine, slow } = await attach(filtered.pid, module, [STEPPED]);
    expect([engine, /seccomp/.test(slow[0])]).to.eql(['kernel', true]);
    expect([await traced.finish(), await filtered.finish()]).to.eql([0, 0]);
  });

  it('takes it if the tracer would stop each system call of a program with no glibc', () => {
    const reading = run([['_start', 'push r, rsp', ...READ.slice(2)]], { program: bare });
    expect([reading.engine, reading.records.length]).to.eql(['kernel', 1]);
    expect(reading.slow[0]).to.include('the target makes system calls outside glibc');
    expect(run([['_start', ...COUNT.slice(1)]], { program: bare })).to.deep.include({ engine: 'process', slow: [] });
  });

  it('leaves ptrace to a command that uses it', () => {
    const module = user.sandbox.copy(built);
    const ended = run([STEPPED], { program: debuggerLike, module, args: [module, 'system_calls'] });
    expect(ended).to.nested.include({ status: 0, engine: 'kernel', 'local[0]': '1' });
    expect(ended.slow).to.eql(stepping('site+1', 'the target may use ptrace itself'));
  });

  describe('of a script', () => {
    const workers = compile('run/script/fixtures/workers.c', ['-O1', '-g', '-pthread']);
    const scale = fixture('scale');

    it('gives its command to the engine that it has chosen, when only the process engine can run it', () => {
      user.sandbox.copy(scale);
      const script = 'probe process.function("scale") { printf("%x %d\\n", $x, pid() == target()) }';
      for (let round = 0; round < 6; round++) {
        const ended = user.sandbox.stap(['-c', './scale', '-e', script], { timeout: 30_000 });
        expect(ended).to.include({ status: 0, stdout: '3ff8000000000000 1\n', stderr: '' });
      }
    });

    it('takes the jump, and gives the same results as on the kernel engine', () => {
      user.sandbox.copy(workers);
      const script = `global n
        probe process.function("step") { if (pid() == target()) n[execname(), uid(), $key]++ }
        probe process.function("step").return { n["result", 0, $return] += @entry($key) }
        probe end { foreach ([name, uid, key] in n+) println(name, " ", uid, " ", key, " ", n[name, uid, key]) }`;
      const stap = (...options) => user.sandbox.stap([...options, '-c', './workers 2 8', '-e', script]);
      const linesOf = ({ stdout }) => stdout.split('\n').sort();
      const chosen = stap('-v');
      expect(chosen.stderr).to.include('Pass 5: process engine; 2 probe(s) by jump.').and.not.include('slow path');
      expect(linesOf(chosen)).to.include('workers 0 3 4').and.include('result 0 4 12');
      expect(linesOf(chosen)).to.eql(linesOf(stap('--engine', 'kernel')));
    });

    it('does not fail -W for a program that the process has yet to start', async () => {
      user.sandbox.copy(workers);
      const shell = user.start('sh', ['-c', 'read line; ./workers 1 1']);
      const script = 'probe process("./workers").function("step") { println("hit"); exit() }';
      const stap = user.sandbox.startStap('-Wv', '-x', String(shell.pid), '-e', script);
      await stap.line(/has not loaded/, 'stderr');
      await stap.line(/starting run/, 'stderr');
      shell.send();
      expect([await stap.line(), await stap.ended, await shell.ended]).to.eql(['hit', 0, 0]);
    });

    it("stays on the kernel engine if it reads the kernel's structures", () => {
      user.sandbox.copy(workers);
      const script = 'probe process.function("step") { println(pexecname(), " ", ppid() > 0) }';
      const { stdout, stderr } = user.sandbox.stap(['-v', '-c', './workers 1 1', '-e', script]);
      expect(stdout).to.equal('dprobes 1\n');
      expect(stderr).to.include('Pass 5: kernel engine');
    });
  });
});

describe("an ordinary user's slow path", () => {
  const user = useOrdinaryUser();
  const built = hazards();
  const run = runner(user, built);
  const stopping = (what, cause) => [`each hit of ${what} stops the target, and so does each system call: ${cause}`];

  it('is told in one line, however many sites have a breakpoint', () => {
    expect(run([['tiny'], COUNT, ['looping'], ['system_call']]).slow).to.eql(
      stopping('tiny and 2 other probes', TOO_SHORT),
    );
  });

  it('is told for a handler that needs the tracer, and for a watchpoint', () => {
    expect(run([['site', 'log backtrace']]).slow)
      .to.have.length(1)
      .and.match(/^each hit of site stops the target: /);
    const watching = run([['calls', 'watchpoint = w', 'abort']]);
    expect(watching.slow).to.eql(stopping('calls', 'a watchpoint is served by the tracer'));
  });

  it('is not told to one who has asked for it', () => {
    for (const option of ['--no-jump', '--stop-cpus'])
      expect(run([['tiny'], COUNT], { options: [option] }).stderr).to.equal('');
    const module = user.sandbox.path('hazards');
    const env = { ...user.sandbox.env, DPROBES_JUMP: '0' };
    const ended = user.probe({ module, probes: [['tiny'], COUNT], target: [module, 'system_calls'] }, { env });
    expect(ended).to.include({ status: 0, stderr: '' });
  });

  it('is a note in dprobes-stap, which fails no run with -W, and which -w hides', () => {
    user.sandbox.copy(built, 'hazards');
    const script = 'probe process.function("tiny") { println("hit") }';
    const args = ['--engine', 'process', '-c', './hazards system_calls', '-e', script];
    const { status, stderr } = user.sandbox.stap(['-W', ...args]);
    expect([status, slowPathsIn(stderr).length]).to.eql([0, 1]);
    expect(user.sandbox.stap(['-w', ...args])).to.include({ status: 0, stderr: '' });
  });

  needing(multilib).describe('in a 32-bit program', () => {
    const narrow = fixture('scale', ['-m32']);
    it('is told', () => {
      expect(run([['scale']], { program: narrow }).slow).to.eql(stopping('scale', 'a 32-bit program has no jumps'));
    });
  });
});
