// Arithmetic, comparisons and conversions against C's, on seeded values. DPROBES_TEST_SEED chooses others.
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { libdw } = require('../source/support');

const SEED = process.env.DPROBES_TEST_SEED ?? '1';
const CASES = Number(process.env.DPROBES_TEST_CASES ?? 400);
// No `%#g`: where rounding carries into the exponent, glibc drops the zeros that C asks for.
const FORMAT = '%f %e %g|%-+*.*f|%0*.*E|% *.*g|%.*G|%#12.0f\\n';
const SHOWN = 'a, a, a, width, digits, b, width, digits, b, width, digits, b, digits, a, $p->f';

const SCRIPT = `
function show(x) { printf("%x ", x != x ? 1 : x & -1) }
probe process.function("probed") {
  a = $p->a; b = $p->b; width = $p->width; digits = $p->precision
  show(a + b); show(a - b); show(a * b); show(a / b); show(fp_rem(a, b)); show(fp_sqrt(a)); show(-a)
  show(fp64_to_fp32(a) * 1); show(fp32_to_fp64($p->f)); show(long_to_fp($p->n)); show(string_to_fp(user_string($p->text)))
  printf("%d%d%d%d%d%d%d %d %d %d %d %d\\n", a == b, a != b, a < b, a <= b, a > b, a >= b, !a,
    fp_to_long(a), fp_to_long(a, 0, 0), fp_to_long(a, 2, 0), fp_to_long(a, 3, 1), fp_to_long(a, 4))
  printf("${FORMAT}", ${SHOWN})
  print(sprintf("${FORMAT}", ${SHOWN}))
}`;

needing(libdw).describe('floating-point numbers equal those of C', () => {
  const sandbox = useSandbox();
  const cases = compile('link/floats/fixtures/cases.c', ['-O1', '-g', '-lm']);

  for (const [engine, needs] of Object.entries({ process: [], kernel: [root] })) {
    needing(...needs).it(`on the ${engine} engine`, () => {
      const command = `${sandbox.copy(cases)} ${SEED} ${CASES} '${FORMAT.replace('\\n', '\n')}'`;
      const options = ['--engine', engine, '-DMAXSTRINGLEN=2048', '-o', 'ours'];
      const { status, stdout, stderr } = sandbox.stap([...options, '-c', command, '-e', SCRIPT]);
      expect(status, stderr).to.equal(0);
      const [ours, theirs] = [sandbox.read('ours'), stdout].map((text) => text.trimEnd().split('\n'));
      expect(theirs).to.have.lengthOf(3 * CASES);
      theirs.forEach((line, index) => expect(ours[index], `line ${index + 1}`).to.equal(line));
    });
  }
});
