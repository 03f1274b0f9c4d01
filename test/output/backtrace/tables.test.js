// The tables by which the kernel engine unwinds.
const fs = require('node:fs');
const { expect } = require('chai');
const fc = require('fast-check');
const { CodeFile } = require('../../../dist/output/backtrace/code-file');
const { RuleKind, compactRule } = require('../../../dist/output/backtrace/compact-rule');
const { withImage } = require('../../../dist/output/backtrace/untrusted');
const { PIECE_BITS, ROW_COUNT_BITS, piecesOf, unwindTableOf } = require('../../../dist/output/backtrace/unwind-table');
const { withElf } = require('../../../dist/binary/elf/file');
const { UnwindTables } = require('../../../dist/engine/kernel/unwind-tables');
const { closing } = require('../../../dist/support/base/descriptors');
const { buildGo } = require('../../link/resolve/support');
const { compile } = require('../../helpers/fixtures');
const { needing, program, root } = require('../../helpers/needs');
const { plugin, stacks } = require('./support');

const codeOf = (path) => withElf(path, (file) => new CodeFile(file));
const rises = ({ starts }) => starts.every((start, index) => (index === 0 ? start === 0 : start > starts[index - 1]));

describe('an unwind table', function () {
  this.timeout(60_000);
  const withLibc = stacks(['-static', '-DSTATIC', '-Wl,--no-eh-frame-hdr']);
  const library = plugin();
  const endless = compile('output/backtrace/fixtures/endless.S', ['-shared', '-nostdlib']);

  it('has the rule of the call-frame information at any address of any piece', () => {
    const code = codeOf(withLibc);
    const tables = new Map(piecesOf(code, 99).map((piece) => [piece, unwindTableOf(code, piece)]));
    expect(tables.size).to.be.above(1);
    const [{ address, offset }] = code.segments;
    const places = code.frames.flatMap(({ start, end }) => [start, (start + end) / 2n, end - 1n]);
    expect(places).to.have.length.above(2000);
    for (const place of places) {
      const inFile = Number(place - address + offset);
      const { starts, rules } = tables.get(inFile >> PIECE_BITS);
      const { row, isSignalFrame } = code.rulesAt(place);
      const found = rules[starts.findLastIndex((start) => start <= inFile % 2 ** PIECE_BITS)];
      expect(found, place.toString(16)).to.deep.equal(compactRule(row, isSignalFrame, 64));
    }
  });

  it('starts at 0 and rises, however the information is damaged', () => {
    const { offset, size } = withElf(library, (file) => file.section('.eh_frame'));
    const place = fc.integer({ min: Number(offset), max: Number(offset + size) - 1 });
    const damage = fc.array(fc.tuple(place, fc.oneof(fc.nat(0x17), fc.nat(255))), { minLength: 1, maxLength: 4 });
    const isSound = (edits) => {
      const bytes = fs.readFileSync(library);
      for (const [at, value] of edits) bytes[at] = value;
      return rises(
        unwindTableOf(
          withImage(bytes, (file) => new CodeFile(file)),
          0,
        ),
      );
    };
    fc.assert(fc.property(damage, isSound), { seed: 1, numRuns: 500 });
  });

  needing(program('go', 'golang-go')).describe('of a Go program', () => {
    const built = buildGo();

    it('starts at 0 and rises, however the table of functions is damaged', () => {
      const code = codeOf(built);
      const { bytes } = code.goFunctions;
      const original = Buffer.from(bytes);
      const [piece] = piecesOf(code, 99);
      const kinds = () => new Set(unwindTableOf(code, piece).rules.map(([low]) => low & 0xff));
      expect(kinds()).to.include(RuleKind.Plain).and.not.include(RuleKind.Unknown);
      for (const stride of [3, 17, 101, 1009]) {
        original.copy(bytes);
        for (let at = 0; at < bytes.length; at += stride) bytes[at] ^= 0xff;
        expect(rises(unwindTableOf(code, piece)), `stride ${stride}`).to.equal(true);
      }
    });
  });

  it('ends with an unknown rule where a file has too many', () => {
    const { rules } = unwindTableOf(codeOf(endless), 0);
    expect(rules).to.have.length(2 ** ROW_COUNT_BITS);
    expect(rules.at(-1)).to.deep.equal([RuleKind.Unknown, 0]);
  });

  needing(root).it('is loaded once, and into an emptied map if that is full', () => {
    const code = codeOf(endless);
    closing(UnwindTables.createMap(), (map) =>
      UnwindTables.using(map, (tables) => {
        const load = (ino) => {
          tables.load({ code, version: { ino: BigInt(ino), size: 1n, mtimeNs: 1n } }, 0);
          return tables.fullness * 32;
        };
        const filling = Array.from({ length: 32 }, (_, index) => index + 1);
        expect([...filling, 1, 33, 1].map(load)).to.deep.equal([...filling, 32, 1, 2]);
      }),
    );
  });
});
