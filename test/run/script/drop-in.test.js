// dprobes-stap in the place of stap: its version, its options and its output files.
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { expect } = require('chai');
const { parseStapOptions } = require('../../../dist/cli/stap/options');
const { onProcessEnd } = require('../../../dist/support/system/processes');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');

const HELLO = ['-e', 'probe oneshot { println("hello") }'];
const MEBIBYTE = 2 ** 20;

describe('dprobes-stap as stap', () => {
  const sandbox = useSandbox();
  const workers = compile('run/script/fixtures/workers.c', ['-O1', '-g', '-pthread']);
  const files = () => fs.readdirSync(sandbox.dir).sort();

  it('is found as stap, and gives a version that wrappers match', () => {
    const env = { ...sandbox.env, PATH: `${path.join(__dirname, '../../../bin/drop-in')}:${process.env.PATH}` };
    const { stdout } = sandbox.run('stap', ['--version'], { env });
    expect(/version\s+(\d+\.\d+)/i.exec(stdout)[1]).to.equal('4.8');
    expect(stdout.split(' ').slice(0, 2).join(' ')).to.equal(sandbox.ok('--version').trim());
    expect(sandbox.run('stap', HELLO, { env }).stdout).to.equal('hello\n');
  });

  it('accepts the options that mean nothing here, and takes no operand for their values', () => {
    const options = `-b -k -P -u -B A=1 -R /r -s 16 -d /bin/sh -a x86_64 -r ${os.release()} --bpf --runtime=kernel --vp 000
      --modinfo a=b --check-version --disable-cache --poison-cache --color=never --colour --privilege=stapdev --unprivileged
      --use-server --use-server-on-error=no --sign-module --save-uprobes --download-debuginfo=5 --rlimit-as=1 --rlimit-cpu 1
      --sysenv=A=b --remote direct:// --remote-prefix --target-namespaces=${process.pid} -DSTP_NO_OVERLOAD --prologue-searching`;
    const result = sandbox.stap([...options.split(/\s+/), '-', 'word'], { input: 'probe oneshot { println(@1) }' });
    expect(result).to.include({ status: 0, stdout: 'word\n', stderr: '' });
    for (const option of ['--clean-cache', '--list-servers=online'])
      expect(sandbox.stap([option])).to.include({ status: 0, stdout: '' });
    expect(parseStapOptions(['--dyninst', 'a.stp']).engine).to.equal('process');
  });

  for (const [args, message] of [
    ['-a arm64', 'only on x86_64'],
    ['-r 2.6.32', 'not the running kernel'],
    ['--remote elsewhere', 'use "ssh HOST'],
    ['--target-namespaces=init', 'takes a'],
    ['-i', 'no interactive mode'],
    ['--runtime=java', 'kernel, dyninst or bpf'],
    ['--compatible new', 'a version of SystemTap'],
    ['-S 1', 'give -o too'],
    ['-o out -S 0', 'MEGABYTES'],
    ['-F -c true', 'either -c or -F'],
    ['-F -o /dev/stdout', 'has no /dev/stdout'],
    ['-m ../up', '-m takes a name'],
  ]) {
    it(`refuses ${args}`, () => expect(() => parseStapOptions([...args.split(' '), 'a.stp'])).to.throw(message));
  }

  it('runs the scripts of -E too, and leaves out the unread globals on request', () => {
    const args = [
      '-e',
      'global n probe oneshot { n = 1 }',
      '-E',
      'probe end { println(f()) }',
      '-E',
      'function f() { return 7 }',
    ];
    expect(sandbox.stap(args).stdout).to.equal('7\nn=1\n');
    expect(sandbox.stap([...args, '--no-global-var-display']).stdout).to.equal('7\n');
    expect(sandbox.stap([...HELLO, '-E', '\nprobe end { nothing() }']).stderr).to.contain('<input 2>:2:13');
  });

  it('lists the hits with -t', () => {
    sandbox.copy(workers);
    const { stderr } = sandbox.stap([
      '-t',
      '-c',
      './workers 1 5',
      '-e',
      'global n probe process.function("step") { n++ }',
    ]);
    expect(stderr).to.match(/^----- probe hit report:\n(.*\n)*.*workers: step, hits: 5$/m);
  });

  it('lists its functions, aliases and forms of probe points', () => {
    const lines = (what) => sandbox.stap([`--dump-${what}`]).stdout.split('\n');
    expect(lines('functions')).to.include('substr:string (text:string, start:long, length:long)');
    expect(lines('probe-aliases')).to.include('oneshot = begin');
    expect(lines('probe-types')).to.include.members(['kernel.function(string).return', 'timer.ms(number)']);
  });

  it('leaves a PPDF with -p4 -m', () => {
    const script = 'probe oneshot { println("from ", module_name()) }';
    expect(sandbox.stap(['-p4', '-m', 'greeter', '-e', script]).stdout).to.equal('greeter.ppdf\n');
    expect(sandbox.ok('--apply-ppdf', 'greeter.ppdf', '--', 'true')).to.contain('from greeter');
  });

  it('finds the probed files under --sysroot', () => {
    sandbox.copy(workers, 'root/opt/workers');
    const listed = sandbox.stap(['--sysroot', 'root', '-l', 'process("/opt/workers").function("step")']);
    expect(listed.stdout).to.match(/^process\("\/opt\/workers"\).function\("step@/);
  });

  describe('output files', () => {
    it('are cut at lines with -S, and the oldest go', () => {
      const script = 'probe oneshot { for (i = 0; i < 3500; i++) printf("%999d\\n", i) }';
      expect(sandbox.stap(['-o', 'out', '-S', '1,2', '-e', script]).status).to.equal(0);
      expect(files()).to.eql(['out.2', 'out.3']);
      const perFile = Math.floor(MEBIBYTE / 1000);
      const numbers = (name) => sandbox.read(name).split('\n').slice(0, -1).map(Number);
      const range = (start, end) => Array.from({ length: end - start }, (_, index) => start + index);
      expect(files().map(numbers)).to.eql([range(2 * perFile, 3 * perFile), range(3 * perFile, 3500)]);
    });

    it('change at switch_file(), and take the time in their names', () => {
      const script = 'probe oneshot { print("a"); switch_file(); print("b"); switch_file(); print("c") }';
      sandbox.stap(['-o', 'out%%%Z', '-e', script], { env: { ...sandbox.env, TZ: 'UTC' } });
      expect(files().map((name) => `${name} ${sandbox.read(name)}`)).to.eql([
        'out%UTC a',
        'out%UTC.1 b',
        'out%UTC.2 c',
      ]);
      expect(sandbox.stap(['-e', script]).stdout).to.equal('abc');
    });

    it('do not change at a SIGUSR2 that is passed on to a command', async () => {
      const running = sandbox.startStap('-o', 'out', '-c', 'echo up; exec cat', '-e', 'probe end { print("end") }');
      await running.line(/up/);
      running.child.kill('SIGUSR2');
      await running.ended;
      expect([files(), sandbox.read('out')]).to.eql([['out'], 'end']);
    });

    it('keep a "%" in the name of a folder that exists', () => {
      fs.mkdirSync(sandbox.path('a%20b'));
      sandbox.stap(['-o', 'a%20b/out', ...HELLO]);
      expect(sandbox.read('a%20b/out')).to.equal('hello\n');
    });
  });

  it("lets the functions of -I replace the library's, built in or not", () => {
    sandbox.write('lib/own.stp', 'function panic(why) { print(why) } function commit(text) { print(text . "!") }');
    const script = 'probe oneshot { panic("a"); commit("b"); discard(speculation()) }';
    expect(sandbox.stap(['-I', 'lib', '-e', script])).to.include({ stdout: 'ab!', stderr: '' });
  });

  describe('-F', () => {
    const stop = (pid) =>
      new Promise((resolve) => {
        const stopWatching = onProcessEnd(pid, () => resolve(stopWatching()));
        process.kill(pid, 'SIGTERM');
      });

    it('with -o, prints the id of a process whose probes are live', async () => {
      const script = 'probe begin { println("begun") } probe end { println("ended"); warn("late") }';
      const { status, stdout } = sandbox.stap(['-F', '-o', 'out', '-'], { input: script });
      expect(`${status} ${stdout}`).to.match(/^0 \d+\n$/);
      const begun = sandbox.read('out');
      await stop(Number(stdout));
      expect([begun, sandbox.read('out'), sandbox.read('out.err')]).to.eql([
        'begun\n',
        'begun\nended\n',
        'WARNING: late\n',
      ]);
    });

    it('with -o, keeps what the commands of system() print', async () => {
      sandbox.run('mkfifo', ['done']);
      const script = 'probe end { system("echo said; echo complained >&2; echo >done") }';
      const { stdout } = sandbox.stap(['-F', '-o', 'out', '-e', script]);
      expect(stdout).to.match(/^\d+\n$/);
      await stop(Number(stdout));
      await fs.promises.readFile(sandbox.path('done'));
      expect(sandbox.read('out.err')).to.equal('said\ncomplained\n');
    });

    it('with -o, fails in the foreground for a mistake', () => {
      const { status, stdout, stderr } = sandbox.stap(['-F', '-o', 'out', '-e', 'probe begin { nothing() }']);
      expect([status, stdout, files()]).to.eql([1, '', []]);
      expect(stderr).to.contain('there is no function "nothing"');
    });

    needing(root).it('without -o, inserts the script', () => {
      sandbox.copy(workers);
      const script = 'global n probe process("./workers").function("step") { n++ } probe end { println("steps ", n) }';
      const { stderr } = sandbox.stap(['-F', '-m', 'steps', '-e', script]);
      const [, log, remove] = /output is in (\S+)\. End it with "dprobes (.*)"/.exec(stderr);
      const kept = fs.openSync(log);
      sandbox.run('./workers', ['1', '4']);
      sandbox.ok(...remove.split(' '));
      expect(fs.readFileSync(kept, 'utf8')).to.contain('steps 4');
      fs.closeSync(kept);
    });
  });
});
