// A command runs as it would unprobed: what it inherits, and the signals that it gets.
const fs = require('node:fs');
const os = require('node:os');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, program, root } = require('../../helpers/needs');
const { rpn } = require('../../helpers/probing');
const { DPROBES, LAUNCHERS, useSandbox } = require('../../helpers/sandbox');

const COUNTING = 'global n; probe process("./heir").function("work") { n++ } probe end { println("hits ", n) }';

for (const engine of ['kernel', 'process']) {
  needing(...(engine === 'kernel' ? [root] : [])).describe(`a command on the ${engine} engine`, () => {
    const sandbox = useSandbox();
    const built = compile('run/foreground/fixtures/heir.c', ['-O1', '-g']);
    const probing = ['--insert', 'a.rpn', '--engine', engine, '--json', '--log-to', 'log'];
    const hits = () => sandbox.records('log').at(-1).summary.modules[0].probes[0].hits;
    beforeEach(() => {
      sandbox.write('a.rpn', rpn({ name: sandbox.copy(built) }, ['work', 'abort']));
      for (const [name, file] of Object.entries(LAUNCHERS)) fs.symlinkSync(file, sandbox.path(name));
    });

    /** `heir bequeath` turns each ^ into a byte that is not UTF-8. */
    function inheritedBy(...command) {
      fs.rmSync(sandbox.path('inherited'), { force: true });
      const { status, stdout, stderr } = sandbox.run('./heir', ['bequeath', ...command]);
      expect(status, stderr).to.equal(0);
      return { stdout, lines: fs.readFileSync(sandbox.path('inherited'), 'latin1').split('\n') };
    }

    it('inherits all that it would unprobed', () => {
      const command = ['./heir', 'show', 'caf^', '', 'é^\ufffd'];
      const { lines } = inheritedBy(...command);
      expect(lines).to.include.members(['word caf\xe9', 'entry no value', 'Umask:\t0027', 'fd 6 20666 100000 0']);
      expect(inheritedBy('./dprobes', ...probing, '--', ...command).lines).to.eql(lines);
      expect(hits()).to.equal(1);
      const quoted = command.map((word) => `'${word}'`).join(' ');
      const scripted = inheritedBy('./dprobes-stap', '--engine', engine, '-e', COUNTING, '-c', quoted);
      expect(scripted).to.eql({ stdout: 'hits 1\n', lines });
    });

    it('gets every byte of its name, arguments and environment without the launcher too', () => {
      const script = `name=$(printf 'h\\351ir'); ln -s heir $name; WORD=$name exec "$@" -- ./$name show`;
      expect(sandbox.run('sh', ['-c', script, 'sh', DPROBES, ...probing]).status).to.equal(0);
      const lines = fs.readFileSync(sandbox.path('inherited'), 'latin1').split('\n');
      expect(lines).to.include.members(['word ./h\xe9ir', 'entry WORD=h\xe9ir']);
    });

    describe('that is sent signals', () => {
      /** Ours leads a process group of its own. */
      async function start(file, args) {
        const run = sandbox.start(file, args, { detached: true });
        await run.line(/ready/);
        const arrival = async (pid, signal) => {
          process.kill(pid, signal);
          expect(Number(await run.line()), signal).to.equal(os.constants.signals[signal]);
        };
        return { run, arrival };
      }
      const probed = [...probing, '--', './heir', 'signals'];

      it('gets each once, whether it is for the process group or for dprobes alone', async () => {
        const { run, arrival } = await start('./dprobes', probed);
        for (const signal of ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2', 'SIGTERM']) {
          await arrival(-run.pid, signal);
          // They are relayed in order, so a second copy would come before this one.
          await arrival(run.pid, 'SIGALRM');
          await arrival(run.pid, signal);
        }
        expect(await run.finish()).to.equal(0);
      });

      it("gets the group's after it has left the group", async () => {
        const { run, arrival } = await start('./dprobes', probed);
        run.send();
        await run.line(/moved/);
        await arrival(-run.pid, 'SIGTERM');
        expect(await run.finish()).to.equal(0);
      });

      it('gets one that is sent to each process of the group that is named dprobes', async () => {
        const { run, arrival } = await start('./dprobes', probed);
        await arrival(run.pid, 'SIGALRM');
        const children = fs.readFileSync(`/proc/${run.pid}/task/${run.pid}/children`, 'latin1').trim().split(' ');
        const isNamesake = (pid) =>
          RegExp(`dprobes.*\\) . \\d+ ${run.pid} `).test(fs.readFileSync(`/proc/${pid}/stat`));
        for (const pid of children.filter(isNamesake)) process.kill(pid, 'SIGUSR2');
        await arrival(run.pid, 'SIGUSR2');
        expect(await run.finish()).to.equal(0);
      });

      it('stays probed by a script through a hang-up under nohup', async () => {
        const script = ['--engine', engine, '-e', COUNTING, '-c', './heir signals; ./heir show'];
        const run = sandbox.start('nohup', ['./dprobes-stap', ...script], { detached: true });
        await run.line(/ready/);
        process.kill(-run.pid, 'SIGHUP');
        expect(await run.line()).to.equal('01');
        run.child.stdin.end();
        expect([await run.line(), await run.ended]).to.eql(['hits 2', 0]);
      });
    });

    needing(program('python3')).describe('on a terminal', () => {
      const terminal = require.resolve('./fixtures/terminal.py');
      const onTerminal = (ending, ...command) =>
        sandbox.run('python3', [terminal, ending, './dprobes', ...probing, '--', ...command]).stdout;

      it('gives its status after the terminal has closed', () => {
        expect(onTerminal('close', './heir', 'signals')).to.equal('0\n');
        expect(hits()).to.equal(1);
      });

      it('leaves the terminal as it has set it', () => {
        expect(onTerminal('wait', 'stty', '-echo')).to.equal('no echo\n0\n');
      });
    });
  });
}
