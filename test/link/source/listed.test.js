// `$$parms` and `$$return` over a wildcard: what one function does not allow to be read spoils no other.
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { bindText, libdw } = require('./support');

needing(libdw).describe('a trace of every return', () => {
  const sandbox = useSandbox();
  const app = compile('link/source/fixtures/listed.c', ['-O2', '-g']);

  function expectTrace(engine, scaled) {
    sandbox.copy(app, 'app');
    const script = 'probe process.function("f_*").return { println($$parms$, " -> ", $$return$) }';
    const { stdout, stderr } = sandbox.stap(['--engine', engine, '-c', './app', '-e', script]);
    const [changed, ...others] = stdout.split('\n');
    expect(changed, stderr).to.match(/^given=\{\.a=1, .* -> return=\{\.a=2, \.b=2, \.c=3\}$/);
    expect(others).to.eql([scaled, 'count=3 -> return=?', 'count=4 -> ', '']);
  }

  it('has the parameters as they were at the entry, and passes over results that cannot be read', () => {
    expectTrace('process', 'count=2 price=1.5 -> return=3');
  });

  needing(root).it('has ? for what is in a floating-point register, on the kernel engine', () => {
    expectTrace('kernel', 'count=2 price=? -> return=?');
  });

  it("takes the program's --sym in a script that also samples", () => {
    const script = `probe process("${app}").function("f_*").return, timer.profile { println(tid()) }`;
    sandbox.ok('--build-ppdf', sandbox.write('a.stp', script), '--sym', app, '--outfile', 'a.ppdf');
    expect(sandbox.ok('--dump', 'a.ppdf')).to.include('f_scales');
  });

  it('comes with a warning for a function that tail-calls fork', () => {
    const { warnings } = bindText(sandbox, `name = "${app}"\noffset = spawns%return\nopcode = any\nabort\n`);
    expect(warnings.join()).to.match(/spawns%return may miss returns .*: it calls fork/);
  });
});
