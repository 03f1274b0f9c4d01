const { expect } = require('chai');
const fc = require('fast-check');
const fs = require('node:fs');
const path = require('node:path');
const { byThread } = require('../../../dist/output/answer/formats/by-thread');
const { timeText } = require('../../../dist/output/answer/formats/figures');
const { FORMATS } = require('../../../dist/output/answer/formats/format');
const { cacheProgram } = require('../../cli/tools/support');
const { useOrdinaryUser } = require('../../engine/process/user');
const { needing, program } = require('../../helpers/needs');
const { answer, bytesOf, call, manyEvents, textOf, ...known } = require('./support');

const { CALLS, HOSTILE, HOSTILE_NAMES, LATENCY, LEAKS, NO_LOSSES, PROFILE } = known;
const TRACE = answer('trace', { events: [{ name: 'serve', time: 1.5e9, pid: 7, tid: 8, values: 'who="delete"' }] });

const linesOf = async (format, shown) => (await textOf(format, shown)).split('\n').slice(0, -1);

describe('an answer as text', () => {
  it('has a line for each hit of a trace', async () => {
    expect(await linesOf('text', TRACE)).to.eql(['1.500000       8  serve who="delete"']);
  });

  it('has the slow calls, the percentiles and a histogram in powers of two', async () => {
    expect(await linesOf('text', LATENCY)).to.eql([
      '5.000000       8  20.0 ms  serve size=2',
      '',
      'COUNT      P50      P99      MAX    TOTAL  KEY',
      '  100  1.06 us  2.11 us  20.0 ms  20.1 ms  get',
      '',
      'get',
      `  1.02 us .. 2.05 us  80 |${'@'.repeat(40)}`,
      `  2.05 us .. 4.10 us  19 |${'@'.repeat(10)}`,
      '  4.10 us .. 8.19 us   0 |',
      '          ..',
      '  8.39 ms .. 16.8 ms   0 |',
      '  16.8 ms .. 33.6 ms   1 |@',
    ]);
  });

  it('has a call tree for each thread, and then the totals', async () => {
    expect(await linesOf('text', CALLS)).to.eql([
      '    TID     TIME  FUNCTION',
      '      7  9.00 us  main',
      '      7        -    throws',
      '      7  1.00 us      hash',
      '      7   500 ns    hash',
      '      8  3.00 us  worker',
      '      8  2.00 us    hash',
      '',
      'CALLS    TOTAL     SELF      MAX  FUNCTION',
      '    3  3.50 us  3.50 us  2.00 us  hash',
    ]);
  });

  it("keeps each thread's events together and in order, however little room there is", () => {
    const property = fc.property(fc.array(fc.nat(5), { maxLength: 40 }), fc.nat(12), (tids, room) => {
      const events = tids.map((tid, time) => call(tid, 0, 'f', time, 1));
      const grouped = [...new Set(tids)].flatMap((tid) => events.filter((event) => event.tid === tid));
      expect([...byThread(events, room)]).to.eql(grouped);
    });
    fc.assert(property, { seed: 1, numRuns: 100 });
  });

  it("has a profile's hottest functions, with a recursive one counted once", async () => {
    expect((await linesOf('text', PROFILE)).slice(0, 12)).to.eql([
      '100 samples, about 1.00 s of CPU time',
      '',
      'SAMPLES   SELF   TOTAL  FUNCTION',
      '     65  65.0%   65.0%  hash [app]',
      '     30  30.0%   45.0%  walk [app]',
      '      5   5.0%  100.0%  main [app]',
      '      0   0.0%   50.0%  parse [app]',
      '',
      'SAMPLES  SHARE  STACK',
      '     50  50.0%  hash [app]',
      '                parse [app]',
      '                main [app]',
    ]);
  });

  it('calls leaks exact only if nothing was lost', async () => {
    expect((await linesOf('text', LEAKS)).slice(0, 4)).to.eql([
      '8000000000 bytes in 4 blocks not freed (exact)',
      '',
      '     BYTES  SHARE  BLOCKS  STACK',
      '6000000000  75.0%       3  load [app]',
    ]);
    const verdict = async (parts) => /\((.*)\)/.exec(await textOf('text', { ...LEAKS, ...parts }))[1];
    expect(await verdict({ losses: { ...NO_LOSSES, missed: 1 } })).to.equal('not exact');
    expect(await verdict({ caveats: ['the table was full'] })).to.equal('not exact');
    expect(await verdict({ losses: undefined })).to.equal('exact if no hit was lost');
  });

  it('rounds a time before it chooses the unit', () => {
    expect([0, 999, 9996, 999_600, 1234e9].map(timeText)).to.eql(['0 ns', '999 ns', '10.0 us', '1.00 ms', '1234 s']);
  });
});

