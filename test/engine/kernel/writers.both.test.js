// A writer of a probed file must not wait for a process of ours, nor get in while the probes are.
const fs = require('node:fs');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { inGuest, needing, root } = require('../../helpers/needs');
const { daemonsOf, killDaemon, probesOf, rpn, stateOf, until } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { runOf } = require('./support');

needing(root).describe('overwriting a probed file', () => {
  const sandbox = useSandbox();
  const [one, two] = [1, 2].map((number) => compile('fixtures/version.c', ['-O1', `-DVERSION=${number}`]));
  const ANSWER = ['answer', 'opcode = 0xb8'];
  /** It has a link of its own, which is kept in another way. */
  const LIMITED = ['main', 'maxhits = 100'];

  /** Gives what the new program prints. The kernel would let the writer in after 45 s. */
  const overwrite = () => sandbox.run('sh', ['-c', 'timeout 30 cp "$0" app 2>&1 && ./app', two]).stdout;

  function holderOf(parent) {
    const children = fs.readFileSync(`/proc/${parent}/task/${parent}/children`, 'utf8').split(' ').filter(Boolean);
    return Number(children.find((pid) => fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('dprobes-lease')));
  }

  async function killHolder(pid) {
    process.kill(pid, 'SIGKILL');
    await until(() => [undefined, 'Z'].includes(stateOf(pid)));
  }

  async function whileStopped(pid, action) {
    process.kill(pid, 'SIGSTOP');
    try {
      await until(() => stateOf(Math.abs(pid)) === 'T');
      return action();
    } finally {
      process.kill(pid, 'SIGCONT');
    }
  }

  /** In a process group of its own, as a shell's job is. */
  async function startRun() {
    const args = [
      ...runOf(sandbox, sandbox.copy(one, 'app'), [ANSWER, LIMITED]),
      '--',
      'sh',
      '-c',
      // The line must come after the program's end, since nobody can write to a program that runs.
      'echo "$(./app </dev/null)"; cat',
    ];
    const command = sandbox.start(process.execPath, [require.resolve('../../../bin/dprobes.js'), ...args], {
      detached: true,
    });
    expect(await command.line()).to.equal('1');
    return command;
  }

  function insert() {
    const file = sandbox.write('a.rpn', rpn({ name: sandbox.copy(one, 'app') }, ANSWER));
    sandbox.ok('--insert', file, '--log-to', 'log');
    expect(sandbox.run('./app').stdout).to.equal('1\n');
    return daemonsOf(sandbox)[0];
  }

  function expectProbedAgain() {
    const [{ hits }] = probesOf(sandbox);
    expect(sandbox.run('./app').stdout).to.equal('2\n');
    expect(probesOf(sandbox)[0]).to.include({ status: 'ACTIVE', hits: hits + 1 });
  }

  it('does not wait for a stopped job', async () => {
    const command = await startRun();
    expect(await whileStopped(-command.pid, overwrite)).to.equal('2\n');
    await command.line(/app is being overwritten, so the probes are out/, 'stderr');
    expect(await command.finish()).to.equal(0);
  });

  if (inGuest) return;

  it('is answered by the command if its lease holder has been killed', async () => {
    const command = await startRun();
    await killHolder(holderOf(command.pid));
    expect(overwrite()).to.equal('2\n');
    expect(await command.finish()).to.equal(0);
  });

  it('does not wait for a stopped daemon', async () => {
    expect(await whileStopped(insert(), overwrite)).to.equal('2\n');
    expectProbedAgain();
  });

  it('is safe while the daemon is dead, and the next command tells of the gap', async () => {
    insert();
    await killDaemon(sandbox);
    expect(overwrite()).to.equal('2\n');
    expect(sandbox.dprobes('--query').stderr).to.match(/warning: .*app was overwritten while the daemon was dead/);
    expectProbedAgain();
  });

  it('with nothing of ours alive is warned of and repaired by the next command', async () => {
    const holder = holderOf(insert());
    await killDaemon(sandbox);
    await killHolder(holder);
    overwrite();
    const running = sandbox.start('./app');
    await running.line();
    expect(sandbox.dprobes('--query').stderr).to.match(
      new RegExp(`warning: .*app changed with its probes in.*restart process ${running.pid}\n`),
    );
    expectProbedAgain();
  });

  it('needs no process once the probes are removed, though the daemon died in between', async () => {
    const holder = holderOf(insert());
    await killDaemon(sandbox);
    expect(stateOf(holder)).to.equal('S');
    sandbox.ok('--remove', '--all');
    await until(() => [undefined, 'Z'].includes(stateOf(holder)));
  });
});
