// The oldest verifier that we support accepts the code that reads a place's constants.
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { useSandbox } = require('../../helpers/sandbox');

const SCRIPT = 'probe process("./app").function("f1[0-8]_sum") { printf("%s %s\\n", ppfunc(), $$parms) }';

describe('a handler at many places', () => {
  const sandbox = useSandbox();
  const app = compile('lang/stap/fixtures/families.c', ['-O2', '-g']);

  it("sees each place's own values in eBPF", () => {
    sandbox.copy(app, 'app');
    const { status, stdout, stderr } = sandbox.stap(['--engine', 'kernel', '-c', './app', '-e', SCRIPT]);
    const lines = Array.from({ length: 9 }, (_, index) => 10 + index).map(
      (n) => `f${n}_sum a${n}=0x${n.toString(16)} b${n}=0x2\n`,
    );
    expect(status, stderr).to.equal(0);
    expect(stdout).to.equal(lines.join(''));
  });
});