describe('an answer as JSON', () => {
  it('is still written as in version 1, with all that it was made of', async () => {
    const frozen = fs.readFileSync(path.join(__dirname, 'frozen/answer-1.json'), 'utf8');
    expect(await textOf('json', LATENCY)).to.equal(frozen);
    const rows = [{ ...LATENCY.rows[0], p50: 1056, p99: 2112 }];
    expect(JSON.parse(frozen)).to.eql({ version: 1, ...LATENCY, rows });
  });
});

describe('folded stacks', () => {
  it('run from the root, weighted by samples, bytes or hits', async () => {
    const profile = ['main 5', 'main;parse;hash 50', 'main;walk;walk 30', 'main;walk;hash 15'];
    expect(await linesOf('folded', PROFILE)).to.eql(profile);
    expect(await linesOf('folded', LEAKS)).to.eql(['main 2000000000', 'main;load 6000000000']);
    const rows = [
      { key: 'get', count: 7 },
      { key: '', count: 2 },
    ];
    expect(await linesOf('folded', answer('count', { rows }))).to.eql(['get 7', '"" 2']);
    expect(await linesOf('folded', TRACE)).to.eql(['serve 1']);
  });

  it("of a call tree have each call's own time", async () => {
    const main = ['main 7000', 'main;throws 500', 'main;throws;hash 1000', 'main;hash 500'];
    expect(await linesOf('folded', CALLS)).to.have.members([...main, 'worker 1000', 'worker;hash 2000']);
  });

  it('count a call once though it is in two reports', async () => {
    const first = [call(7, 0, 'main', 0), call(7, 1, 'step', 10, 20), call(7, 1, 'wait', 40)];
    const second = [call(7, 0, 'main', 0, 100), call(7, 1, 'wait', 40, 30), call(7, 1, 'step', 80, 5)];
    const lines = await linesOf('folded', answer('calls', { events: [...first, ...second] }));
    expect(lines).to.have.members(['main 45', 'main;step 25', 'main;wait 30']);
  });

  it('keep the whole weight of a very deep recursion', async () => {
    const events = manyEvents(20_000, (depth) => call(7, depth, 'f', depth, 2 * (20_000 - depth)));
    const lines = await linesOf('folded', answer('calls', { events }));
    expect(lines).to.have.length(1001);
    expect(lines.at(-1)).to.equal(`${'f;'.repeat(1000)}(deeper) 38000`);
  });

  it('escape what a reader would take for syntax', async () => {
    const rows = [{ key: '# a;b 12', count: 1 }];
    expect(await linesOf('folded', answer('count', { rows }))).to.eql(['\\x23 a\\x3bb\\x2012 1']);
  });
});

