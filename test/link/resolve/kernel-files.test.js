// The parsers of a kernel's BTF and System.map, on damaged and on pasted input.
const fs = require('node:fs');
const { expect } = require('chai');
const fc = require('fast-check');
const { UserError } = require('../../../dist/support/base/errors');
const { Btf } = require('../../../dist/binary/btf/btf');
const { TypeTable } = require('../../../dist/binary/btf/table');
const { namedMembers, typeName } = require('../../../dist/binary/ctypes/types');
const { fetchExpression } = require('../../../dist/binary/ctypes/walk');
const { withElf } = require('../../../dist/binary/elf/file');
const { parseSymbolText } = require('../../../dist/binary/elf/symbol-text');
const { bind } = require('../../../dist/link/resolve/bind');
const { useAssembler } = require('../../helpers/assembling');
const { compile } = require('../../helpers/fixtures');
const { fixture } = require('./support');

/** Up to `most` changed elements of a list of this length. */
const edits = (length, value, most) => fc.array(fc.tuple(fc.nat(length - 1), value), { minLength: 1, maxLength: most });

describe('damaged BTF', () => {
  const object = compile(fixture('typed.c'), ['-c', '-gbtf']);
  const member = (name, arrow = true) => ({ kind: 'member', name, arrow });
  const PATHS = [
    [member('next'), member('count')],
    [member('inner')],
    [member('grid'), { kind: 'index', index: 1n }, { kind: 'index', index: 1n }],
    [member('flag')],
    [member('visit')],
    [member('none')],
  ];

  it('gives a value or a clear error', () => {
    const original = withElf(object, (file) => file.contents(file.section('.BTF')));
    const outcomes = { read: 0, refused: 0 };
    const attempt = (action) => {
      try {
        action();
        outcomes.read++;
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        outcomes.refused++;
      }
    };
    const typeWords = (original.readUInt32LE(4) + original.readUInt32LE(12)) / 4;
    const word = fc.oneof({ arbitrary: fc.nat(20), weight: 4 }, { arbitrary: fc.nat(0xffffffff), weight: 1 });
    const property = fc.property(edits(typeWords, word, 3), (changes) => {
      const bytes = Buffer.from(original);
      for (const [index, value] of changes) bytes.writeUInt32LE(value, index * 4);
      for (const path of PATHS) {
        attempt(() => {
          const btf = new Btf(new TypeTable(bytes, 'a kernel'));
          btf.findOffset('node', 'inner');
          for (const parameter of btf.function('walk')?.type.parameters() ?? []) {
            typeName(parameter.type());
            fetchExpression(
              { type: parameter.type(), storage: { kind: 'value', value: [] } },
              { variable: 'node', path },
              64,
            );
          }
        });
      }
    });
    fc.assert(property, { seed: 1, numRuns: 2000 });
    expect(Math.min(outcomes.read, outcomes.refused)).to.be.above(1000);
  });

  it('ends its walk of types that hold themselves many times', () => {
    const record = { kind: 'record', members: () => Array(3).fill({ name: '', bitOffset: 0, type: () => record }) };
    const func = {
      kind: 'function',
      result: () => func,
      parameters: () => Array(30).fill({ name: '', type: () => func }),
    };
    expect(namedMembers(record)).to.deep.equal([]);
    expect(typeName(func)).to.have.length.below(1 << 20);
  });
});

describe('a System.map', () => {
  const { sandbox, program } = useAssembler();
  const MAP = `ffffffff81000000 T _stext
ffffffff81000010 T vfs_read
ffffffff81000090 t vfs_write
ffffffff81000100 T __x64_sys_read
ffffffff81000200 T _etext
ffffffff82000000 D jiffies
ffffffff82000008 B _end
`;

  it('reads the same when it was pasted', () => {
    const variants = [
      MAP.replaceAll(' ', '\u00a0'),
      MAP.replaceAll('vfs', '\x1b[01;31m\x1b[Kvfs\x1b[m'),
      MAP.replaceAll('\n', '\u200b\n'),
      `${MAP.trimEnd()}\x1a`,
      `$ cat System.map\n\n${MAP.replace(/^/gm, '    ')}`,
    ];
    for (const text of variants)
      expect(parseSymbolText(Buffer.from(text))).to.deep.equal(parseSymbolText(Buffer.from(MAP)));
  });

  it('gives places or diagnostics, whatever the damage', () => {
    const probes = program(`modtype = kernel
      offset = vfs_read\nopcode = any\npush jiffies\noffset = "vfs_*%return"\noffset = jiffies\nwatchpoint = w
      address = 0xffffffff81000094\nopcode = any`);
    const piece = fc.constantFrom('', '0', 'f', ' ', '\n', '\t', 'T', 'd', '[m]', '*', '\0', 'é', '\r', 'ffffffff');
    let placed = 0;
    const property = fc.property(edits(MAP.length, piece, 6), (changes) => {
      const characters = [...MAP];
      for (const [index, value] of changes) characters[index] = value;
      const symbolFile = sandbox.path('System.map');
      fs.writeFileSync(symbolFile, characters.join(''));
      const { binding, diagnostics } = bind(
        probes,
        { type: 'kernel' },
        { symbolFile, verifyOpcodes: true, maxProbes: 9 },
      );
      expect(binding.places.length + diagnostics.length).to.be.above(0);
      placed += binding.places.length > 0;
    });
    fc.assert(property, { seed: 1, numRuns: 80 });
    expect(placed).to.be.above(40);
  });
});
