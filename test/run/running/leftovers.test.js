const { expect } = require('chai');
const { statusField } = require('../../../dist/support/system/processes');
const { hasOwnCode } = require('../../engine/process/looking');
const { fixture, useOrdinaryUser, useRoot } = require('../../engine/process/user');
const { compile } = require('../../helpers/fixtures');
const { file, needing, root } = require('../../helpers/needs');
const { stateOf, until } = require('../../helpers/probing');

const built = fixture('busy');
const PROBES = [['site', 'abort']];

/** A busy process, after a run on it of which every process was killed at once. */
async function afterKilledRun(user, { program = built, probes = PROBES, options } = {}) {
  const module = user.sandbox.copy(program);
  const target = user.start(module, ['2']);
  await target.line(/ready/);
  const command = user.startProbing({ module, probes, target: target.pid, options });
  await command.line(/probing/, 'stderr');
  await until(() => stateOf(target.pid) === 'S');
  const tracer = Number(statusField(target.pid, 'TracerPid'));
  const ours = [command.pid, Number(statusField(tracer, 'PPid')), tracer];
  for (const signal of ['SIGSTOP', 'SIGKILL']) {
    for (const pid of ours) process.kill(pid, signal);
    await until(() => ours.every((pid) => [undefined, 'Z', 'T', 't'].includes(stateOf(pid))));
  }
  await until(() => statusField(target.pid, 'TracerPid') === '0');
  const state = () => (target.send(), target.line(/wrong/));
  const remove = () => user.dprobes(['--remove', '--pid', String(target.pid)]);
  return { module, pid: target.pid, state, remove };
}

describe('what a killed run has left', () => {
  const user = useOrdinaryUser();

  const WAYS = {
    'a jump': {},
    'a breakpoint and a watchpoint': {
      probes: [...PROBES, ['progress', 'watchpoint = w', 'abort']],
      options: ['--no-jump'],
    },
  };
  for (const [what, request] of Object.entries(WAYS)) {
    it(`is reported by the next run, and taken out by --remove --pid: ${what}`, async () => {
      const { module, pid, state, remove } = await afterKilledRun(user, request);
      const again = () => user.probe({ module, probes: PROBES, target: pid, options: ['--for', '50ms'] });
      expect(again().stderr)
        .to.include(`has left 1 jump or breakpoint in process ${pid}`)
        .and.include(`--remove --pid ${pid}`);
      expect(remove()).to.include({ status: 0, stdout: `took 1 jump or breakpoint out of process ${pid}\n` });
      expect([hasOwnCode(pid, module), await state()]).to.eql([true, 'wrong 0, traps 0, handler default']);
      const { stderr, probes } = again();
      expect([stderr.includes('killed run'), probes[0].status]).to.eql([false, 'ACTIVE']);
      expect(remove().stdout).to.equal(`process ${pid} had no jump or breakpoint of a killed run\n`);
    });
  }

  needing(file('/usr/include/x86_64-linux-gnu/sys/sdt.h', 'systemtap-sdt-dev')).describe('of a USDT probe', () => {
    const program = compile('run/running/fixtures/marked.c', ['-O1']);

    it('has its semaphore lowered', async () => {
      const { state, remove } = await afterKilledRun(user, { program, probes: [['usdt:app:request', 'abort']] });
      expect(await state()).to.equal('wrong 0, semaphore 1');
      remove();
      expect(await state()).to.equal('wrong 0, semaphore 0');
    });
  });

  it('is not taken for what a live run has put in', async () => {
    const module = user.sandbox.copy(built);
    const target = user.start(module, ['2']);
    await target.line(/ready/);
    await user.startProbing({ module, probes: PROBES, target: target.pid }).line(/probing/, 'stderr');
    const { status, stderr } = user.dprobes(['--remove', '--pid', String(target.pid)]);
    expect(stderr).to.include('already traced');
    expect([status, hasOwnCode(target.pid, module)]).to.eql([1, false]);
  });
});

needing(root).describe('the jump of a killed run', () => {
  const user = useRoot();

  it('gets no uprobe, which would kill the process', async () => {
    const { module, pid, state } = await afterKilledRun(user);
    const { probes } = user.probe({
      module,
      probes: PROBES,
      target: pid,
      engine: ['--engine', 'kernel'],
      options: ['--for', '50ms'],
    });
    expect(probes[0].status).to.equal('MISMATCH');
    const { stderr } = user.dprobes(['--insert', 'probes.rpn', '--log-to', 'inserted.log']);
    expect(stderr).to.include(`"dprobes --remove --pid ${pid}"`);
    expect(await state()).to.match(/^wrong 0/);
  });
});
