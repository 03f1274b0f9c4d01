// Returns through tail calls whose targets are known only at run time, and through thunks.
const { expect } = require('chai');
const { withSafeCallers } = require('../../../dist/engine/kernel/sites/callers');
const { compile } = require('../../helpers/fixtures');
const { multilib, needing, program, root } = require('../../helpers/needs');
const { leftovers, probesOf, rpn, until } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { resolver, probe } = require('../../link/resolve/support');

const fixture = (name) => `run/foreground/fixtures/${name}`;

const TURNS = [1, 2, 3, 4];
const EACH_TURN = `t_by_register t_by_table t_called_back t_chain t_chain_end t_chain_middle t_plain t_sometimes
  t_to_library t_to_memcpy t_to_strlen t_in_structure t_stored t_passed t_in_array`.split(/\s+/);
const TWICE_A_TURN = TURNS.flatMap((n) => [n, n]);
/** For each function, the arguments of the calls that return. */
const RETURNS = {
  ...Object.fromEntries(EACH_TURN.map((name) => [name, TURNS])),
  t_by_memory: TWICE_A_TURN,
  t_recursive: [...Array(21).keys()],
};
/** The calls that longjmp or an exception ends after their tail call. */
const UNWOUND = { t_by_memory: 1, t_by_register: 2, t_by_table: 1 };

/** As rustc links: even a call within the file goes through the offset table. */
const NO_PLT = ['-fno-plt', '-fPIC', '-Wa,-mrelax-relocations=no', '-Wl,--no-relax'];

const LOGGING = ['format = "%d %d %u"', 'push elapsed', 'push retval', 'push arg, 1', 'log 3'];
const ALL = ['"t_*%return"', ...LOGGING];

function build(flags = [], { compiler = 'cc', language = 'c', extra = [] } = {}) {
  const common = ['-O2', '-g', '-fno-builtin', ...flags];
  const sources = (name) => [name, ...extra].map(fixture);
  const library = compile(sources('tail-library.c'), [...common, '-shared', '-fPIC', '-Wl,-soname,libtail.so'], {
    compiler: language === 'c' ? compiler : 'cc',
    name: 'libtail.so',
  });
  return { library, app: compile(sources('tail-calls.c'), [...common, library, '-Wl,-rpath,$ORIGIN'], { compiler }) };
}

