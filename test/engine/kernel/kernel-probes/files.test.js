// Binding against files alone: a System.map, a vmlinux, a module that is not loaded.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { expect } = require('chai');
const { readPpdf } = require('../../../../dist/model/ppdf/read');
const { writePpdf } = require('../../../../dist/model/ppdf/write');
const { compile } = require('../../../helpers/fixtures');
const { needing, program } = require('../../../helpers/needs');
const { useSandbox } = require('../../../helpers/sandbox');
const { build, planOf, source } = require('./support');

const SOURCE = 'engine/kernel/kernel-probes/fixtures/tiny-kernel.S';
const vmlinux = compile(SOURCE, ['-nostdlib', '-static', '-Wl,-Ttext-segment=0xffffffff81000000,-e,work,--build-id']);
const object = compile(SOURCE, ['-c'], { name: 'tiny-module.ko' });
const map = execFileSync('nm', ['-n', vmlinux], { encoding: 'utf8' });
const addressOf = (name) => BigInt(`0x${new RegExp(`^(\\w+) . ${name}$`, 'm').exec(map)[1]}`);

describe('a kernel described by --sym', () => {
  const sandbox = useSandbox();
  const bound = (symbolFile, ...lines) => build(sandbox, source('modtype = kernel', ...lines), { symbolFile });
  const PROBES = [
    `address = 0x${(addressOf('work') + 9n).toString(16)}; opcode = 0x53; push counter+4`,
    'offset = counter:counter+7; watchpoint = w; exit',
  ];

  it('keeps addresses as a symbol and an offset, in a PPDF too', () => {
    const { program, binding, errors } = bound(sandbox.write('System.map', map), ...PROBES);
    expect(errors).to.deep.equal([]);
    const stored = readPpdf(sandbox.write('a.ppdf', writePpdf({ program, binding }))).binding;
    const distance = addressOf('counter') - addressOf('_stext');
    expect(stored.places.map(({ symbol, address }) => [symbol, address])).to.deep.equal([
      ['work', 9n],
      ['_stext', distance],
    ]);
    expect(stored.symbols).to.deep.equal([[{ op: 'PushAddress', operand: distance + 4n }]]);
  });

  for (const [how, text] of Object.entries({
    'CRLF and a BOM': `\ufeff${map.replaceAll('\n', '\r\n')}`,
    'UTF-16': Buffer.from(`\ufeff${map}`, 'utf16le'),
    'lines in another order': map.trim().split('\n').reverse().join('\n'),
    'tabs, a title and modules': `# map\n\n${map.replaceAll(' ', '\t')}ffffffffc0001000 t work\t[other]\n`,
    'another KASLR offset': map.replaceAll('ffffffff81', 'ffffffff9a'),
  })) {
    it(`reads a map with ${how} like the clean one`, () => {
      const probe = 'offset = work+9; opcode = 0x53; push counter';
      const clean = bound(sandbox.write('clean.map', map), probe);
      expect(bound(sandbox.write('other.map', text), probe)).to.deep.include({ errors: [], binding: clean.binding });
    });
  }

  for (const [what, text, complaint] of [
    [
      'a placeholder',
      'ffffffffffffffff B The real System.map is in the linux-image-<version>-dbg package\n',
      'placeholder',
    ],
    ['zeros', map.replace(/^\w{16}/gm, '0'.repeat(16)), 'kptr_restrict'],
    ["a program's symbols", '0000000000001139 T main\n', "does not list a kernel's symbols"],
    ['nothing', '', "does not list a kernel's symbols"],
  ]) {
    it(`says so if the map holds ${what}`, () => {
      const { errors } = bound(sandbox.write('System.map', text), ...PROBES);
      expect(errors).to.have.length(1);
      expect(errors[0]).to.include(complaint);
    });
  }

  it("verifies boundaries, regions and ranges against a vmlinux's code", () => {
    const { binding } = bound(
      vmlinux,
      ...['work+11', 'work+100', 'delicate', 'counter'].map((location) => `offset = ${location}; opcode = any`),
      ...['counter', 'counter+1:counter+2', 'counter:counter+2'].map((range) => `offset = ${range}; watchpoint = rw`),
    );
    expect(binding.places.map(({ refusal }) => refusal?.status)).to.deep.equal([
      'INVALID OFFSET',
      'INVALID OFFSET',
      'EXCLUDED REGION',
      'INVALID OFFSET',
      undefined,
      'WATCHPOINT RANGE INVALID',
      'WATCHPOINT RANGE INVALID',
    ]);
    expect(binding.places[0].refusal.cause).to.include('start at work+0xa and work+0x11');
  });

  it("takes either form of ftrace's bytes, and shows the opcode to add", () => {
    for (const opcode of ['0xe8', '0x0f']) {
      expect(bound(vmlinux, `offset = work+4; opcode = ${opcode}`)).to.deep.include({ errors: [], warnings: [] });
    }
    expect(bound(vmlinux, 'offset = work+9; opcode = 0x0f').warnings.join()).to.include('starts with 0x53');
    expect(bound(vmlinux, 'offset = work').errors.join()).to.include('"opcode = 0xf3"');
  });

  for (const [probe, complaint] of [
    ['offset = wrok; opcode = any', 'did you mean "work"?'],
    ['offset = tuned; opcode = any', 'the compiler left only "tuned.isra.0"'],
    ['offset = "zz*"', 'matches "zz*"'],
    ['offset = work; opcode = any; push retval', 'needs a return probe'],
    ['offset = work+9; opcode = any; push arg, 1', "needs a function's entry or return"],
    ['offset = timer:1s; push arg, 1', 'timer:1s has no arguments'],
  ]) {
    it(`explains what is wrong with ${probe}`, () => expect(bound(vmlinux, probe).errors.join()).to.include(complaint));
  }
});

