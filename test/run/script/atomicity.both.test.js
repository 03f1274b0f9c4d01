const { once } = require('node:events');
const os = require('node:os');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, root, inGuest } = require('../../helpers/needs');
const { until, withoutSlowPath } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

const THREADS = 4;
const ROUNDS = 2;
/** Under emulation one report can take longer than 10 ms, and the ticks that fall behind count as missed. */
const PERIOD_MS = inGuest ? 50 : 10;

const REPORTING = `global whole, a, b, n
  probe process.function("step") { whole[$key] = whole[$key] + 1; a[$key] = a[$key] + 1; b[tid()] += 2; n++ }
  probe timer.ms(${PERIOD_MS}), end {
    foreach (key in a) inA += a[key]
    foreach (thread in b) inB += b[thread]
    printf("report %d %d %d\\n", inA, inB, n)
    delete a; delete b; n = 0
  }
  probe end { foreach (key+ in whole) printf("whole %d\\n", whole[key]) }`;

describe("a script's handler", () => {
  const sandbox = useSandbox();
  const workers = compile('run/script/fixtures/workers.c', ['-O1', '-g', '-pthread']);
  const roamer = compile('run/script/fixtures/roamer.c', ['-O1', '-g', '-pthread']);
  beforeEach(() => sandbox.copy(workers));

  /** A round may fit between two ticks, so the second starts only when a report has counted hits of the first. */
  async function runRounds(engine, script, threads, calls) {
    sandbox.write('out', '');
    const stap = sandbox.startStap(
      '--engine',
      engine,
      '-o',
      'out',
      '-e',
      script,
      '-c',
      `./workers ${threads} ${calls} wait`,
    );
    const closed = once(stap.child, 'close');
    let stderr = '';
    stap.child.stderr.on('data', (text) => (stderr += text));
    stap.send();
    await stap.line(/^done$/);
    await until(() => /^(report |\.+)[1-9]/m.test(sandbox.read('out')));
    stap.send();
    const [status] = await Promise.all([stap.finish(), closed]);
    return { status, stdout: sandbox.read('out'), stderr };
  }

  for (const [engine, needs, calls] of [
    ['kernel', [root], inGuest ? 1000 : 20_000],
    ['process', [], inGuest ? 20_000 : 200_000],
  ]) {
    needing(...needs).it(
      `is atomic under threads, against a timer that reports and resets, on the ${engine} engine`,
      async () => {
        const { status, stdout, stderr } = await runRounds(engine, REPORTING, THREADS, calls);
        expect([status, withoutSlowPath(stderr)]).to.eql([0, '']);
        const reports = [...stdout.matchAll(/^report (\d+) (\d+) (\d+)$/gm)].map((line) => line.slice(1).map(Number));
        expect(reports.filter(([n]) => n > 0).length).to.be.above(1);
        for (const [inA, inB, n] of reports) expect([inA, inB]).to.eql([n, 2 * n]);
        expect(reports.reduce((sum, [n]) => sum + n, 0)).to.equal(ROUNDS * THREADS * calls);
        expect(stdout.match(/^whole.*/gm)).to.eql(Array(4).fill(`whole ${(ROUNDS * THREADS * calls) / 4}`));
      },
    );
  }

  needing(root).it('adds to sums in shards, which a timer reports and resets at one instant', async () => {
    const script = `global a, sizes, n, step = 1
      probe process.function("step") { a[$key] += step; sizes[execname()] <<< $key; n++ }
      probe timer.ms(${PERIOD_MS}), end {
        foreach (key in a) inA += a[key]
        foreach (name in sizes) inSizes += @count(sizes[name])
        printf("report %d %d %d\\n", inA / step, inSizes, n)
        delete a; delete sizes; n = 0; step++
      }`;
    const calls = inGuest ? 1000 : 20_000;
    const { status, stdout, stderr } = await runRounds('kernel', script, 4, calls);
    expect([status, withoutSlowPath(stderr)]).to.eql([0, '']);
    const reports = [...stdout.matchAll(/^report (\d+) (\d+) (\d+)$/gm)].map((line) => line.slice(1).map(Number));
    expect(reports.filter(([n]) => n > 0).length).to.be.above(1);
    for (const [inA, inSizes, n] of reports) expect([inA, inSizes]).to.eql([n, n]);
    expect(reports.reduce((sum, [n]) => sum + n, 0)).to.equal(ROUNDS * 4 * calls);
  });

  needing(root).it('prints before the report that counts it', async () => {
    const script = `global n
      probe process.function("step") { n++; print(".") }
      probe timer.ms(${PERIOD_MS}), end { println(n); n = 0 }`;
    const { stdout } = await runRounds('kernel', script, 2, inGuest ? 3000 : 20_000);
    const reports = [...stdout.matchAll(/^(\.+)(\d+)$/gm)];
    expect(reports.length).to.be.above(1);
    expect(reports.map(([, dots]) => dots.length)).to.eql(reports.map(([, , n]) => Number(n)));
  });

  needing(root).it('finds what its thread stored on another CPU', () => {
    const script = `global ticket, same, moved
      probe process.function("roam") { ticket[tid()] = $ticket }
      probe process.function("roam").return {
        if (ticket[tid()] == $return && @entry($ticket + 1) == $return + 1) same++
        if (@entry(cpu()) != cpu()) moved++
        delete ticket[tid()]
      }
      probe end { println(same, " ", moved > 0) }`;
    sandbox.copy(roamer);
    const { status, stdout } = sandbox.stap(['--engine=kernel', '-e', script, '-c', './roamer 12 10']);
    expect([status, stdout]).to.eql([0, `120 ${Number(os.availableParallelism() > 1)}\n`]);
  });
});
