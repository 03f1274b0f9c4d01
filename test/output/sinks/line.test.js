const fs = require('node:fs');
const { expect } = require('chai');
const fc = require('fast-check');
const { describeRecord } = require('../../../dist/cli/describe');
const { buildRecord } = require('../../../dist/output/record/build');
const { LOG_FIELDS } = require('../../../dist/output/record/record');
const { Bytes } = require('../../../dist/output/sinks/bytes');
const { formatRecord } = require('../../../dist/output/sinks/format');
const { kernelLogRoute } = require('../../../dist/output/sinks/targets/klog');
const { FULL, accountedSink, lent, readLog, record, word } = require('../../helpers/records');
const { useSandbox } = require('../../helpers/sandbox');

const item = (token, count, body) => Buffer.concat([Buffer.of(token, count, count >> 8), body]);
const string = (text) => item(1, Buffer.from(text).length, Buffer.from(text));
const list = (...values) => item(7, values.length, Buffer.concat(values.map(word)));
const narrow = (value) => word(value).subarray(0, 4);

const formatted = (template, items, values, format) =>
  record({ template, data: Buffer.concat(items), ...values }, format);
const textOf = (template, items, values) =>
  JSON.parse(formatRecord(formatted(template, items, values, { json: true }))).text;
const decoded = (log) => readLog(log).records.map((values) => JSON.parse(describeRecord(buildRecord(values, true))));

describe("the line of a probe's format", () => {
  for (const [template, items, expected, values] of [
    ['login uid=%d user=%s err=%E', [word(1000), string('ann'), word(13)], 'login uid=1000 user=ann err=EACCES'],
    ['%d %u %x %p', [list(-1, -1, 255, 0)], '-1 18446744073709551615 ff 0x0'],
    ['%d %u %x %E', [-2, -2, -2, -2].map(narrow), '-2 4294967294 fffffffe ENOENT', { wordBits: 32 }],
    ['%E %E %E %E', [list(-2, 0xfffffffe), word(0), word(-5000)], 'ENOENT ENOENT 0 -5000'],
    ['%5d|%-5d|%05d|%#06x|%4s|100%%', [list(1, 2, -3, 10), string('a')], '    1|2    |-0003|0x000a|   a|100%'],
    ['%d %d', [word(0x107), word(0x207)], '263 519'],
    ['%d %s %d', [item(5, 1, word(1)), item(0, 2, Buffer.from('hi')), word(2)], '1 hi 2'],
    ['%s then %d', [item(0xff, 8, word(16))], '<fault at 0x10> then ?'],
    ['%S', [word(0x1234)], '0x1234'],
  ]) {
    it(`is "${expected}" for "${template}"`, () => expect(textOf(template, items, values)).to.equal(expected));
  }

  it('takes the place of the dump', () => {
    expect(formatRecord(formatted('user=%s', [string('José')]))).to.equal(
      'dprobes(1,2) cpu=0 \ndprobes(1,2) = user=José\n',
    );
  });

  it('comes with the format and the data if it does not tell all', () => {
    const log = formatRecord(formatted('n=%d', [word(1), string('more')]));
    expect(log.split('\n').slice(1)).to.eql([
      'dprobes(1,2) % n=%d',
      'dprobes(1,2) = n=1',
      'dprobes(1,2) 01000000000000000104006d6f7265',
      '',
    ]);
    const shown = describeRecord(buildRecord(readLog(log).records[0], false));
    expect(shown).to.equal('dprobes(1,2) cpu=0\n  n=1\n  hex 0100000000000000\n  string "more"\n');
  });

  it('lets no string forge a line or steer a terminal', () => {
    const hostile = 'a\ndprobes(9,9) cpu=0\x1b[2J\x9b\u202e\\x41 ';
    const lines = formatRecord(formatted('%s', [string(hostile)])).split('\n');
    expect(lines.slice(1)).to.eql([
      'dprobes(1,2) = a\\x0adprobes(9,9) cpu=0\\x1b[2J\\xc2\\x9b\\xe2\\x80\\xae\\x5cx41\\x20',
      '',
    ]);
    expect(decoded(lines.join('\n')).map(({ text }) => text)).to.eql([hostile]);
    expect(formatRecord(formatted('%s', [string(hostile)], {}, { json: true }))).not.to.match(/\p{Cc}./u);
  });

  it('is cut to fit the kernel log, and joined again', () => {
    const long = `${'é \\\n'.repeat(300)}.`;
    for (const json of [false, true]) {
      for (const template of ['%s', `${'and '.repeat(300)}%s %d`]) {
        const out = new Bytes();
        kernelLogRoute('unused').encoding.append(out, formatted(template, [string(long)], FULL, { json }));
        const lines = out.view().toString().split('\n');
        expect(Math.max(...lines.map((line) => Buffer.byteLength(line)))).to.be.within(300, 960);
        expect(decoded(out.view()).map(({ text }) => text)).to.eql([template.replace('%s', long).replace('%d', '?')]);
      }
    }
  });
});

