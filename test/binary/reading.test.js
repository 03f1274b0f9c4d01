const fs = require('node:fs');
const { expect } = require('chai');
const fc = require('fast-check');
const { UserError } = require('../../dist/support/base/errors');
const { demangle } = require('../../dist/binary/elf/demangle');
const { readFrames } = require('../../dist/binary/elf/eh-frame');
const { withElf } = require('../../dist/binary/elf/file');
const { frameRows } = require('../../dist/binary/elf/frame-address');
const { buildIdOf } = require('../../dist/binary/elf/notes');
const { dynamicRelocations, relocationsOf } = require('../../dist/binary/elf/relocations');
const { parseSymbolText } = require('../../dist/binary/elf/symbol-text');
const { dynamicSymbols, staticSymbols } = require('../../dist/binary/elf/symbols');
const { bind } = require('../../dist/link/resolve/bind');
const { link } = require('../../dist/link/resolve/link');
const { locateModule } = require('../../dist/link/resolve/locate');
const { fixture, tool, buildPlaces, probe, resolver } = require('../link/resolve/support');
const { compile } = require('../helpers/fixtures');
const { needing, multilib } = require('../helpers/needs');
const { useSandbox } = require('../helpers/sandbox');

const rows = (text, pattern) => [...text.matchAll(pattern)].map((match) => match.slice(1));
const number = (digits) => BigInt(`0x${digits}`);

describe('reading ELF files', () => {
  const sandbox = useSandbox();

  for (const [bits, needs] of [
    [64, []],
    [32, [multilib]],
  ]) {
    needing(...needs).describe(`of ${bits} bits, as readelf does`, () => {
      const app = buildPlaces(`-m${bits}`);
      const object = compile(fixture('places.c'), [`-m${bits}`, '-c']);
      const library = fs.realpathSync(/libc\.so\.6 => (\S+)/.exec(tool('ldd', app))[1]);

      it('gives the build-id and the symbols', () => {
        const expected = rows(tool('nm', '--defined-only', app), /^(\w+) . (.+)$/gm);
        withElf(app, (file) => {
          expect(tool('readelf', '-n', app)).to.include(`Build ID: ${buildIdOf(file)}\n`);
          const defined = staticSymbols(file).filter(({ definition }) => definition !== 'imported');
          expect(defined.map(({ address, name }) => `${address} ${name}`)).to.have.members(
            expected.map(([address, name]) => `${number(address)} ${name}`),
          );
        });
      });

      it("gives the versions of the C library's functions", () => {
        const expected = rows(tool('readelf', '-W', '--dyn-syms', library), / I?FUNC .* \d+ (\S+)$/gm).flat();
        const functions = withElf(library, dynamicSymbols).filter(
          ({ kind, definition }) => (kind === 'function' || kind === 'ifunc') && definition === 'section',
        );
        expect(functions.map((each) => `${each.name}${each.hiddenVersion ? '@' : '@@'}${each.version}`)).to.deep.equal(
          expected,
        );
      });

      it('gives the relocations of a program and of an object file', () => {
        const expected = (file) =>
          rows(tool('readelf', '-Wr', file), /^(\w+) +(\w+) R_/gm).map((row) => row.map(number));
        const shift = bits === 64 ? 32n : 8n;
        const plain = (list) =>
          list.map(({ offset, symbol, type }) => [offset, (BigInt(symbol) << shift) | BigInt(type)]);
        expect(plain(withElf(app, dynamicRelocations))).to.deep.equal(expected(app));
        const all = withElf(object, (file) => file.sections.flatMap((section) => relocationsOf(file, section)));
        expect(plain(all)).to.deep.equal(expected(object));
      });

      it("gives the C library's frames, and where the stack pointer is in each", () => {
        const text = tool('readelf', '--debug-dump=no-follow-links,frames-interp', library);
        const listed = text.split('\n\n').filter((block) => block.includes(' FDE '));
        withElf(library, (file) => {
          const table = readFrames(file);
          expect(table.frames).to.have.length(listed.length).and.to.have.length.above(1000);
          const differences = table.frames.filter((frame, index) => {
            const [start, end] = rows(listed[index], /pc=(\w+)\.\.(\w+)/g)[0].map(number);
            const ours = frameRows(file, table, frame);
            const isWrong = ([address, offset]) =>
              ours.findLast((row) => row.start <= number(address)).offset !== Number(offset);
            return (
              start !== frame.start || end !== frame.end || rows(listed[index], /^(\w+) [er]sp\+(\d+)/gm).some(isWrong)
            );
          });
          expect(differences).to.deep.equal([]);
        });
      });
    });
  }

  it('reads symbols as text, exactly above 2^53', () => {
    const text =
      'ffffffff81000001 T start\r\nffffffffc0a01230 t helper\t[loop]\n    U absent\n0000000000001130 000000000000000b W f(int, char)\n';
    expect(parseSymbolText(Buffer.from(text))).to.deep.equal([
      { address: 0xffffffff81000001n, size: 0n, letter: 'T', name: 'start', module: undefined },
      { address: 0xffffffffc0a01230n, size: 0n, letter: 't', name: 'helper', module: 'loop' },
      { address: 0x1130n, size: 11n, letter: 'W', name: 'f(int, char)', module: undefined },
    ]);
  });

  it('demangles what it can, and gives up on endless or broken names', () => {
    expect(demangle('_ZN2ns1fEi.cold')).to.equal('ns::f(int).cold');
    expect(demangle('_RINvCs1_5crate4sameThRStEEB2_')).to.equal('crate::same::<(u8, &[u16])>');
    for (const name of ['main', '_Z', '_RNvB_1a', '_RNvC99a', '_RIB_B_B_E'])
      expect(demangle(name), name).to.equal(undefined);
  });

  describe('that are damaged', () => {
    const app = buildPlaces();

    it('gives a result or a clear error, whatever the damage', () => {
      const file = sandbox.copy(app);
      const text = [
        probe('work', 'push counter', 'push arg, 1'),
        probe('"*%return"'),
        probe('sizeless+1'),
        probe('puts'),
        probe('pick'),
        probe('usdt:a:b'),
      ];
      const { program } = resolver(sandbox).bound(file, text.join(''));
      const original = fs.readFileSync(app);
      const used = [...original.keys()].filter((at) => original[at] !== 0);
      const change = fc.tuple(
        fc.nat(used.length - 1),
        fc.nat(7),
        fc.oneof(fc.constantFrom(0, 0x7f, 0xff), fc.nat(255)),
      );
      const options = { verifyOpcodes: true, maxProbes: 1000 };
      let linked = 0;
      const survives = (changes, length) => {
        const bytes = Buffer.from(original);
        for (const [index, after, value] of changes) bytes[used[index] + after] = value;
        fs.writeFileSync(file, bytes.subarray(0, length ?? undefined));
        try {
          const { binding } = bind(program, locateModule(program.module), options);
          linked += link({ program, binding }, { ...options, probes: [0, 1, 2] }).sites.length > 0;
        } catch (error) {
          if (!(error instanceof UserError)) throw error;
        }
      };
      const damage = [
        fc.array(change, { minLength: 1, maxLength: 40, size: 'max' }),
        fc.oneof({ arbitrary: fc.constant(null), weight: 9 }, { arbitrary: fc.nat(original.length), weight: 1 }),
      ];
      fc.assert(fc.property(...damage, survives), { seed: 1, numRuns: 300 });
      expect(linked).to.be.above(50);
    });
  });
});
