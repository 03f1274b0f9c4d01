const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { spelled } = require('../../../dist/lang/rpn/forms');
const { KEYS } = require('../../../dist/lang/rpn/keys');
const limits = require('../../../dist/lang/rpn/limits');
const { MAX_SYMBOL_TEXT_BYTES, MAX_TEXT_SYMBOLS } = require('../../../dist/binary/elf/symbol-text');
const { MAX_PPDF_BYTES } = require('../../../dist/model/ppdf/header');
const { MAX_COMPANIONS } = require('../../../dist/model/program/binding');
const { INSTRUCTIONS } = require('../../../dist/model/program/instructions');
const machine = require('../../../dist/model/program/machine');
const {
  MAX_PATTERN_BYTES,
  MAX_PROBES,
  MAX_RING_BYTES,
  PROGRAM_RANGES,
} = require('../../../dist/model/program/operands');
const { MAX_FORMAT_LENGTH } = require('../../../dist/model/program/record-format');
const { MAX_WILDCARDS } = require('../../../dist/link/resolve/checks');
const { REGISTERS } = require('../../../dist/arch/x86/registers');
const { needing, program: command } = require('../../helpers/needs');

const PAGE = path.join(__dirname, '../../../man/dprobes.lang.8');
const page = fs.readFileSync(PAGE, 'utf8');

const section = (title) => page.split('\n.SH ').find((text) => text.startsWith(`${title}\n`));
const rows = (title) =>
  section(title)
    .split('\n')
    .filter((line) => line.includes('\t'))
    .map((line) => line.split('\t'));

describe('dprobes.lang(8)', () => {
  it('has every spelling of every instruction, with its opcode, and no other', () => {
    const operands = {
      label: 'LABEL',
      procedure: 'NAME',
      symbol: 'SYMBOL',
      expression: '$EXPR',
      register: 'REG',
      text: 'TEXT',
      format: 'TEXT',
      pattern: 'TEXT',
      histogram: 'NAME',
      watchpoint: 'NAME',
      declared: 'VAR',
      order: 'VAR, ORDER',
      key: 'VAR, n',
      floatOperation: 'OPERATION',
      floatSource: 'VALUE',
      double: 'NUMBER',
    };
    const expected = Object.values(INSTRUCTIONS)
      .filter(({ stage, operand }) => stage !== 'linked' && operand !== 'display')
      .flatMap(({ syntax, aliases = [], operand, opcode }) =>
        [syntax, ...aliases].map((words) => {
          const text = operand === 'none' ? words : `${words} ${operands[operand] ?? 'n'}`;
          return `${spelled(text)} ${opcode}`;
        }),
      );
    const found = [...page.matchAll(/^\.I[NQ] "(.*?)" (\w\w) /gm)].map(
      ([, text, hex]) => `${text} ${parseInt(hex, 16)}`,
    );
    expect(found).to.have.members(expected);
  });

  it('has every key', () => {
    const tags = (section('FILE HEADER') + section('PROBE HEADER')).matchAll(/^\.TP\n\.BR? (.*)/gm);
    const keys = new Set([...tags].flatMap(([, tag]) => tag.match(/\w+/g)));
    expect([...keys]).to.have.members([...KEYS.keys()]);
  });

  it('has every register and exception, with its number', () => {
    const registers = rows('REGISTERS')
      .slice(1)
      .flatMap(([names, numbers]) => names.split(' ').map((name, step) => `${name} ${parseInt(numbers, 16) + step}`));
    expect(registers).to.have.members(REGISTERS.map(({ name, number }) => `${name} ${number}`));
    const exceptions = rows('EXCEPTIONS').slice(1);
    expect(Object.fromEntries(exceptions.map(([code, name]) => [name, Number(code)]))).to.deep.equal(machine.Exception);
  });

  it('states the limits that the code has', () => {
    const units = { MiB: 1 << 20, GiB: 1 << 30 };
    const stated = rows('LIMITS').map(
      ([, value]) => parseInt(value.replaceAll(',', '')) * (units[value.slice(-3)] ?? 1),
    );
    expect(limits.MAX_LINE_LENGTH).to.equal(limits.MAX_LINES);
    expect(stated).to.deep.equal([
      MAX_PROBES,
      machine.MAX_INSTRUCTIONS,
      machine.MAX_INSTRUCTIONS,
      machine.MAX_LINKED_INSTRUCTIONS,
      machine.MAX_SITES_AND_VALUES,
      MAX_WILDCARDS,
      machine.SAVED_WORDS,
      machine.MAX_HISTOGRAMS,
      MAX_PATTERN_BYTES,
      MAX_FORMAT_LENGTH,
      MAX_COMPANIONS,
      machine.MAX_DELAY / 1e6,
      Number(PROGRAM_RANGES.ring[1]),
      MAX_RING_BYTES,
      limits.MAX_SOURCE_BYTES,
      limits.MAX_LINES,
      limits.MAX_STATEMENT_LENGTH,
      limits.MAX_INCLUDED_FILES,
      limits.MAX_CPP_SECONDS,
      limits.MAX_CPP_MEMORY,
      limits.MAX_NESTING,
      Number(limits.MAX_VALUE_BITS),
      limits.MAX_ERRORS,
      MAX_PPDF_BYTES,
      MAX_SYMBOL_TEXT_BYTES,
      MAX_TEXT_SYMBOLS,
    ]);
  });

  needing(command('man', 'man-db')).it('renders with no warning, within 80 columns', () => {
    const env = { ...process.env, MANWIDTH: '80', LC_ALL: 'C.UTF-8' };
    const { stdout, stderr } = spawnSync('man', ['--warnings', '-l', PAGE], { env, encoding: 'utf8' });
    expect(stderr).to.equal('');
    expect(stdout).to.match(/^ +sub +34 +a b → b-a$/m);
    expect(stdout.split('\n').filter((line) => line.length > 80)).to.deep.equal([]);
  });
});