describe('trace events', () => {
  const eventsOf = async (shown) => JSON.parse(await textOf('chrome', shown)).traceEvents;

  it('are in microseconds, and tell of a return that was not seen', async () => {
    expect(await eventsOf(TRACE)).to.eql([
      { name: 'serve', ph: 'i', s: 't', ts: 1.5e6, pid: 7, tid: 8, args: { values: 'who="delete"' } },
    ]);
    expect(await eventsOf(CALLS))
      .to.have.length(6)
      .and.to.deep.include.members([
        { name: 'main', ph: 'X', ts: 1, dur: 9, pid: 7, tid: 7 },
        { name: 'throws', ph: 'X', ts: 2, dur: 1.5, pid: 7, tid: 7, args: { return: 'not seen' } },
      ]);
  });

  it('set the stacks of a profile side by side', async () => {
    const [label, ...events] = await eventsOf(PROFILE);
    expect(label.args.name).to.include('not a timeline');
    expect(events.map(({ name, ts, dur }) => `${name} ${ts / 1e4} ${dur / 1e4}`)).to.eql([
      'main 0 100',
      'parse 0 50',
      'hash 0 50',
      'walk 50 45',
      'walk 50 30',
      'hash 80 15',
    ]);
  });
});

describe('every format', () => {
  it('that lists events writes the first before it reads the last', async () => {
    for (const name of ['text', 'json', 'chrome']) {
      let read = 0;
      const events = manyEvents(1000, (nth) => call(7, 0, 'step', (read = nth), 1));
      for (const piece of (await FORMATS[name]()).render(answer('calls', { events })))
        if (piece.includes('step')) break;
      expect(read, name).to.be.below(2);
    }
  });

  it('of text lets no name forge a line or steer a terminal', async () => {
    const tame = JSON.parse(JSON.stringify(HOSTILE).replaceAll('\\n', ''));
    for (const name of ['text', 'json', 'folded', 'chrome']) {
      const lines = await linesOf(name, HOSTILE);
      expect(lines.join(''), name).not.to.match(/\p{Cc}/u);
      expect(lines, name).to.have.length((await linesOf(name, tame)).length);
    }
    expect(JSON.parse(await textOf('json', HOSTILE)).rows.map(({ key }) => key)).to.eql(HOSTILE_NAMES);
  });

  it('takes an answer with nothing in it', async () => {
    const empty = answer('count');
    expect(await textOf('text', empty)).to.equal('0 hits\n');
    expect(await textOf('folded', empty)).to.equal('');
    expect(JSON.parse(await textOf('json', empty))).to.deep.include({ rows: [], events: [] });
    expect(JSON.parse(await textOf('chrome', empty)).traceEvents).to.eql([]);
  });
});

needing(program('go', 'golang-go')).describe('go tool pprof', () => {
  const user = useOrdinaryUser();
  const { sandbox } = user;

  function pprof(...options) {
    const { status, stdout, stderr } = sandbox.run('go', ['tool', 'pprof', ...options, 'answer.pprof']);
    expect([status, stderr]).to.eql([0, '']);
    return stdout.replace(/\s+/g, ' ');
  }

  it("reads the stacks of a real program's hits", () => {
    sandbox.copy(cacheProgram());
    const { status, stderr } = user.dprobes(['count', 'hash', '--by', 'stack', '-o', 'answer.pprof', '--', './cache']);
    expect(status, stderr).to.equal(0);
    const traces = pprof('-traces');
    for (const start of ['700 hash find get', '200 hash find set', '100 hash find delete'])
      expect(traces).to.include(` ${start} serve main `);
  });

  it('reads CPU time, bytes and wall time in their units, and shows the losses', async () => {
    const top = async (shown) => {
      sandbox.write('answer.pprof', await bytesOf('pprof', shown));
      return pprof('-top');
    };
    const profile = await top({ ...PROFILE, losses: { ...NO_LOSSES, missed: 3 }, caveats: ['one is cut short'] });
    expect(profile).to.include('losses: missed=3 one is cut short Type: cpu');
    expect(profile).to.include('650ms 65.00% 65.00% 650ms 65.00% hash 300ms 30.00% 95.00% 450ms 45.00% walk');
    expect(await top(LEAKS)).to.match(/Type: inuse_space .* 5.59GB 75.00% load/);
    expect(await top(HOSTILE)).to.include('20.15ms 14.29% line\\x0abreak\\x1b[2J');
    expect(await top(answer('count'))).to.include('of 0 total');
  });
});