describe('the records that an engine lends to a sink', () => {
  const sandbox = useSandbox();
  const anyWord = fc.oneof(fc.constantFrom(0n, 0x107n, 9n, 1n << 31n, 1n << 63n), fc.bigInt(0n, 2n ** 64n - 1n));
  const anyText = fc.oneof(fc.constantFrom('', 'plain', 'a b ', 'é', '"', '\\'), fc.uint8Array());
  const anyItem = fc.oneof(
    anyWord.map(word),
    anyWord.map(narrow),
    anyText.map(string),
    fc.array(anyWord, { maxLength: 2 }).map((words) => list(...words)),
  );
  const anyTemplate = fc.array(fc.constantFrom('%d', '%u', '%#x', '%p', '%s', '%s', ' ', 'é"\\\t'), { maxLength: 3 });
  const anyRecord = fc
    .record({
      template: fc.option(
        anyTemplate.map((pieces) => pieces.join('')),
        { nil: undefined },
      ),
      items: fc.array(anyItem, { maxLength: 2 }),
      name: fc.oneof(anyText, fc.string({ unit: 'binary' })).map((name) => Buffer.from(name)),
      wordBits: fc.constantFrom(32, 64),
      json: fc.boolean(),
      fields: fc.subarray([...LOG_FIELDS]),
    })
    .map(({ template, items, json, fields, ...values }) =>
      formatted(template, items, { ...FULL, ...values }, { json, fields }),
    );

  it('are written as each would be by itself, whatever becomes of their buffer', async () => {
    const records = fc.sample(anyRecord, { seed: 3, numRuns: 6000 });
    const sink = accountedSink('FILE', sandbox.path('log'));
    for (const gap of [0, 8, 100]) {
      const batch = lent(records, gap);
      sink.write(batch);
      batch.buffer.fill(0);
    }
    await sink.close();
    const expected = records.map(formatRecord).join('').repeat(3).split('\n');
    const lines = sandbox.read('log').split('\n');
    expect(lines.find((line, index) => line !== expected[index])).to.equal(undefined);
    expect([lines.length, sink.delivered]).to.eql([expected.length, 3 * records.length]);
    for (const line of lines.filter((each) => each.startsWith('{'))) JSON.parse(line);
  });

  it('keep their line, thread and time of day in frames and in a trace', async () => {
    const sent = formatted(
      '%s=%E',
      [string('a\n'), word(2)],
      { ...FULL, time: process.hrtime.bigint(), tid: 7 },
      { fields: LOG_FIELDS },
    );
    const { time } = JSON.parse(formatRecord(formatted('', [], { time: sent.time }, { json: true, fields: ['TIME'] })));
    expect(Date.parse(time)).to.be.closeTo(Date.now(), 60_000);
    for (const [target, place, file] of [
      ['COM1', 'frames', 'frames'],
      ['LTT', 'trace', 'trace/stream_0'],
    ]) {
      const sink = accountedSink(target, sandbox.path(place));
      sink.write(lent([sent]));
      await sink.close();
      expect(decoded(fs.readFileSync(sandbox.path(file)))[0], target).to.include({ text: 'a\n=ENOENT', tid: 7, time });
    }
  });
});
