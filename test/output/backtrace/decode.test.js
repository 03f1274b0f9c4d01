const fs = require('node:fs');
const { expect } = require('chai');
const fc = require('fast-check');
const { CodeFile } = require('../../../dist/output/backtrace/code-file');
const { evaluate } = require('../../../dist/output/backtrace/expression');
const { withImage } = require('../../../dist/output/backtrace/untrusted');
const { withElf } = require('../../../dist/binary/elf/file');
const { BacktraceEnd, readBacktrace, writeBacktrace } = require('../../../dist/output/record/backtrace');
const { readItems } = require('../../../dist/output/record/items');
const { useSandbox } = require('../../helpers/sandbox');
const { backtraceOf, outline, plugin, probed, stacks } = require('./support');

const SEEDED = { seed: 7, numRuns: 300 };
const WHOLE = 'leaf realigned main … _start';
const NAMELESS = '?? ?? ?? … ??';

describe('decoding backtraces', () => {
  const sandbox = useSandbox();
  const [program, otherBuild, noBuildId] = [stacks(), stacks(['-O1']), stacks(['-Wl,--build-id=none'])];
  const withoutRules = plugin(['-fno-asynchronous-unwind-tables']);
  const shown = (...options) => outline(sandbox, backtraceOf(sandbox.json('--decode', 'log', ...options)));

  it('names the frames of a stripped program from its debug file, even when the program is gone', () => {
    sandbox.run('objcopy', ['--only-keep-debug', program, 'stacks.debug']);
    sandbox.run('strip', ['-o', 'stacks', program]);
    const address = `0x${/(\w+) T leaf/.exec(sandbox.run('nm', [program]).stdout)[1]}`;
    probed(sandbox, 'process', ['realigned'], { probes: [[address, 'log backtrace']] });
    const [, buildId] = /Build ID: (\w+)/.exec(sandbox.run('readelf', ['-n', program]).stdout);
    const first = `#0 ?? in ${sandbox.path('stacks')} at 0x${Number(address).toString(16)}, build-id ${buildId}\n`;
    expect(sandbox.ok('--decode', 'log')).to.include(first);
    expect(shown()).to.equal(NAMELESS);
    sandbox.run('objcopy', ['--add-gnu-debuglink=stacks.debug', 'stacks']);
    expect(shown()).to.equal(WHOLE);
    fs.rmSync(sandbox.path('stacks'));
    expect(shown('--sym', 'stacks.debug')).to.equal(WHOLE);
  });

  it('takes no names from another build, with or without a build-id', () => {
    for (const built of [program, noBuildId]) {
      sandbox.copy(built);
      probed(sandbox, 'process', ['realigned']);
      expect(shown()).to.equal(WHOLE);
      sandbox.copy(otherBuild);
      expect(shown()).to.equal(NAMELESS);
    }
    const { stdout, stderr } = sandbox.dprobes('--decode', 'log', '--sym', otherBuild);
    expect(stdout).not.to.include('leaf');
    expect(stderr).to.match(/warning: no frame is in the build that .* describes/);
    expect(sandbox.dprobes('--decode', 'log', '--sym', 'log').stderr).to.match(/log is not an ELF file/);
  });

  it('says where code has no call-frame information', () => {
    sandbox.copy(program);
    sandbox.copy(withoutRules);
    const backtrace = backtraceOf(probed(sandbox, 'process', ['loaded ./plugin'])[0]);
    expect(outline(sandbox, backtrace)).to.equal('leaf call_back');
    expect(backtrace.cut).to.match(/no call-frame information/);
  });
});

