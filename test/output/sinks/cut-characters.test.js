const { isUtf8 } = require('node:buffer');
const { expect } = require('chai');
const fc = require('fast-check');
const { Symbolizer } = require('../../../dist/output/backtrace/symbolizer');
const { textOf } = require('../../../dist/support/base/text');
const { describeRecord } = require('../../../dist/cli/describe');
const { buildRecord } = require('../../../dist/output/record/build');
const { unescaped } = require('../../../dist/output/record/escapes');
const { safeText } = require('../../../dist/output/sinks/escaping');
const { formatRecord } = require('../../../dist/output/sinks/format');
const { compile } = require('../../helpers/fixtures');
const { rpn } = require('../../helpers/probing');
const { readLog, record } = require('../../helpers/records');
const { useSandbox } = require('../../helpers/sandbox');

const stringItem = (bytes) => Buffer.concat([Buffer.of(1, bytes.length, 0), bytes]);

const piece = fc.oneof(
  fc
    .constantFrom('é', '€', '😀', '💀', '\u0085', 'a', ' ', '"', '\\', '\\xc3', '\\x41')
    .map((text) => Buffer.from(text)),
  fc.constantFrom([0xc3], [0xe2, 0x82], [0xf0, 0x9f], [0xed, 0xa0, 0x80], [0xff]).map((bytes) => Buffer.from(bytes)),
);
const strings = fc.array(piece, { maxLength: 8 }).map((pieces) => Buffer.concat(pieces));

describe('a string that is cut inside a character', () => {
  const sandbox = useSandbox();
  const sayer = compile('output/sinks/fixtures/sayer.c');
  const symbolizer = new Symbolizer();
  const decodedLine = (log) => describeRecord(buildRecord(readLog(log).records[0], false), symbolizer).split('\n')[1];

  it('keeps its other characters, and decodes alike from each format', () => {
    const app = sandbox.copy(sayer, 'app');
    sandbox.write('a.rpn', rpn({ name: app }, ['say', 'format = "%s"', 'push 11', 'push arg, 1', 'log str']));
    const formats = { text: [], json: ['--json'], frames: ['--log-target', 'COM1'], trace: ['--log-target', 'LTT'] };
    for (const [log, options] of Object.entries(formats)) {
      sandbox.ok('--insert', 'a.rpn', '--log-to', log, ...options, '--', app, 'été à Zürich');
      expect(sandbox.ok('--decode', log).split('\n')[1], log).to.equal('  été à Z\\xc3');
    }
    expect(sandbox.read('text')).to.include(' = été à Z\\xc3\n');
    expect(sandbox.records('json')[0].text).to.equal('été à Z\\xc3');
  });

  it('decodes alike from text and JSON, whatever else it holds', () => {
    fc.assert(
      fc.property(strings, (bytes) => {
        const values = { template: '%s', data: stringItem(bytes) };
        const lines = [false, true].map((json) => decodedLine(formatRecord(record(values, { json }))));
        expect(lines).to.eql(Array(2).fill(`  ${safeText(bytes)}`));
        expect(unescaped(safeText(bytes))).to.eql(bytes);
        if (isUtf8(bytes)) expect(textOf(bytes)).to.equal(bytes.toString());
      }),
      { numRuns: 1000 },
    );
  });

  it('decodes from logs in which all its bytes above ASCII are escaped', () => {
    const text = String.raw`\xc3\xa9t\xc3`;
    const json = JSON.stringify({ major: 1, minor: 2, cpu: 0, data: '010400c3a974c3', text });
    for (const log of [`dprobes(1,2) cpu=0 \ndprobes(1,2) = ${text}\n`, `${json}\n`]) {
      expect(decodedLine(log)).to.equal('  ét\\xc3');
    }
  });

  it("keeps the other characters of a process's name in JSON", () => {
    const name = Buffer.from('\\é"éééééé').subarray(0, 15);
    const log = formatRecord(record({ name }, { json: true }));
    expect(JSON.parse(log).procname).to.equal('\\x5cé"ééééé\\xc3');
    expect(readLog(log).records[0].name).to.eql(name);
  });
});