describe('the returns of functions with tail calls', () => {
  const sandbox = useSandbox();
  const plain = build();

  const install = ({ app, library }) => ({ app: sandbox.copy(app), library: sandbox.copy(library) });
  const nameOf = ({ location }) => location.replace('%return', '');
  const missedBy = (probes) =>
    Object.fromEntries(probes.filter(({ missed }) => missed > 0).map((each) => [nameOf(each), each.missed]));
  const logged = () => sandbox.records('log').filter(({ text }) => text !== undefined);

  /** Each record must have twice its argument for a result, and a time. */
  function argumentsLogged() {
    const found = {};
    for (const record of logged()) {
      const [argument, result, elapsed] = record.text.split(' ').map(Number);
      expect(result, record.location).to.equal(2 * argument);
      expect(elapsed, record.location).to.be.within(1, 60e9);
      (found[nameOf(record)] ??= []).push(argument);
    }
    return found;
  }

  function run(file, command, ...options) {
    const mode = file.endsWith('.ppdf') ? '--apply-ppdf' : '--insert';
    const { stdout, stderr } = sandbox.dprobes(
      mode,
      file,
      '--log-to',
      'log',
      '--json',
      ...options,
      '--',
      ...[command].flat(),
    );
    expect(stdout, stderr).to.equal('right\n');
    return sandbox.records('log').at(-1).summary.modules[0].probes;
  }

  const fileFor = (name, ...probes) => sandbox.write('a.rpn', rpn({ name }, ...probes));

  function expectAllSeen(built, ...options) {
    const { app } = install(built);
    const missed = missedBy(run(fileFor(app, ALL), app, ...options));
    expect(argumentsLogged()).to.eql(RETURNS);
    // 32-bit code may make a plain call instead.
    expect(UNWOUND).to.include(missed);
    return missed;
  }

  const clang = program('clang');
  const thunks = (kind) => [`-mfunction-return=${kind}`, `-mindirect-branch=${kind}`, '-fcf-protection=none'];
  const builds = [
    ['calls through the offset table', 'process', [], () => build(NO_PLT)],
    [
      'a fixed address and endbr64',
      'kernel',
      [],
      () => build(['-fno-pie', '-no-pie', '-fcf-protection', '-Wl,-z,ibtplt']),
    ],
    ['exceptions', 'process', [program('g++')], () => build([], { compiler: 'g++', language: 'c++' })],
    ['thunks', 'kernel', [], () => build(thunks('thunk'))],
    ['thunks in line', 'process', [], () => build(thunks('thunk-inline'))],
    ['thunks of its own', 'process', [], () => build(thunks('thunk-extern'), { extra: ['thunks.S'] })],
    ['clang', 'kernel', [clang], () => build([], { compiler: 'clang' })],
    ["clang's retpolines", 'process', [clang], () => build(['-mretpoline'], { compiler: 'clang' })],
    ['32 bits', 'kernel', [multilib], () => build(['-m32', '-fno-pie', '-no-pie'])],
    ['32 bits and thunks', 'process', [multilib], () => build(['-m32', ...thunks('thunk')])],
  ];
  for (const [title, engine, needs, make] of builds) {
    needing(...needs, ...(engine === 'kernel' ? [root] : [])).describe(`built with ${title}`, () => {
      const built = make();
      it(`are all seen by the ${engine} engine`, () => void expectAllSeen(built, '--engine', engine));
    });
  }

  for (const [engine, ...needs] of [['process'], ['kernel', root]]) {
    needing(...needs).describe(`on the ${engine} engine`, () => {
      it('are all seen, and a call that is unwound is not taken for a later one', () => {
        expect(expectAllSeen(plain, '--engine', engine)).to.eql(UNWOUND);
      });

      it("are seen in a library's program, with the library's variables, and within a function", () => {
        const { app, library } = install(plain);
        const global = ['l_to_libc%return', 'within = l_to_libc', 'format = "%d"', 'push $offset', 'log 1'];
        const byPlt = ['l_to_own', 'l_to_replaced'].map((name) => [`${name}%return`, ...LOGGING]);
        const probes = run(fileFor(library, global, ...byPlt), app, '--engine', engine);
        expect(missedBy(probes)).to.eql({});
        expect(probes.map(({ hits }) => hits)).to.eql([8, 4, 4]);
        expect(sandbox.records('log').filter(({ text }) => text === '1000')).to.have.length(8);
      });

      it('have the stack pointer of a ret, and are not counted off twice after a fork', () => {
        const { app } = install(plain);
        const logging = ['format = "%x"', 'push r, rsp', 'log 1'];
        const probes = run(
          fileFor(app, ['forks', ...logging], ['forks%return', ...logging]),
          [app, 'fork'],
          '--engine',
          engine,
        );
        // Only the process engine has the parent's frames in the child.
        expect(probes[1]).to.include({ hits: engine === 'process' ? 2 : 1, missed: 0 });
        expect(new Set(logged().map(({ text }) => text)).size).to.equal(1);
      });

      it('have $return and @entry in a script', () => {
        const { app, library } = install(plain);
        const script = `probe process("${app}").function("main").return { println("main") }
          probe process("${app}").function("t_to_strlen").return, process("${library}").function("l_to_own").return {
            printf("%s %d %d\\n", ppfunc(), @entry($n), $return)
          }`;
        const { stdout, stderr } = sandbox.stap(['--engine', engine, '-o', 'out', '-e', script, '-c', app]);
        expect(stdout, stderr).to.equal('right\n');
        expect(stderr).not.to.include('missed');
        const lines = TURNS.flatMap((n) => ['t_to_strlen', 'l_to_own'].map((name) => `${name} ${n} ${2 * n}\n`));
        expect(sandbox.read('out')).to.equal(`${lines.join('')}main\n`);
      });

      needing(root).it('are seen when inserted from a PPDF', async () => {
        const { app } = install(plain);
        sandbox.ok('--build-ppdf', fileFor(app, ALL), '--outfile', 'a.ppdf');
        sandbox.ok('--apply-ppdf', 'a.ppdf', '--log-to', 'log', '--json', '--engine', engine);
        expect(sandbox.run(app).stdout).to.equal('right\n');
        const count = Object.values(RETURNS).flat().length;
        await until(() => probesOf(sandbox).reduce((sum, { records }) => sum + records, 0) === count);
        expect(missedBy(probesOf(sandbox))).to.eql(UNWOUND);
        sandbox.ok('--remove', '--all');
        expect(argumentsLogged()).to.eql(RETURNS);
      });
    });
  }

  const crowded = build(['-DCROWDED']);
  it('are seen after the likely ones of many calls by a pointer', () => {
    const { app } = install(crowded);
    const names = ['t_in_structure', 't_stored', 't_passed', 't_in_array'];
    const file = fileFor(app, ...names.map((name) => [`"${name}*%return"`, ...LOGGING]));
    expect(missedBy(run(file, app, '--engine', 'process'))).to.eql({});
    expect(argumentsLogged()).to.eql(Object.fromEntries(names.map((name) => [name, TURNS])));
    expect(resolver(sandbox).plan(app, probe('t_stored%return')).sites.length).to.be.below(20);
  });

  it('are seen in a library that a running process has loaded', async () => {
    const { app, library } = install(plain);
    const target = sandbox.start(app, [sandbox.copy(library, 'plugin.so')]);
    await target.line(/ready/);
    const script = `probe process("${app}").function("t_called_back").return { println($return) }`;
    const stap = sandbox.startStap('-v', '--engine', 'process', '-x', String(target.pid), '-e', script);
    await stap.line(/^Pass 5: starting run/, 'stderr');
    target.send();
    expect(await stap.line()).to.equal('2');
    expect(await target.ended).to.equal(0);
    stap.child.kill('SIGINT');
    expect(await stap.ended).to.equal(0);
  });

  needing(root).it('count as missed while they are awaited, which never lowers the metric', async () => {
    const { app, library } = install(plain);
    sandbox.ok('--insert', fileFor(app, ['waits%return']), '--log-to', 'log');
    const metric = () => /^dprobes_missed_total.* (\d+)$/m.exec(sandbox.dprobes('--metrics').stdout)[1];
    const target = sandbox.start(app, [library]);
    await target.line(/ready/);
    await until(() => metric() === '1');
    target.send();
    expect(await target.ended).to.equal(0);
    expect(probesOf(sandbox)[0]).to.include({ hits: 1, missed: 0 });
    expect(metric()).to.equal('1');
    sandbox.ok('--remove', '--all');
    expect(leftovers(sandbox)).to.eql([]);
  });

  it('count as missed in a caller that is not known, but for a tail call within the library', () => {
    const { app, library } = install(plain);
    const { status, stderr } = sandbox.dprobes(
      '--build-ppdf',
      fileFor(library, ['l_to_libc%return'], ['l_to_own%return']),
    );
    expect(status).to.equal(0);
    expect(stderr).to.match(/l_to_libc%return may miss returns .*: the programs that call it are not known/);
    expect(stderr).not.to.include('l_to_own');
    const probes = run('a.rpn.ppdf', app, '--engine', 'process');
    expect(probes.map(({ hits, missed }) => [hits, missed])).to.eql([
      [0, 8],
      [4, 0],
    ]);
  });

  it('count as missed in a library that has been replaced since the PPDF was built', () => {
    const { app, library } = install(plain);
    sandbox.ok('--build-ppdf', fileFor(app, ['t_called_back%return']));
    sandbox.copy(build(NO_PLT).library, library);
    expect(run('a.rpn.ppdf', app, '--engine', 'process')[0]).to.include({ hits: 0, missed: 4 });
  });

  needing(multilib).it('are found where 32-bit code with thunks pops its arguments', () => {
    const { app } = install(build(['-m32', ...thunks('thunk')]));
    expect(run(fileFor(app, ['wide%return']), app, '--engine', 'process')[0]).to.include({ hits: 4, missed: 0 });
  });

  it('get no uprobe on a call where there are shadow stacks, nor one that relies on it', () => {
    const plan = resolver(sandbox).plan(install(plain).app, probe('t_by_memory%return'));
    const rolesIn = ({ sites }) => sites.map(({ role }) => role).sort();
    expect(rolesIn(withSafeCallers(plan, () => false))).to.include('discard');
    // Only the call in `main` is sure to come to it.
    expect(rolesIn(withSafeCallers(plan, () => true))).to.eql(['afterCall', 'entry', 'escape']);
  });
});
