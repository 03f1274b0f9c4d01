const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { useSandbox } = require('../../helpers/sandbox');

describe('a symbol that debug information does not describe', () => {
  const sandbox = useSandbox();
  const workers = compile('run/script/fixtures/workers.c', ['-O1', '-g', '-pthread']);
  const printing = (what) =>
    sandbox.stap(['-c', './workers 1 1', '-e', `probe process.function("step") { println(${what}) }`]);

  it('has an address, and no value', () => {
    sandbox.copy(workers);
    expect(printing('&@var("_end") > &@var("_edata"), &@var("_edata") > uaddr()').stdout).to.equal('11\n');
    for (const what of ['@var("_end")', '&@var("absent")'])
      expect(printing(what).stderr).to.contain('no global variable');
  });
});