describe('the backtrace item', () => {
  const text = fc.uint8Array({ maxLength: 200 }).map((bytes) => Buffer.from(bytes).toString('latin1'));
  const word = fc.bigInt(0n, 2n ** 64n - 1n);
  const file = fc.constantFrom(
    { path: '/a', buildId: '00ff' },
    { path: '/a', buildId: '' },
    { path: '/\xff', buildId: '00ff' },
  );
  const kind = (name, members) => fc.record({ kind: fc.constant(name), ...members }, { noNullPrototype: true });
  const frame = fc.oneof(
    kind('file', { file, offset: word, isReturn: fc.boolean() }),
    kind('symbol', { module: text, symbol: text, offset: word }),
    kind('address', { address: word }),
    kind('gap', {}),
  );

  function* ending(frames) {
    yield* frames;
    return BacktraceEnd.NoRules;
  }

  it('holds the frames that fit, and says whether those are all', () => {
    const holds = (frames, room) => {
      const body = writeBacktrace(ending(frames), room);
      const read = readBacktrace(body);
      expect(body.length).to.be.at.most(room);
      expect(read.frames).to.deep.equal(frames.slice(0, read.frames.length));
      const fitted = writeBacktrace(ending(frames), Infinity).length <= room;
      expect([read.frames.length === frames.length, read.end]).to.deep.equal([
        fitted,
        fitted ? BacktraceEnd.NoRules : BacktraceEnd.NoRoom,
      ]);
    };
    fc.assert(fc.property(fc.array(frame), fc.integer({ min: 1, max: 300 }), holds), SEEDED);
  });

  it('is not taken apart, though its bytes look like other items', () => {
    const lookalike = { kind: 'symbol', module: '', symbol: `_${'\x01\x01\x00A'.repeat(20)}`, offset: 1n };
    const body = writeBacktrace(ending([lookalike]), Infinity);
    const data = Buffer.concat([Buffer.of(8, body.length, 0), body]);
    for (const bits of [32, 64]) expect(readItems(data, bits)).to.deep.equal([readBacktrace(body)]);
  });

  it('is read as logs have it', () => {
    expect(
      readBacktrace(Buffer.from('b0' + '0400016b10' + '06' + '0102abcd022f61' + '03008001' + '057f', 'hex')),
    ).to.deep.equal({
      type: 'backtrace',
      end: BacktraceEnd.Complete,
      frames: [
        { kind: 'symbol', module: '', symbol: 'k', offset: 16n },
        { kind: 'gap' },
        { kind: 'file', file: { buildId: 'abcd', path: '/a' }, offset: 128n, isReturn: true },
        { kind: 'address', address: 127n },
      ],
    });
  });
});

describe('a file that a probed process names', () => {
  const library = plugin();

  it('gives rules or a RangeError, however its headers and call-frame information are damaged', () => {
    const whole = fs.readFileSync(library);
    const [frames, code] = withElf(library, (file) => [file.section('.eh_frame'), file.section('.text')]);
    const within = (start, size) => fc.integer({ min: Number(start), max: Number(start + size) - 1 });
    const damage = fc.array(fc.tuple(fc.oneof(within(frames.offset, frames.size), within(0n, 700n)), fc.nat(255)));
    const thread = { wordBits: 64, registers: Array(17).fill(8n), wordAt: () => 1n };
    let rows = 0;
    const survives = (changes) => {
      const image = Buffer.from(whole);
      for (const [at, byte] of changes) image[at] = byte;
      const file = withImage(image, (elf) => new CodeFile(elf));
      for (let address = 0x1000n; file && address < code.address + code.size; address += 8n) {
        try {
          const row = file.rulesAt(address)?.row;
          if (row) rows++;
          if (row?.expression) evaluate(row.expression, thread, []);
        } catch (error) {
          expect(error).to.be.instanceOf(RangeError);
        }
      }
    };
    fc.assert(fc.property(damage, survives), SEEDED);
    expect(rows).to.be.above(SEEDED.numRuns);
  });

  it('is refused if its tables are huge', () => {
    const image = Buffer.concat([fs.readFileSync(library), Buffer.alloc(1 << 20)]);
    expect(withImage(image, () => 'read')).to.equal('read');
    image.writeUInt16LE(10_000, 60);
    expect(withImage(image, () => 'read')).to.equal(undefined);
  });
});
