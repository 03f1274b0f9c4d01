// Input past each stated limit is refused by the real command, which is killed if it takes more memory or time.
const { expect } = require('chai');
const { writePpdf } = require('../../../dist/model/ppdf/write');
const { resealed, sample } = require('../../model/ppdf/sample');
const { fixture } = require('../../link/resolve/support');
const { compile } = require('../../helpers/fixtures');
const { needing, program } = require('../../helpers/needs');
const { DPROBES, useSandbox } = require('../../helpers/sandbox');

const CAPS = ['--cpu=20', '--core=0', process.execPath, '--max-old-space-size=400'];
const PROBE = 'name = ./many\noffset = large\nopcode = any\n';
const lines = (count, line) => Array.from({ length: count }, (_, index) => `${line(index)}\n`).join('');

const SOURCES = {
  'larger than 16 MiB': () => ' '.repeat((16 << 20) + 1),
  'more than 1048576 lines': () => '\n'.repeat(1 << 20) + PROBE,
  'longer than 1048576 characters': () => `${PROBE}${'x'.repeat(2 << 20)}`,
  'longer than 8192 characters': () => `${PROBE}push 1${'+1'.repeat(100_000)}`,
  'more than 65536 probes': () => PROBE + 'offset = f\n'.repeat(1 << 16),
  'more than 262144 instructions': () => PROBE + 'nop\n'.repeat(1_000_000),
  'more than 64': () => `${PROBE}push ${'('.repeat(4000)}`,
  '256 bits': () => `${PROBE}push 1<<200<<200<<200`,
  'more than 1000 errors': () => PROBE + lines(20_000, (index) => `push no${index}`),
  'more than 16 MiB': () => `#define A0 ${'x'.repeat(1000)}\n${lines(30, (n) => `#define A${n + 1} A${n} A${n}`)}A30`,
  'exceed 1048576 instructions': () => PROBE + lines(10_000, (index) => `strmatch "${index}${'?'.repeat(1000)}"`),
  'more than 524288 sites and values': () => 'name = ./many\noffset = "small*"\nwithin = "small1*"',
  'more than 524288 values in all': () =>
    PROBE + lines(5000, (n) => `proc p${n}\npush $v${n}\ncall p${(n + 1) % 5000}\nendproc`),
  'more than 1024 locations have wildcards': () => PROBE + lines(1025, (index) => `offset = "smal?${index}"`),
};

needing(program('prlimit', 'util-linux'), program('cpp')).describe('input past a limit', () => {
  const sandbox = useSandbox();
  const many = compile(fixture('many.S'), ['-shared', '-nostdlib']);

  function expectRefusal(args, complaint) {
    const { status, stderr } = sandbox.run('prlimit', [...CAPS, DPROBES, ...args]);
    expect(stderr.slice(-100_000)).to.include(complaint);
    expect(status).to.equal(1);
  }

  for (const [complaint, source] of Object.entries(SOURCES)) {
    it(`is refused in a probe file: ${complaint}`, () => {
      sandbox.copy(many, 'many');
      const file = sandbox.write('a.rpn', source());
      expectRefusal(['--insert', file, '--max-probes', '10000', '--dry-run', '--log-to', 'log'], complaint);
    });
  }

  it('is refused in a list of symbols', () => {
    const args = ['--build-ppdf', sandbox.write('a.rpn', 'modtype = kernel\noffset = f\nopcode = any'), '--sym'];
    expectRefusal([...args, '/dev/zero'], 'larger than 128 MiB');
    expectRefusal([...args, sandbox.write('System.map', '1 t f\n'.repeat(3 << 20))], 'more than 2097152 of them');
  });

  it('is refused in a PPDF that claims many elements, or uses one long name many times', () => {
    const sealed = (file) => sandbox.write('a.ppdf', resealed(file));
    const { program: own, binding } = sample();
    const withoutSymbols = writePpdf({ program: own, binding: { ...binding, symbols: [[]] } }).subarray(0, -8);
    const list = (count, element) =>
      Buffer.concat([Buffer.from(Uint32Array.of(count).buffer), Buffer.alloc(count * element.length, element)]);
    expectRefusal(
      ['--dump', sealed(Buffer.concat([withoutSymbols, list(3, list(1 << 20, Buffer.alloc(9)))]))],
      'more than 2097152 elements',
    );

    const named = (name) => ({
      program: own,
      binding: { ...binding, places: Array(2000).fill({ ...binding.places[3], name }) },
    });
    expect(() => writePpdf(named('n'.repeat(60_000)))).to.throw('more than 67108864 characters');
    const file = writePpdf(named('short'));
    const at = file.indexOf('short');
    const long = Buffer.concat([file.subarray(0, at - 4), list(60_000, Buffer.from('n')), file.subarray(at + 5)]);
    expectRefusal(['--dump', sealed(long)], 'more than 67108864 characters');
  });
});
