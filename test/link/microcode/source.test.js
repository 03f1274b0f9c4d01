// What the assembler, the loader's check, the linker and the readers of logs make of the microcoded instructions.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const fc = require('fast-check');
const { MicroOp } = require('../../../dist/model/plan/micro');
const { checkProgram } = require('../../../dist/model/program/check');
const { INSTRUCTIONS } = require('../../../dist/model/program/instructions');
const { MalformedError } = require('../../../dist/model/program/malformed');
const { buildRecord } = require('../../../dist/output/record/build');
const { outputOf } = require('../../../dist/output/record/items');
const { printItem } = require('../../../dist/output/record/printed');
const { LogReader } = require('../../../dist/output/record/read-log');
const { CodeLinker } = require('../../../dist/link/resolve/link-code');
const { formatRecord } = require('../../../dist/output/sinks/format');
const { useAssembler } = require('../../helpers/assembling');
const { lines } = require('./machines');
const { HEADER, VECTORS } = require('./vectors');

describe('the microcoded instructions', () => {
  const { program, problems } = useAssembler();
  const file = (header, ...handlers) =>
    lines(['name = app', header, handlers.map((handler, index) => [`offset = f${index}`, handler])]);
  const linked = (source) => {
    const assembled = program(source);
    const linker = new CodeLinker(assembled, []);
    assembled.probes.forEach((_, probe) => linker.handler(probe, []));
    return linker.linked;
  };

  it('have the same numbers for their micro-instructions in C++', () => {
    const header = fs.readFileSync(path.join(__dirname, '../../../native/vm/micro.h'), 'utf8');
    const names = /enum class Micro[^{]*{([^}]*)}/.exec(header)[1].match(/\w+/g);
    expect(names.map((name, index) => [name, index])).to.deep.equal(Object.entries(MicroOp));
  });

  it('are refused with the cause where a declaration or an operand is wrong', () => {
    const cases = [
      ['declare = a[text]', '', '"text" is not the type of a key'],
      ['declare = a[number', '', 'this bracket is never closed'],
      ['declare = a statistic', '', 'a colon comes before the type'],
      ['declare = a, wrap', '', 'only an array has a size, or wraps'],
      ['declare = a, log', '', 'only a statistic has a histogram'],
      ['declare = a: string, initial 3', '', 'the initial value is not a string'],
      ['declare = a: statistic, linear 0 to 9', '', 'write linear 0 to 100 by 10'],
      ['declare = a: statistic, linear 0 to 9999 by 1', '', 'at most 1024 steps'],
      [`declare = a[${Array(10).fill('number')}]`, '', 'at most 9 keys'],
      ['declare = a ; declare = a', '', '"a" is already declared, on line 2'],
      ['declare = a[string], size 1000000', '', 'the limit is 250'],
      ['declare = calls', 'get cals', 'did you mean "calls"?'],
      ['declare = a', 'each a', 'a is not an array'],
      ['declare = a[number]', 'each a, key 2 down', 'a has no key 2'],
      ['declare = a[number]', 'each a, sum', 'a is not a statistic'],
      ['declare = a: statistic', 'stat print, a', 'a has no histogram'],
      ['declare = a: string', 'bump a', 'a is not a number'],
      ['', 'print "100%"', '"%" is not a conversion'],
      ['', `print "${'%s'.repeat(200)}"`, 'may not fit one record'],
      ['', 'str "a\\x00"', 'cannot hold a NUL'],
      ['', 'str hello', '"str" does not take "hello"'],
    ];
    for (const [header, handler, message] of cases) {
      expect(problems(file(header, handler)).join('\n'), `${header} ${handler}`).to.include(message);
    }
  });

  it('either fail the check or link, with any operand', () => {
    const valid = program(file(HEADER, 'print "%s" ; str "%"'));
    const ops = Object.keys(INSTRUCTIONS).filter((op) => INSTRUCTIONS[op].microcoded || op.startsWith('Micro'));
    const operand = fc.tuple(fc.integer({ min: -1, max: 9 }), fc.oneof(fc.constant(0), fc.nat(40)));
    let passed = 0;
    const property = fc.property(fc.constantFrom(...ops), operand, (op, [index, detail]) => {
      const { start } = valid.probes[0].handler;
      const code = valid.code.with(start, { ...valid.code[start], op, operand: BigInt(index + detail * 65536) });
      try {
        checkProgram({ ...valid, code }, 64);
      } catch (error) {
        return error instanceof MalformedError;
      }
      passed++;
      new CodeLinker({ ...valid, code }, []).handler(0, []);
      return !op.startsWith('Micro');
    });
    fc.assert(property, { seed: 6, numRuns: 3000 });
    expect(passed).to.be.above(200);
    expect(() => checkProgram({ ...valid, data: undefined }, 64)).to.throw(MalformedError, 'needs the data area');
  });

  it('all have an expansion, and a vector', () => {
    const used = new Set(program(file(HEADER, ...VECTORS.map(([code]) => code))).code.map(({ op }) => op));
    // Those that show a variable need a real program: see link/source/shown.test.js.
    for (const op of ['StrValue', 'LogValue', 'StrShow']) used.add(op);
    const unused = Object.keys(INSTRUCTIONS).filter((op) => INSTRUCTIONS[op].microcoded && !used.has(op));
    expect(unused).to.deep.equal([]);
  });

  it('share their routines among handlers, and cost a classic file nothing', () => {
    const handler = (index) => `str "call${index}" ; str procname ; push 1 ; bump a ; finish`;
    const lengthOf = (count) =>
      linked(file('declare = a[string, string]', ...Array.from({ length: count }, (_, index) => handler(index)))).code
        .length;
    expect((lengthOf(401) - lengthOf(1)) / 400).to.be.below(24);
    expect(linked(file('', 'push 1 ; log 1'))).to.have.keys('settings', 'code');
  });
});

describe('printed text in a log', () => {
  const record = (data, json) => buildRecord({ major: 1, minor: 2, cpu: 0, data }, json);

  it('comes back byte for byte, and cannot forge a line', () => {
    const piece = fc.constantFrom('\n', ' ', '\\x41', '\0', '\xe9', '\r', 'dprobes(9,9) cpu=1 ', '|', 'a'.repeat(199));
    const property = fc.property(fc.array(piece, { minLength: 1 }), fc.boolean(), (pieces, json) => {
      const text = Buffer.from(pieces.join(''), 'latin1');
      const found = [];
      const reader = new LogReader({ record: ({ data }) => found.push(outputOf(data)), skipped: expect.fail });
      reader.push(Buffer.from(formatRecord(record(printItem(text), json))));
      reader.end();
      expect(found).to.deep.equal([[{ stream: 'output', bytes: text }]]);
    });
    fc.assert(property, { seed: 6, numRuns: 300 });
  });

  it('is shown as bytes when it is damaged', () => {
    const item = printItem(Buffer.from('some text'));
    const property = fc.property(fc.nat(item.length - 1), fc.nat(255), fc.constantFrom(9, 10), (at, byte, token) => {
      const data = Buffer.from(item)
        .fill(token, 0, 1)
        .fill(byte, at, at + 1);
      expect(formatRecord(record(data, false))).to.match(/^dprobes\(1,2\) cpu=0 \n[ -~\n]+$/);
    });
    fc.assert(property, { seed: 6, numRuns: 1000 });
  });
});
