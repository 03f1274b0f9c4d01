const { expect } = require('chai');
const fs = require('node:fs');
const { compile } = require('../../helpers/fixtures');
const { multilib, needing, root } = require('../../helpers/needs');
const {
  codeByte,
  daemonsOf,
  isMounted,
  killDaemon,
  probesOf,
  rpn,
  until,
  words,
  workers,
} = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

needing(root, multilib).describe('inserted probes', () => {
  const sandbox = useSandbox();
  const built = { 64: workers(), 32: workers('-m32') };
  const avx = compile('fixtures/avx.c');

  it('count exactly, and deliver each record once, in 3 processes of 4 threads from before and after the insert', async () => {
    const app = sandbox.copy(built[64]);
    const calls = 500;
    const start = async () => {
      const started = sandbox.start(app, ['4', String(calls), 'wait']);
      await started.line(/ready/);
      return started;
    };
    const before = [await start(), await start()];
    sandbox.write(
      'calls.rpn',
      rpn({ name: app, major: 1, vars: 1, gvars: 1 }, [
        'work',
        'inc lv, 0',
        'inc gv, 0',
        'push r, rsi',
        'push r, rdi',
        'log 2',
      ]),
    );
    sandbox.ok('--insert', 'calls.rpn', '--json', '--log', 'PID', '--log-to', 'log');
    const all = [...before, await start()];
    for (const each of all) each.send();
    for (const each of all) await each.line(/done/);

    const total = 3 * 4 * calls;
    const { global, modules } = sandbox.json('--query', '--all');
    expect([global, modules[0].local]).to.eql([[String(total)], [String(total)]]);
    expect(modules[0].probes[0]).to.include({ status: 'ACTIVE', hits: total, dropped: 0, missed: 0 });
    expect(codeByte(all[0].pid, modules[0].probes[0].address)).to.equal(0xcc);

    sandbox.ok('--remove', '--all');
    const records = sandbox.records('log');
    expect(records).to.have.length(total);
    for (const { pid } of all) {
      for (let thread = 0; thread < 4; thread++) {
        const own = records.filter((record) => record.pid === pid && words(record)[0] === thread);
        expect(own.map((record) => words(record)[1])).to.eql([...Array(calls).keys()]);
      }
    }
    expect(codeByte(all[0].pid, modules[0].probes[0].address)).to.equal(Number(modules[0].probes[0].opcode));
    expect([daemonsOf(sandbox), isMounted(sandbox), fs.readdirSync(sandbox.stateDir)]).to.eql([[], false, []]);
  });

  it('count on without the daemon, in a 32-bit program, and stop at exactly maxhits', async () => {
    const app = sandbox.copy(built[32]);
    sandbox.write(
      'a.rpn',
      rpn({ name: app, vars: 1 }, ['work', 'ignore = 3', 'maxhits = 50', 'dec lv, 0'], ['other', 'abort']),
    );
    sandbox.ok('--insert', 'a.rpn', '--json', '--log-to', 'log');
    await killDaemon(sandbox);
    const running = sandbox.start(app, ['4', '100', 'wait']);
    running.send();
    await running.line(/done/);

    const [{ local, probes }] = sandbox.json('--query', '--all').modules;
    expect(local).to.eql([String(2 ** 32 - 50)]);
    expect(probes[0]).to.include({ status: 'DISABLED', hits: 50, records: 50 });
    expect(probes[1]).to.include({ status: 'ACTIVE', hits: 1, aborts: 1 });
    expect(daemonsOf(sandbox)).to.have.length(1);
    await until(() => codeByte(running.pid, probes[0].address) !== 0xcc);
    expect(codeByte(running.pid, probes[1].address)).to.equal(0xcc);
  });

  it('leave AVX instructions alone', () => {
    const app = sandbox.copy(avx);
    sandbox.write('a.rpn', rpn({ name: app }, ['at_compare'], ['at_store'], ['main']));
    const { status, stderr } = sandbox.dprobes('--insert', 'a.rpn', '--log-to', 'log');
    expect(stderr).to.match(/at_compare: EXCLUDED OPCODE.*\n.*at_store: EXCLUDED OPCODE/);
    expect(status).to.equal(3);
    expect(sandbox.run(app).stdout).to.equal('255\n');
    expect(probesOf(sandbox).map(({ hits }) => hits)).to.eql([0, 0, 1]);
  });
});
