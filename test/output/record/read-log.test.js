const fs = require('node:fs');
const { expect } = require('chai');
const fc = require('fast-check');
const { describeRecord } = require('../../../dist/cli/describe');
const { buildRecord } = require('../../../dist/output/record/build');
const { formatRecord } = require('../../../dist/output/sinks/format');
const { FULL, accountedSink, numbered, numberOf, range, readLog, record } = require('../../helpers/records');
const { useSandbox } = require('../../helpers/sandbox');

const RUNS = { seed: 1, numRuns: 100 };
const LAYOUTS = { dump: {}, unformatted: { unformatted: true }, JSON: { json: true } };

const bytes = (constraints) => fc.uint8Array(constraints).map((array) => Buffer.from(array));
const u16 = fc.nat(0xffff);
const u32 = fc.nat(2 ** 32 - 1);
const anyValues = fc
  .tuple(
    fc.record({ major: u16, minor: u16, cpu: u32, data: bytes({ maxLength: 600, size: 'max' }) }),
    fc.record({ wordBits: fc.constantFrom(32, 64) }),
    fc.record(
      {
        pid: u32,
        tid: u32,
        uid: u32,
        wallMicros: fc.maxSafeNat(),
        time: fc.bigInt(0n, 2n ** 64n - 1n),
        name: fc
          .constantFrom('', 'a b', 'é\n', 'dprobes(1,2) 41', '{"major":1', '\\ | b')
          .map((name) => Buffer.from(name)),
        location: fc.constantFrom('f', 'ns::f(int, char)@a.c:3'),
      },
      { requiredKeys: [] },
    ),
    fc.option(fc.record({ cs: u16, ip: u32.map(BigInt), ss: u16, sp: u32.map(BigInt) })),
  )
  .map((parts) => Object.assign({}, ...parts));

const asJson = (values) => formatRecord(buildRecord(values, true));

describe('reading text logs', () => {
  for (const [layout, format] of Object.entries(LAYOUTS)) {
    it(`gives back any records in the ${layout} layout, however they are split`, () => {
      const property = fc.property(
        fc.array(anyValues, { maxLength: 4 }),
        fc.integer({ min: 1, max: 500 }),
        (all, size) => {
          const { records, skipped } = readLog(
            all.map((values) => formatRecord(record(values, format))).join(''),
            size,
          );
          expect([records.map(asJson), skipped]).to.eql([all.map(asJson), []]);
        },
      );
      fc.assert(property, RUNS);
    });
  }

  const values = { ...FULL, name: Buffer.from('a"\n'), data: Buffer.from('dprobes(9,9) 41 0x00000000 : 41:') };
  const lines = Object.values(LAYOUTS).flatMap((format) =>
    formatRecord(record(values, format)).split('\n').slice(0, -1),
  );
  const eachLine = (change, end = '\n') => lines.map((line) => change(line) + end).join('');

  for (const [shown, log] of Object.entries({
    'by dmesg, among other lines': eachLine((line) => `[  1.500000] ${line}\n[  1.600000] usb 1-1: new device`),
    'by dmesg in colour': eachLine((line) => `\x1b[32m[  1.500000] \x1b[0m${line}\x1b[0m`),
    'by syslog': eachLine((line) => `Dec 24 23:00:00 host kernel: [  1.500000] ${line.trimEnd()}`),
    'by journalctl as JSON': eachLine((line) => JSON.stringify({ PRIORITY: '6', MESSAGE: line })),
    'by /dev/kmsg': eachLine((line) => `14,7,1500000,-;${line.replaceAll('\\', '\\x5c')}`),
    'by a serial console': eachLine((line) => line, '\r\n'),
    'with old line ends': eachLine((line) => line, '\r'),
    'with a BOM and no last line end': `\ufeff${lines.join('\n')}`,
    'in UTF-16': Buffer.from(`\ufeff${eachLine((line) => line, '\r\n')}`, 'utf16le'),
  })) {
    it(`reads a log as shown ${shown}`, () => {
      const { records, skipped } = readLog(log, 7);
      expect([records.map(asJson), skipped]).to.eql([Array(3).fill(formatRecord(record(values, { json: true }))), []]);
    });
  }

  it('reads JSON whose UTF-8 dmesg has escaped', () => {
    const { records } = readLog('[ 1.5] {"major":1,"minor":2,"cpu":0,"location":"\\xc3\\xa9","data":""}');
    expect(records.map(({ location }) => location)).to.eql(['é']);
  });

  it('says which lines it skipped', () => {
    const [heading, second, ...rows] = formatRecord(record({ data: Buffer.alloc(40) })).split('\n');
    const log = [rows[1], rows[2], heading, heading, second, rows[0], rows[2], '{"major":1,"mi', '{"major":70000}'];
    const { records, skipped } = readLog(log.join('\n'));
    expect(records.map(({ data }) => data.length)).to.eql([16]);
    expect(skipped).to.eql([
      'line 1: skipped data whose earlier lines are missing',
      'line 3: skipped a record whose later lines are missing',
      'line 7: skipped data whose earlier lines are missing',
      "line 8: skipped a record's line that is cut or damaged",
      "line 9: skipped a record's line that is cut or damaged",
    ]);
  });
});

