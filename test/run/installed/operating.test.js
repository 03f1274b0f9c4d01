const { expect } = require('chai');
const fs = require('node:fs');
const { setTimeout: pause } = require('node:timers/promises');
const { needing, program, root } = require('../../helpers/needs');
const { accountedFor, daemonsOf, killDaemon, probesOf, rpn, words, workers } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

needing(root).describe('operating inserted programs', () => {
  const sandbox = useSandbox();
  const built = workers();
  let app;
  beforeEach(() => (app = sandbox.copy(built, 'app')));

  const insert = (source, ...options) =>
    sandbox.ok('--insert', sandbox.write('a.rpn', source), '--json', '--log-to', 'log', ...options);

  it('--snapshot writes out the last records once, with or without a daemon', async () => {
    insert(rpn({ name: app, ring: 10 }, ['work', 'record = ring', 'push r, rsi', 'log 1']));
    sandbox.run(app, ['1', '1000']);
    expect(probesOf(sandbox)[0]).to.include({ hits: 1000, records: 0, overwritten: 990, held: 10 });
    expect(sandbox.ok('--query')).to.match(/overwritten +held\n.* 990 +10\n/);
    await killDaemon(sandbox);
    sandbox.ok('--snapshot');
    sandbox.ok('--snapshot', '--name', 'app');
    expect(sandbox.records('log').flatMap(words)).to.eql([990, 991, 992, 993, 994, 995, 996, 997, 998, 999]);
    expect(probesOf(sandbox)[0]).to.include({ hits: 1000, records: 10, overwritten: 990, held: 0 });
    insert(rpn({ name: app }, ['work']), '--replace');
    expect(sandbox.dprobes('--snapshot').stderr).to.include('no program has a flight recorder');
  });

  it('a merge, a replacement and a removal say how many records the flight recorder gave up', () => {
    insert(rpn({ name: app, ring: 10 }, ['work', 'record = ring']));
    const again = ['--insert', 'a.rpn', '--log-to', 'log'];
    for (const [calls, command] of [
      [3, [...again, '--merge']],
      [4, [...again, '--replace']],
      [5, ['--remove', '--all']],
    ]) {
      sandbox.run(app, ['1', String(calls)]);
      expect(sandbox.dprobes(...command).stderr).to.include(
        `: ${calls} records in the flight recorder of ${app} were given up`,
      );
    }
  });

  it('the flight recorder keeps the records of a group that is removed', () => {
    insert(
      rpn({ name: app, ring: 10, groupdef: 'busy' }, ['work', 'record = ring', 'group = busy'], ['other', 'abort']),
    );
    sandbox.run(app, ['1', '3']);
    expect(sandbox.dprobes('--remove', '--group', 'busy')).to.include({ status: 0, stderr: '' });
    sandbox.ok('--snapshot');
    expect(sandbox.records('log')).to.have.length(3);
  });

  it('refuses a name that no unit can have in a dry run too, and for a file that is yet to come', () => {
    for (const [name, ...options] of [[app, '--dry-run'], ['./later']]) {
      sandbox.write('a.rpn', rpn({ name }, ['work']));
      const { status, stderr } = sandbox.dprobes('-i', 'a.rpn', '--log-to', 'log', '--unit', 'a/b', ...options);
      expect([status, stderr]).to.eql([
        1,
        'dprobes: "a/b" is not the name of a unit; give one such as nginx.service\n',
      ]);
    }
  });

  it('a replacement says how many records the old program dropped', () => {
    sandbox.ok('--insert', sandbox.write('a.rpn', rpn({ name: app }, ['work'])), '--log-to', '/dev/full');
    sandbox.run(app, ['1', '7']);
    expect(sandbox.dprobes('--insert', 'a.rpn', '--log-to', 'log', '--replace').stderr).to.include(
      `7 records of ${app} were dropped`,
    );
  });

  it('--getvars draws histograms, keeps them by name in a merge, and resets them', () => {
    insert(rpn({ name: app }, ['work', 'push r, rsi', 'hist turns', 'abort']));
    sandbox.run(app, ['1', '5']);
    insert(rpn({ name: app }, ['other', 'push -1', 'hist signs', 'push 2', 'hist turns', 'abort']), '--merge');
    sandbox.run(app, ['1', '0']);
    const bar = (length) => '@'.repeat(length).padEnd(50);
    expect(sandbox.ok('--getvars').split('\n').slice(1, 7)).to.eql([
      '  hist turns: 6 values',
      `    from |${'-'.repeat(50)} count`,
      `       0 |${bar(17)} 1`,
      `       1 |${bar(17)} 1`,
      `       2 |${bar(50)} 3`,
      `       4 |${bar(17)} 1`,
    ]);
    sandbox.ok('--bundle', 'bundle');
    expect(sandbox.ok('--decode', 'bundle')).to.include(sandbox.ok('--getvars').slice(app.length));
    const histograms = (...options) => sandbox.json('--getvars', ...options).modules[0].histograms;
    expect(histograms('--reset')[1]).to.eql({ name: 'signs', buckets: [{ from: null, count: '1' }] });
    expect(histograms().map(({ buckets }) => buckets)).to.eql([[], []]);
  });

  it('the daemon sleeps through writes to other files beside the probed one', async () => {
    sandbox.write('service.log', '');
    insert(rpn({ name: app }, ['work']));
    const [pid] = daemonsOf(sandbox);
    const wakeUps = () => Number(/^voluntary_ctxt_switches:\s*(\d+)/m.exec(sandbox.read(`/proc/${pid}/status`))[1]);
    const before = wakeUps();
    for (let line = 0; line < 300; line++) {
      fs.appendFileSync(sandbox.path('service.log'), 'line\n');
      await pause(1);
    }
    // Files that other programs make in the folders above do wake it.
    expect(wakeUps() - before).to.be.below(150);
  });

  it('--max-rate disables a probe, and says so in its log and in --query', () => {
    insert(rpn({ name: app }, ['work', 'abort'], ['other', 'abort']), '--max-rate', '100');
    sandbox.run(app, ['1', '20000']);
    expect(sandbox.ok('--query')).to.include('#1: it fired more often than --max-rate allows');
    expect(probesOf(sandbox).map(({ status }) => status)).to.eql(['DISABLED', 'ACTIVE']);
    expect(sandbox.records('log')).to.eql([
      { notice: `work in ${app} is DISABLED: it fired more often than --max-rate allows (100 a second)` },
    ]);
  });

  it('--max-size caps a log that is open already, and keeps the newest records', () => {
    const source = rpn({ name: app }, ['work', 'push r, rsi', 'log 1']);
    insert(source);
    insert(source, '--replace', '--max-size', '16K');
    sandbox.run(app, ['1', '5000']);
    const [probe] = probesOf(sandbox);
    expect(accountedFor(probe)).to.equal(5000);
    const logs = fs.readdirSync(sandbox.dir).filter((name) => name.startsWith('log'));
    expect(logs.reduce((sum, name) => sum + fs.statSync(sandbox.path(name)).size, 0)).to.be.within(4096, 16384);
    expect(words(sandbox.records('log').at(-1))).to.eql([4999]);
  });

  needing(program('promtool', 'prometheus')).it("--metrics has every set's values, and passes promtool", () => {
    const odd = sandbox.copy(built, 'a "b\\c');
    fs.symlinkSync(odd, sandbox.path('alias'));
    const header = { name: './alias', vars: 1, gvars: 1 };
    insert(rpn(header, ['work', 'inc lv, 0', 'inc gv, 0', 'push r, rsi', 'hist turns']), '--set', 'ann', '--for', '1h');
    const script = `global n, who = "a\\nb", sizes, steps
      probe begin { n["k", 2] = -7; sizes <<< -3; sizes <<< 5; steps <<< 7; steps <<< 99 }
      probe never { print(@hist_log(sizes)); print(@hist_linear(steps, 0, 10, 5)); println(who, n["k", 2]) }`;
    sandbox.ok('--insert', sandbox.write('s.stp', script), '--log-to', 'log');
    const before = sandbox.ok('--metrics', '--all-sets');
    sandbox.run(odd, ['1', '5']);

    const text = sandbox.ok('--metrics', '--all-sets');
    const bucketsIn = (scrape) => scrape.match(/^dprobes_\w+_bucket\{.*\}/gm);
    expect(bucketsIn(text)).to.eql(bucketsIn(before));
    expect(bucketsIn(text).filter((series) => series.includes('name="sizes"'))).to.have.length(129);
    expect(sandbox.run('promtool', ['check', 'metrics'], { input: text })).to.include({ status: 0, stderr: '' });
    const [module, stp] = [`set="ann",module="${sandbox.dir}/a \\"b\\\\c"`, 'set="default",module="s.stp"'];
    expect(text.split('\n')).to.include.members([
      `dprobes_hits_total{${module},probe="1",location="work",major="0",minor="0"} 5`,
      `dprobes_local_variable{${module},index="0"} 5`,
      'dprobes_global_variable{set="ann",index="0"} 5',
      `dprobes_hist_bucket{${module},name="turns",le="0"} 1`,
      `dprobes_hist_bucket{${module},name="turns",le="3"} 4`,
      `dprobes_hist_count{${module},name="turns"} 5`,
      `dprobes_variable{${stp},name="n",key1="k",key2="2"} -7`,
      `dprobes_string_info{${stp},name="who",value="a\\\\x0ab"} 1`,
      `dprobes_statistic_bucket{${stp},name="sizes",le="-2"} 1`,
      `dprobes_statistic_bucket{${stp},name="sizes",le="7"} 2`,
      `dprobes_statistic_bucket{${stp},name="steps",le="9"} 1`,
      `dprobes_statistic_bucket{${stp},name="steps",le="+Inf"} 2`,
      `dprobes_statistic_sum{${stp},name="steps"} 106`,
    ]);
    expect(sandbox.ok('--metrics')).not.to.include('"ann"');
  });
});
