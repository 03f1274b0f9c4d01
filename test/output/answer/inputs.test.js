// Merges inputs that are written here, whole and damaged. test/cli/tools/report.test.js has those of real runs.
const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { gzipSync } = require('node:zlib');
const { merge } = require('../../../dist/output/answer/inputs/merge');
const { readSource } = require('../../../dist/output/answer/inputs/source');
const { sumRows } = require('../../../dist/output/answer/sum');
const { Symbolizer } = require('../../../dist/output/backtrace/symbolizer');
const { useSandbox } = require('../../helpers/sandbox');
const { CALLS, HOSTILE, LATENCY, LEAKS, NO_LOSSES, PROFILE, textOf } = require('./support');

const plain = (...lines) => lines.map((line) => `${line}\n`).join('');
const logged = (...lines) => plain(...lines.flatMap((line) => ['dprobes(0,0) cpu=0 ', `dprobes(0,0) | ${line}`]));
const COUNT = 'answer count "f"';
const row = (count, key = 'a') => `row count=${count} key="${key}"`;
const counts = ({ rows }) => Object.fromEntries(rows.map(({ key, count }) => [key, count]));

describe('the inputs of a report', () => {
  const sandbox = useSandbox();

  /** The inputs are called 0, 1 and so on. */
  async function merged(...contents) {
    const options = { symbolizer: new Symbolizer(), wantsEvents: true };
    const sources = [];
    for (const [index, content] of contents.entries()) {
      const source = await readSource([sandbox.write(String(index), await content)], options);
      sources.push({ ...source, name: String(index) });
    }
    return merge(sources);
  }
  const failure = (...contents) => merged(...contents).then(JSON.stringify, ({ message }) => message);

  it('give a JSON answer back as it was, however it was saved', async () => {
    for (const answer of [PROFILE, LEAKS, LATENCY, CALLS, { ...HOSTILE, rows: sumRows(HOSTILE.rows) }]) {
      const json = await textOf('json', answer);
      const spread = JSON.stringify(JSON.parse(json), null, 2).replaceAll('\n', '\r\n');
      for (const saved of [
        json,
        `the command's own line\n${json}`,
        `\ufeff${spread}`,
        gzipSync(json),
        Buffer.from(`\ufeff${json}`, 'utf16le'),
      ])
        expect(JSON.parse(await textOf('json', await merged(saved)))).to.eql(JSON.parse(json));
    }
    const frozen = path.join(__dirname, 'frozen/answer-1.json');
    const { answer } = await readSource([frozen], { symbolizer: new Symbolizer() });
    expect(counts(answer)).to.eql(counts(require(frozen)));
  });

  it('add up buckets exactly, and find the percentiles anew', async () => {
    const slow = logged(
      'answer latency "work"',
      'row count=300 total=900000 min=2900 max=3060 key="get"',
      'row low=2944 high=3071 calls=299 key="get"',
      'row low=2048 high=2175 calls=1 key="get"',
      'done',
    );
    const { rows, caveats } = JSON.parse(await textOf('json', await merged(textOf('json', LATENCY), slow)));
    expect(rows[0]).to.include({ count: 400, total: 21_050_000, min: 1030, max: 20e6, p50: 3008 });
    expect(rows[0].buckets.map(({ count }) => count)).to.eql([60, 20, 20, 299, 1]);
    expect(caveats).to.eql(['the losses of 1 are not known']);
  });

  it("take each source's last whole report of leaks", async () => {
    const report = (bytes) => [`row count=1 bytes=${bytes}`, ' 0x1 : main+0x4 [/opt/app]', 'done'];
    const log = logged('answer leaks ""', ...report(10), ...report(30), 'row count=1 bytes=5');
    const json = (await textOf('json', { ...LEAKS, rows: [] })) + (await textOf('json', LEAKS));
    const { rows, caveats } = await merged(log, logged(...report(7), ...report(100)), json + json);
    expect(rows.map(({ bytes }) => bytes)).to.eql([6e9, 2e9 + 130]);
    expect(caveats[0]).to.match(/^0: .* cut short/);
    expect(await merged(logged(...report(7), 'done'))).to.deep.include({ tool: 'leaks', rows: [] });
  });

  it('count an interim report only until a later one comes', async () => {
    const interim = (count) => ['interim', `interim ${row(count)}`, 'interim done'];
    const start = [COUNT, row(1), 'done', ...interim(10), ...interim(20)];
    expect(counts(await merged(logged(...start)))).to.eql({ a: 21 });
    expect(counts(await merged(logged(...start, row(300), 'done')))).to.eql({ a: 301 });
    expect(counts(await merged(logged(...start.slice(-2), row(300), 'done')))).to.eql({ a: 300 });
  });

  it('open the frozen log, whose stacks are in a program that is not here', async () => {
    const answer = await merged(fs.readFileSync(path.join(__dirname, 'frozen/interim-1.log')));
    expect(answer.rows.map(({ count }) => count)).to.eql([700, 200, 100]);
    expect(answer.rows[0].stack.slice(0, 2)).to.eql([
      { name: '0x1251', module: '/opt/cache' },
      { name: '__libc_start_main', module: '/usr/lib/x86_64-linux-gnu/libc.so.6' },
    ]);
  });

  it('make stacks of a variable that counts by stack', async () => {
    const frames = [
      { symbol: 'take', module: '/opt/app' },
      { symbol: 'main', module: '/opt/app' },
    ];
    const elements = [
      { keys: ['0x10 0x20'], value: '3', stacks: [{ text: '0x10 0x20', frames }] },
      { keys: ['0x30 ?'], value: '2' },
    ];
    const modules = [{ name: 'app', local: [], probes: [], declared: [{ name: 'callers', elements }] }];
    const answer = await merged(JSON.stringify({ summary: { global: [], modules } }));
    expect(await textOf('folded', answer)).to.equal(plain('callers;main;take 3', 'callers;(cut short);0x30 2'));
  });

  it('tell the tool of a log that has lost its heading', async () => {
    const rest = logged(' 0x1 : orphan+0x1 [/opt/app]', 'row count=2', ' 0x1 : main+0x4 [/opt/app]', 'done');
    expect(await merged(rest)).to.include({ tool: 'count' });
    const profile = await merged(rest, textOf('json', PROFILE));
    expect(profile).to.include({ tool: 'profile', period: 10e6, title: 'work' });
    expect(await textOf('folded', profile)).to.match(/^main 7$/m);
    expect(profile.caveats[0]).to.match(/^0: its start is missing/);
    expect(await merged(logged('row low=1 high=1 calls=1 key="a"', 'done'))).to.include({ tool: 'latency' });
  });

  it('keep every interval and event of a long log', async () => {
    const reports = Array.from({ length: 200 }, (_, at) => [`event at=${at} pid=1 tid=1 name="f"`, row(1), 'done']);
    const answer = await merged(plain(COUNT, ...reports.flat()));
    expect(counts(answer)).to.eql({ a: 200 });
    expect([...answer.events].map(({ time }) => time)).to.eql([...reports.keys()]);
  });

  it('keep apart the threads of machines that use the same ids', async () => {
    const later = { ...CALLS, events: CALLS.events.map((event) => ({ ...event, time: event.time + 5e14 })) };
    const both = await merged(textOf('json', CALLS), textOf('json', later));
    const doubled = (await textOf('folded', CALLS)).replace(/\d+$/gm, (weight) => 2 * weight);
    expect(await textOf('folded', both)).to.equal(doubled);
    const { traceEvents } = JSON.parse(await textOf('chrome', both));
    const named = (wanted) => traceEvents.filter(({ name }) => name === wanted);
    expect(named('process_name').map(({ pid, args }) => [pid, args.name])).to.eql([
      [1, '0: process 7'],
      [2, '1: process 7'],
    ]);
    expect(named('main').map(({ pid, ts }) => [pid, ts])).to.eql([
      [1, 0],
      [2, 0],
    ]);
  });

  it('put records with the time of day on one clock', async () => {
    const at = (time) => plain(`dprobes(1,2) cpu=0 pid=5 time=2027-01-02T03:04:${time}Z`, 'dprobes(1,2) = paid');
    const { events } = await merged(at('06.000001'), at('05.000000'));
    const hit = { name: 'dprobes(1,2)', pid: 5, tid: 5, values: 'paid' };
    expect([...events]).to.eql([
      { ...hit, time: 1_000_001_000, source: '0' },
      { ...hit, time: 0, source: '1' },
    ]);
  });

  it('take no probed text for a record, nor for a line of a tool', async () => {
    const key = 'dprobes(1,2) cpu=0 0x00000000 : 00 :';
    expect(await merged(plain(COUNT, row(1, key), 'done'))).to.deep.include({ caveats: [] });
    const forged = await merged(plain('dprobes(1,2) cpu=0 ', `dprobes(1,2) = x\\x0a${row(9)}`));
    expect(counts(forged)).to.eql({ 'dprobes(1,2)': 1 });
  });

  it('say what is damaged, and never read a cut number', async () => {
    const json = await textOf('json', PROFILE);
    const cases = [
      [`${plain(COUNT, row(5), 'done')}row count=70`, /line 4: skipped the last line/],
      [plain(COUNT, row(5), 'row count=x7 key="a"', 'done'), /1 damaged line/],
      [logged(COUNT, row(5)), /cut short/],
      [logged(COUNT, '[error] division by 0', row(5), 'done'), /ended early: division by 0/],
      [logged(COUNT, row(5), 'done', COUNT), /has not reported yet/],
      [logged(COUNT, row(2), 'done', 'answer count "g"', row(3), 'done'), /different questions/],
      [`${logged(COUNT, row(5), 'done')}dprobes(0,0) cp`, /line 7: skipped/],
    ];
    for (const [content, caveat] of cases) {
      const answer = await merged(content);
      expect(answer.caveats.join(), content).to.match(caveat);
      expect(counts(answer), content).to.eql({ a: 5 });
    }
    expect((await merged(json + json.slice(0, 99))).caveats).to.eql(['line 2: skipped JSON that is cut or damaged']);
  });

  it('refuse what cannot be read or added up', async () => {
    const json = await textOf('json', PROFILE);
    const summary = JSON.stringify({
      summary: { global: [], modules: [{ name: 'm', local: [], probes: [], declared: [7] }] },
    });
    const cases = [
      [[json, logged(COUNT)], /^0 is of profile, and 1 of count/],
      [[json, json.replace('10000000', '5')], /different frequencies/],
      [[logged(COUNT, 'answer latency "f"')], /both count and latency/],
      [[logged('answer future "f"')], /needs a later dprobes/],
      [[json.replace('"version":1', '"version":2')], /version 2, which needs a later dprobes/],
      [[json.replace('"count":50', '"count":"50"')], /its "rows" is missing or damaged/],
      [[json.slice(0, 99)], /no whole record or answer; line 1: skipped JSON/],
      [[gzipSync(json).subarray(0, 99)], /cut short or damaged/],
      [[summary], /counters are damaged/],
      [['x'.repeat(3 << 20)], /no whole record or answer; report reads/],
    ];
    for (const [contents, message] of cases) expect(await failure(...contents)).to.match(message);
  });

  it('add up the losses and the statistics of summaries', async () => {
    const probe = { number: 1, major: 0, minor: 0, location: 'f', address: '0x1', status: 'ACTIVE', records: 0 };
    const summary = (hits, buckets, value) => {
      const variables = { histograms: [{ name: 'h', buckets }], declared: [{ name: 's', type: 'statistic', value }] };
      const module = { name: `/${hits}/app`, local: [], ...variables, probes: [{ ...probe, hits, missed: 2 }] };
      return JSON.stringify({ summary: { global: [], modules: [module] } });
    };
    const bucket = (label) => ({ bucket: label, count: '1' });
    const answer = await merged(
      summary(3, [{ from: '16', count: '2' }], {
        count: '2',
        sum: '9007199254740993',
        min: '10',
        max: '9007199254740983',
        histogram: [bucket('10'), bucket('>10')],
      }),
      summary(
        4,
        [
          { from: null, count: '1' },
          { from: '4', count: '1' },
          { from: '16', count: '5' },
        ],
        { count: '1', sum: '-2', min: '-2', max: '-2', histogram: [bucket('<0')] },
      ),
    );
    expect(answer).to.deep.include({ title: 'hits by probe', losses: { ...NO_LOSSES, missed: 4 } });
    expect((await textOf('text', answer)).replace(/ \|@+/g, '').replace(/ +/g, ' ')).to.equal(
      plain(
        'COUNT SHARE KEY',
        ' 7 100.0% f',
        '',
        'h in app: 9 values',
        ' <0 1',
        ' 4 1',
        ' 16 7',
        '',
        's in app: 3 values, min -2, max 9007199254740983, sum 9007199254740991',
        ' <0 1',
        ' 10 1',
        ' >10 1',
      ),
    );
  });
});
