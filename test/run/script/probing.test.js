// Scripts that probe a process, on both engines.
const fs = require('node:fs');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, multilib, root } = require('../../helpers/needs');
const { withoutSlowPath } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

const NOBODY = 65534;

describe('a script that probes a process', () => {
  const sandbox = useSandbox();
  const workers = compile('run/script/fixtures/workers.c', ['-O1', '-g', '-pthread']);
  beforeEach(() => sandbox.copy(workers));

  for (const [engine, needs, calls] of [
    ['kernel', [root], 5000],
    ['process', [], 250],
  ]) {
    needing(...needs).describe(`on the ${engine} engine`, () => {
      const stap = (...args) => sandbox.stap(['--engine', engine, ...args]);

      it('prints in the order in which its handlers ran, from begin to end', () => {
        const script = 'global n probe begin, process.function("step"), timer.ms(1), end { println(n++) }';
        const { stdout, stderr } = stap('-e', script, '-c', `./workers 2 ${calls}`);
        const numbers = stdout.trimEnd().split('\n').map(Number);
        expect([stderr, numbers.findIndex((number, index) => number !== index)]).to.eql(['', -1]);
        expect(numbers.length).to.be.above(2 * calls + 2);
      });

      it('lets a running process go on after a run-time error in its probe', async () => {
        const target = sandbox.start('./workers', ['1', '4', 'wait']);
        target.send();
        await target.line();
        const script = `probe process.function("step") { println(6 / (2 - $key), " ", pid() == target()) }
          probe end { println("end") } probe error { println("error") }`;
        const run = sandbox.startStap('--engine', engine, '-v', '-x', String(target.pid), '-e', script);
        await run.line(/starting run/, 'stderr');
        target.send();
        expect([await run.line(), await run.line(), await run.line()]).to.eql(['3 1', '6 1', 'error']);
        expect(await run.line(/ERROR/, 'stderr')).to.match(/division by 0/);
        expect(await run.ended).to.equal(1);
        target.send();
        expect([await target.line(), await target.line(), await target.finish()]).to.eql(['done', 'done', 0]);
      });

      it('warns of a probe that cannot be applied, and fails if there is no other', () => {
        const script = 'probe process.function("unprobeable") { println("never") }';
        const some = stap('-e', `${script} probe process.function("step") { println("step") }`, '-c', './workers 1 1');
        expect([some.status, some.stdout]).to.eql([0, 'step\n']);
        expect(some.stderr).to.match(/^WARNING: 1 of \d probes could not be applied:\n.*unprobeable.*EXCLUDED OPCODE/m);
        const none = stap('-e', script, '-c', './workers 1 1');
        expect([none.status, /ERROR: none of the script's probes/.test(none.stderr)]).to.eql([1, true]);
      });

      it('probes only the process that a point names by its id, and with -x its children too', async () => {
        const shell = sandbox.start('sh', ['-c', 'echo ready; read line; ./workers 1 2; exec ./workers 1 3 wait']);
        await shell.line();
        const everyone = 'global n probe process("./workers").function("step") { n++ }';
        const first = sandbox.startStap('--engine', engine, '-v', '-x', String(shell.pid), '-e', everyone);
        await first.line(/starting run/, 'stderr');
        shell.send('\n');
        await shell.line(/done/);
        first.child.kill('SIGINT');
        expect([await first.line(), await first.ended]).to.eql(['n=5', 0]);

        const other = sandbox.start('./workers', ['1', '7', 'wait']);
        const points = [shell, other].map(({ pid }) => `process(${pid}).function("step")`);
        const script = `global a, b probe ${points[0]} { a++ } probe ${points[1]} { b++ }`;
        const second = sandbox.startStap('--engine', engine, '-v', '-x', String(shell.pid), '-e', script);
        await second.line(/starting run/, 'stderr');
        shell.send();
        await shell.line(/done/);
        second.child.kill('SIGINT');
        expect([await second.line(), await second.line()]).to.eql(['a=3', 'b=0']);
      });

      it('ends at exit() while its command goes on', async () => {
        const script = 'probe process.function("step") { exit() } probe end { println("end") }';
        const input = sandbox.path('input');
        sandbox.run('mkfifo', [input]);
        const fd = fs.openSync(input, 'r+');
        const command = 'exec ./workers 1 1 wait <input >&2';
        const probe = script.replace('process.', 'process("./workers").');
        const run = sandbox.startStap('--engine', engine, '-e', probe, '-c', command);
        try {
          fs.writeSync(fd, '\n');
          expect([await run.line(), await run.ended, await run.line(/^/, 'stderr')]).to.eql(['end', 0, 'done']);
          fs.writeSync(fd, '\n');
          expect(await run.line(/^/, 'stderr')).to.equal('done');
        } finally {
          fs.closeSync(fd);
        }
      });
    });
  }

  needing(root).it('counts and reports the hits that a slow handler keeps from their turn, even with -w', async () => {
    const target = sandbox.start('./workers', ['1', '1', 'wait']);
    const script = `global n, holding
          probe process("./workers").function("step") { n = n + 1 }
          probe procfs.write { holding = 1; for (until = local_clock_ms() + 600; local_clock_ms() < until; ) {} }
          probe procfs.read { $value = sprint(holding) }
          probe end { println(n) }`;
    const options = ['--engine', 'kernel', '--suppress-time-limits', '-wv', '-x', String(target.pid)];
    const run = sandbox.startStap(...options, '-e', script);
    const command = `${(await run.line(/procfs files/, 'stderr')).split(' ').at(-1)}/command`;
    await run.line(/starting run/, 'stderr');
    // The read ends only after the slow handler, and all that time the target is kept calling.
    let isHeld = true;
    sandbox.start('sh', ['-c', `echo >${command}; cat ${command}`]).ended.then(() => (isHeld = false));
    let sent = 0;
    for (; isHeld; sent++) {
      target.send();
      await target.line(/done/);
    }
    run.child.kill('SIGINT');
    const missed = Number(
      /^WARNING: (\d+) hit(?:s were| was) missed.* at step$/.exec(await run.line(/WARNING/, 'stderr'))[1],
    );
    expect(Number(await run.line()) + missed).to.equal(sent);
  });

  it('needs no root under -c, and says what does', () => {
    fs.chmodSync(sandbox.dir, 0o755);
    const asUser = (...args) => sandbox.stap(args, root.met() ? { uid: NOBODY, gid: NOBODY } : {});
    const script = 'global n probe process("./workers").function("step") { if (pid() == target()) n++ }';
    const { status, stdout, stderr } = asUser('-e', script, '-c', './workers 2 5');
    expect([status, stdout, stderr]).to.eql([0, 'n=10\n', '']);
    expect(asUser('-e', script).stderr).to.match(/^ERROR: the script has no command or process.*use sudo\n$/);
    const facts =
      'printf("%s|%s|%d %d %d|%d %d %d", cmdline_str(), env_var("PATH"), euid(), gid(), egid(), ppid() != pid(), pgrp(), sid())';
    const ids = root.met() ? [NOBODY, NOBODY, NOBODY] : [process.geteuid(), process.getgid(), process.getegid()];
    const [, , group, session] = fs.readFileSync('/proc/self/stat', 'latin1').split(') ').pop().split(' ');
    expect(asUser('-e', `probe process.function("step") { ${facts} }`, '-c', './workers 1 1').stdout).to.equal(
      `./workers 1 1|${process.env.PATH.slice(0, 511)}|${ids.join(' ')}|1 ${group} ${session}`,
    );
    const withTask = asUser('-e', 'probe process.function("step") { println(pexecname()) }', '-c', './workers 1 1');
    expect(withTask.stderr).to.match(/^<input>:1:42: error: this cannot run: .*task structure.*as root\n/);
  });

  needing(multilib).describe('with probes in several files', () => {
    const narrow = compile('run/script/fixtures/workers.c', ['-O1', '-g', '-pthread', '-m32']);
    const library = compile('lang/stap/fixtures/tax.c', ['-g', '-shared', '-fPIC'], { name: 'libtax.so' });
    const payer = compile('run/script/fixtures/payer.c', ['-g', '-ldl']);
    const script = `global n
      probe process("./workers").function("step"), process("./workers").function("step@workers.c") { n += 1 }
      probe process("./narrow").function("step") { n += 1 << 32 }
      probe process("./payer").function("main"), process("./libtax.so").function("tax").return { println(ppfunc(), " ", n) }`;

    function run(engine, options) {
      [[narrow, 'narrow'], [library], [payer]].forEach((each) => sandbox.copy(...each));
      fs.chmodSync(sandbox.dir, 0o755);
      const { stdout, stderr } = sandbox.stap(
        [...engine, '-e', script, '-c', './workers 2 3; ./narrow 2 1; ./payer'],
        options,
      );
      expect([stdout, withoutSlowPath(stderr)]).to.eql([`main ${2 ** 33 + 12}\ntax ${2 ** 33 + 12}\n`, '']);
    }

    it('shares its globals among them, with no root', () => run([], root.met() ? { uid: NOBODY, gid: NOBODY } : {}));
    needing(root).it('does so on the kernel engine too', () => run(['--engine', 'kernel']));
  });
});