describe('a module that is not loaded', () => {
  const sandbox = useSandbox();
  const bound = (name, ...lines) => build(sandbox, source('modtype = kmod', `name = "${name}"`, ...lines));
  const triggers = (built) => planOf(built).sites.map(({ role, trigger }) => [role, trigger.symbol, trigger.offset]);

  it('is probed past an endbr64, with an entry only where a return needs one', () => {
    const built = bound(
      object,
      'offset = work; opcode = 0xf3',
      'offset = work%return; push retval',
      'offset = first%return; push arg, 1',
    );
    expect(built.binding.name).to.equal('tiny_module');
    expect(triggers(built)).to.deep.equal([
      ['hit', 'work', 4n],
      ['hit', 'work', 4n],
      ['entry', 'first', 0n],
      ['return', 'first', 0n],
    ]);
  });

  needing(program('xz', 'xz-utils'), program('zstd')).it('may be compressed', () => {
    const plain = bound(object, 'offset = work+9; opcode = 0x53').binding;
    for (const [packer, suffix] of Object.entries({ gzip: 'gz', xz: 'xz', zstd: 'zst' })) {
      const packed = sandbox.write(
        `tiny-module.ko.${suffix}`,
        execFileSync(packer, { input: fs.readFileSync(object) }),
      );
      expect(bound(packed, 'offset = work+9; opcode = 0x53').binding).to.deep.equal(plain);
    }
    expect(bound(sandbox.write('cut.ko.xz', 'junk'), 'offset = work').errors.join()).to.include('cannot unpack');
  });

  it('never takes an address from an instruction that a probe may overwrite', () => {
    expect(bound(object, 'offset = first; opcode = any; push counter').errors).to.deep.equal([]);
    expect(bound(object, 'offset = work+10; opcode = any; push counter').errors.join()).to.include('cannot be found');
  });

  it('can be probed unseen only at entries and returns', () => {
    const unseen = bound('no-such-module', 'offset = work; opcode = any');
    expect(unseen.warnings.join()).to.include('cannot be checked');
    expect(triggers(unseen)).to.deep.equal([['hit', 'work', 0n]]);
    expect(bound('no-such-module', 'offset = work+9; opcode = any').errors.join()).to.include(
      'neither loaded nor installed',
    );
  });

  it('refuses a name that would be a command to tracefs', () => {
    const built = bound(object, 'offset = work; opcode = any');
    built.binding.places[0].symbol = 'work#';
    expect(() => planOf(built)).to.throw('not a name that the kernel can take');
  });
});
