// The kernel engine's part in catching rare events, through the command.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { rareProgram } = require('../../engine/kernel/ebpf/rare');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { probesOf, rpn, until, workers } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

const LOG_VALUE = ['push arg, 1', 'log 1'];

needing(root).describe('rare events on the kernel engine', () => {
  const sandbox = useSandbox();
  const [built, pool] = [rareProgram(), workers()];
  const library = compile('engine/kernel/ebpf/fixtures/event.c', ['-O1', '-shared', '-fPIC'], { name: 'libevent.so' });
  const linked = rareProgram('-DEVENT_IN_LIBRARY', `-L${path.dirname(library)}`, '-levent', '-Wl,-rpath,$ORIGIN');
  const args = ['--insert', 'a.rpn', '--json', '--log-to', 'log'];
  const scoped = [...args, '--engine', 'kernel'];
  let app;
  beforeEach(() => (app = sandbox.copy(built)));

  const probes = (header, ...each) => sandbox.write('a.rpn', rpn({ name: app, ...header }, ...each));
  const rows = () => sandbox.records('log').at(-1).summary.modules[0].probes;
  /** The first 32 bits of each whole record so far. */
  const values = () =>
    [...(fs.existsSync(sandbox.path('log')) ? sandbox.read('log') : '').matchAll(/"data":"(\w{8})/g)].map(([, hex]) =>
      Buffer.from(hex, 'hex').readInt32LE(),
    );

  it('keeps a probe in a library within a function of the program', () => {
    sandbox.copy(linked, 'linked');
    probes({ name: sandbox.copy(library) }, ['event', 'within = outer', ...LOG_VALUE]);
    sandbox.ok(...scoped, '--', './linked', 'nested');
    expect(values()).to.deep.equal([1, 1, 2, 2, 1, 1, 2]);
  });

  it('flushes the flight recorder if a signal kills the command, and else counts it as overwritten', () => {
    probes({ ring: 2 }, ['event', 'record = ring', ...LOG_VALUE]);
    sandbox.ok(...scoped, '--', app, 'list', '1', '2', '3');
    expect(rows()[0]).to.include({ hits: 3, records: 0, overwritten: 3, held: 0 });
    expect(sandbox.dprobes(...scoped, '--', app, 'list', '4', '5', '6', 'k').status).to.equal(137);
    expect(values()).to.deep.equal([5, 6]);
    expect(rows()[0]).to.include({ hits: 3, records: 2, overwritten: 1, held: 0 });
  });

  describe('a dynamic watchpoint', () => {
    beforeEach(() =>
      probes(
        { vars: 1 },
        ['acquire', 'onfault = abort', 'push arg, 1', 'move lv, 0', 'arm victim', 'abort'],
        ['release', 'disarm victim', 'abort'],
        [
          'dynamic:4',
          'watchpoint = w',
          'label = victim',
          'push marker',
          'push mem, u64',
          'push lv, 0',
          'push mem, u32',
          'log 2',
        ],
      ),
    );

    async function driveHeap(started) {
      for (const armed of [-1, -2]) {
        await until(() => values().includes(armed));
        started.send();
      }
      expect(await started.ended).to.equal(0);
    }

    function check([acquire]) {
      expect(values().filter((value) => value > 0)).to.deep.equal([1, 3, 4, 5]);
      expect(sandbox.records('log')[0].data.slice(16)).to.equal('4d00000000000000');
      expect(acquire).to.include({ hits: 3, faults: 1 });
    }

    it('follows arm and disarm in old and new threads of a command', async () => {
      await driveHeap(sandbox.startDprobes(...scoped, '--', app, 'heap'));
      check(rows());
    });

    it('does so when it is inserted', async () => {
      sandbox.ok(...args);
      await driveHeap(sandbox.start(app, ['heap']));
      const report = probesOf(sandbox);
      sandbox.ok('--remove', '--all');
      check(report);
    });
  });

  it('says that --max-rate has disabled a probe', () => {
    probes({}, ['event', 'abort']);
    const { stderr } = sandbox.dprobes(...scoped, '--max-rate', '100', '--', app, 'threads', '2', '50000');
    expect(stderr).to.match(/event: DISABLED: .*--max-rate/);
    expect(rows()[0].status).to.equal('DISABLED');
    expect(rows()[0].hits).to.be.within(100, 1000);
  });

  it('takes a process with its children, old and new', async () => {
    probes({ name: sandbox.copy(pool, 'pool') }, ['work', 'abort']);
    const shell = sandbox.start('sh', ['-c', './pool 1 3 wait; ./pool 1 4']);
    await shell.line(/ready/);
    const run = sandbox.startDprobes(...scoped, '--pid', String(shell.pid), '--children');
    await run.line(/probing/, 'stderr');
    sandbox.run('./pool', ['1', '100']);
    shell.send();
    await shell.finish();
    expect(await run.ended).to.equal(0);
    expect(rows()[0].hits).to.equal(7);
  });

  it('ends a run on a process when its time is up', async () => {
    probes({ name: sandbox.copy(pool, 'pool') }, ['work', 'abort']);
    const target = sandbox.start('./pool', ['1', '3', 'wait']);
    await target.line(/ready/);
    sandbox.ok(...scoped, '--pid', String(target.pid), '--for', '1s');
    expect(await target.finish()).to.equal(0);
  });

  it('refuses a site for as long as a run of the process engine has it patched, and no other', async () => {
    const name = sandbox.copy(pool, 'pool');
    probes({ name }, ['work', 'abort']);
    const run = sandbox.startDprobes(...args, '--engine', 'process', '--', name, '1', '3', 'wait');
    await run.line(/ready/);
    sandbox.write('b.rpn', rpn({ name }, ['work', 'abort'], ['third', 'abort']));
    const insert = () => sandbox.dprobes('--insert', 'b.rpn', '--replace', '--log-to', 'other');
    const statuses = () => probesOf(sandbox).map(({ status }) => status);
    expect(insert().stderr).to.match(/work: .*process engine has patched/);
    expect(statuses()).to.deep.equal(['EXCLUDED REGION', 'ACTIVE']);
    run.send();
    expect(await run.finish()).to.equal(0);
    expect(rows()[0].hits).to.equal(3);
    expect(insert().status).to.equal(0);
    expect(statuses()).to.deep.equal(['ACTIVE', 'ACTIVE']);
  });
});
