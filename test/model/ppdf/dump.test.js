const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const fc = require('fast-check');
const { dump } = require('../../../dist/cli/dump');
const { readPpdf } = require('../../../dist/model/ppdf/read');
const { writePpdf } = require('../../../dist/model/ppdf/write');
const { INSTRUCTIONS } = require('../../../dist/model/program/instructions');
const { HEADER, useAssembler, withoutPositions } = require('../../helpers/assembling');
const { FROZEN } = require('./sample');

const joined = (...parts) => fc.tuple(...parts).map((each) => each.join(''));
const one = fc.constantFrom;
const numeral = (min, max) => fc.bigInt(BigInt(min), BigInt(max)).map(String);

const name = one('f', 'time', 'X', 'rax', 'timer', 'a.0', 'v@V_1.2', 'é', 'a::b', 'g(int, char*)', '$x', '2x', 'a-1');
const symbol = fc
  .oneof(name, one(String.raw`q\"\\`, 'a // b', 'a;b', 'a:b'))
  .map((text) => `"${text.replace('$', '\\$')}"`);
const address = joined(symbol, one('+0', '+4', '-0x7000'));

const location = fc.oneof(
  address,
  numeral(0, (1n << 64n) - 1n),
  joined(symbol, one('%return', ':3', ';a = "b" *', ';" x // y"')),
  joined(one('f@a-1.c', '"f@my dir/a.c"', 'v_[a-z]*@d/a.cc', '*'), one('', '+4', '%return', ':3', ';x')),
  joined(one('a.c', '"my dir/b"', '3c.c'), one(':3', ';x*')),
  joined(address, fc.oneof(one(''), joined(one(':'), address)), one('\nwatchpoint = w', '\nwatchpoint = x')),
  one('tracepoint:a:b*', 'rawtracepoint:a', 'syscall:read', 'syscall:*%return', 'timer:3s', 'profile:7hz'),
  one('processevent:thread_end', 'processevent:begin:/bin/a', 'perfevent:1:2:1', 'perfevent:4:0xc0:99hz:/bin/a'),
);

function instruction(wordBits) {
  const operands = {
    none: one(''),
    word: numeral(-(1n << BigInt(wordBits - 1)), (1n << BigInt(wordBits)) - 1n),
    symbol: address,
    expression: one('$a', '$a->b.c[-1]', '$n::v[2][3]', '&$a->b', 'len($::v)'),
    label: one('first', 'last'),
    procedure: one('p', 'q'),
    count8: numeral(0, 255),
    count16: numeral(0, 65535),
    slot: numeral(-32768, 32767),
    text: one('""', String.raw`"é\x80 // \"\\n\$x\n"`),
    format: one('"%5d%%"'),
    order: one('a', 'a, key 2', 'a, value down', 'h, variance up'),
    key: one('a', 'a, 2'),
    pattern: one('""', String.raw`"é\x80 [!a]\*\\"`),
    histogram: one('sizes', 'Times'),
    watchpoint: one('victim'),
    floatOperation: one('add', 'parse'),
    floatSource: one('arg 2', 'retval'),
    double: one('-0', '1.5e300', '0.1', '-inf', 'nan'),
    register: one('eax', 'fs_base', 'dr7'),
  };
  const rows = Object.values(INSTRUCTIONS).filter(
    ({ stage, need, operand }) =>
      stage !== 'linked' && operand !== 'display' && !['injectFault', 'delay'].includes(need),
  );
  const operandOf = ({ syntax, operand }) => {
    if (operand === 'declared') return one(/^(sample|stat)/.test(syntax) ? 'h' : 'a');
    if (operand === 'expression' && syntax !== 'push') return one('$a', '$a->b[1]$', '$n::v$$');
    return operands[operand] ?? numeral(1, 3);
  };
  return one(...rows).chain((row) => joined(one(`${row.syntax} `), operandOf(row)));
}

function source(wordBits) {
  const body = fc
    .array(instruction(wordBits), { maxLength: 10 })
    .map((lines) => `first:\n${lines.join('\n')}\nlast:\n`);
  const keys = fc.subarray([
    'opcode = 3',
    'minor = 9',
    'group = g',
    'maxhits = 0',
    'ignore = 2',
    'heapsize = 0',
    'every = 7',
    'record = ring',
    'onfault = abort',
    'default = off',
    String.raw`format = "é \"%-4d%% \$a %s"`,
  ]);
  const probe = joined(
    one('offset = '),
    location,
    one('\n'),
    keys.map((lines) => `${lines.join('\n')}\n`),
    body,
  );
  const procedure = (title) => joined(one(`proc ${title}\n`), body, one('endproc\n'));
  return joined(
    one(`${HEADER}modtype = kernel\ngroupdef = g h\nmajor = 2\nring = 5\n`),
    one('declare = a[string, number]\ndeclare = h[number]: statistic, log\n'),
    procedure('p'),
    probe,
    procedure('q'),
    one('offset = dynamic:2\nwatchpoint = rw\nlabel = Victim\nwithin = "a::b(int)"\n'),
    probe,
  );
}

const essence = (program) =>
  withoutPositions({ ...program, probes: program.probes.map((probe) => ({ ...probe, locationText: '' })) });

describe('--dump', () => {
  const { sandbox, program } = useAssembler();

  it('shows the header, probes and places in the comments of a probe file', () => {
    const text = dump(FROZEN, false);
    expect(text).to.equal(fs.readFileSync(path.join(__dirname, 'fixtures/sample.dump'), 'utf8'));
    expect(essence(program(text))).to.deep.equal(essence(readPpdf(FROZEN).program));
  });

  it('gives the same as JSON, with words as strings', () => {
    const { source: text, probes, ...header } = JSON.parse(dump(FROZEN, true));
    expect(text).to.equal(dump(FROZEN, false));
    expect(header).to.include({ version: 1, name: '/opt/app/bin/app', modtype: 'user', wordBits: 64, vars: 3 });
    expect(probes[0]).to.include({ number: 1, major: 1, minor: 5, location: 'work+4', opcode: '0x55', maxHits: '7' });
    expect(probes[1].places[0]).to.include({ address: '0xffffffff81000000', status: 'COMPILED' });
    expect(probes[4].places[0]).to.include({ status: 'WATCHPOINT RANGE INVALID' });
  });

  for (const wordBits of [32, 64]) {
    it(`gives source that assembles to the same ${wordBits}-bit program, for any program`, () => {
      const property = fc.property(source(wordBits), (text) => {
        const original = program(text, { wordBits });
        const symbols = original.symbols.map(() => []);
        const binding = { name: 'kernel', wordBits, buildId: '', verifyOpcodes: true, places: [], symbols };
        const file = sandbox.write('a.ppdf', writePpdf({ program: original, binding }));
        expect(withoutPositions(readPpdf(file).program)).to.deep.equal(withoutPositions(original));
        expect(essence(program(dump(file, false), { wordBits }))).to.deep.equal(essence(original));
      });
      fc.assert(property, { seed: wordBits, numRuns: 250 });
    });
  }
});