describe('reading serial frames', () => {
  const sandbox = useSandbox();

  async function framesOf(records) {
    const sink = accountedSink('COM1', sandbox.write('frames', ''));
    sink.write(records);
    await sink.close();
    return fs.readFileSync(sandbox.path('frames'));
  }

  it('gives back any records after any noise, however they are split', () => {
    // A sink takes the time of day from the clock.
    const timeless = anyValues.map((values) => ({ ...values, wallMicros: undefined }));
    const inputs = [fc.array(timeless, { minLength: 1, maxLength: 4 }), bytes(), fc.integer({ min: 1, max: 500 })];
    const property = fc.asyncProperty(...inputs, async (all, noise, size) => {
      const frames = await framesOf(all.map((values) => record(values)));
      const { records, skipped } = readLog(Buffer.concat([noise, frames]), size);
      expect(records.map(asJson)).to.eql(all.map(asJson));
      expect(records.map(({ wordBits }) => wordBits)).to.eql(all.map(({ wordBits }) => wordBits));
      expect(skipped).to.have.length(Math.min(1, noise.length));
    });
    return fc.assert(property, RUNS);
  });

  it('loses only the frame that was cut, wherever that was', async () => {
    const long = await framesOf([record({ ...FULL, data: Buffer.alloc(100, 0xee) })]);
    const five = await framesOf(numbered(5));
    for (const kept of range(long.length - 2, 2)) {
      const { records, skipped } = readLog(Buffer.concat([five, long.subarray(0, kept), five]));
      expect(records.map(numberOf)).to.eql([...range(5), ...range(5)]);
      expect(skipped).to.eql([`offset ${five.length}: skipped ${kept} bytes of noise or of a cut frame`]);
    }
  });

  it('does not take data for a frame or a line', async () => {
    const data = Buffer.concat([await framesOf(numbered(1)), Buffer.from(formatRecord(record()))]);
    expect(readLog(await framesOf([record({ data })])).records.map((values) => values.data)).to.eql([data]);
  });
});

describe('a damaged log', () => {
  const sandbox = useSandbox();
  const values = { ...FULL, tid: 1, wallMicros: 1e15, major: 0, minor: 0, location: 'f' };
  const data = Buffer.from('0701002a00000000000000' + '0102006869' + '080300b0057f' + '0b0500b005010500', 'hex');
  const records = (format) => [record(values, format), record({ ...values, template: '%S %5s %B', data }, format)];

  async function written(target, place, file = place) {
    const sink = accountedSink(target, sandbox.path(place));
    for (const each of [...records(), ...records()]) await sink.send([each]);
    await sink.close();
    return fs.readFileSync(sandbox.path(file));
  }

  for (const [kind, make] of Object.entries({
    frames: () => written('COM1', 'frames'),
    trace: () => written('LTT', 'trace', 'trace/stream_0'),
    text: () => Buffer.from([{}, { json: true }].flatMap(records).map(formatRecord).join('')),
  })) {
    it(`of ${kind} gives records that are safe to show, and never more than it had`, async () => {
      const good = await make();
      const shown = (log, json) => readLog(log, 100).records.map((found) => describeRecord(buildRecord(found, json)));
      expect(shown(good, true).map((line) => JSON.parse(line).text)).to.eql([
        undefined,
        '0x1    hi 0x7f',
        undefined,
        '0x1    hi 0x7f',
      ]);
      const changes = fc.array(fc.tuple(fc.nat(good.length - 1), fc.nat(255)), { maxLength: 3 });
      const property = fc.property(changes, fc.nat(20), (changed, cut) => {
        const damaged = Buffer.from(good.subarray(0, good.length - cut));
        for (const [at, byte] of changed) damaged[at] = byte;
        expect(shown(damaged, true).map(JSON.parse).length).to.be.at.most(4);
        expect(shown(damaged, false).join('')).not.to.match(/[^\P{Cc}\n]/u);
      });
      fc.assert(property, { ...RUNS, numRuns: 500 });
    });
  }

  it('is read in time that grows in step with a line or a format', () => {
    const long = ['dprobes(1,2) cpu=0 ', 'dprobes(1,2) cpu=0 name=a location=', '0x00000000 : ', '{"major":'].flatMap(
      (start) =>
        [' ', ' type=1 format=', '\x1b[', '[', '1'].map(
          (piece) => `${start}${piece.repeat(900_000 / piece.length)}x\n`,
        ),
    );
    const ambiguous = record({ template: '%d'.repeat(2000), data: Buffer.alloc(20_000, Buffer.of(7, 1, 0)) });
    const { records: found } = readLog(long.join('') + formatRecord(ambiguous));
    expect(found.map((each) => describeRecord(buildRecord(each, false))).at(-1)).to.match(/^dprobes/);
    expect(found.at(-1).data).to.eql(ambiguous.data);
  });
});
