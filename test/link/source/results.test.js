const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, multilib } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { libdw, bindText, valuesIn, numbers } = require('./support');

needing(libdw, multilib).describe('push $retval in a user module', () => {
  const sandbox = useSandbox();
  const builds = [64, 32].map((bits) => [bits, compile('link/source/fixtures/results.c', ['-O2', '-g', `-m${bits}`])]);

  for (const [bits, built] of builds) {
    it(`has the type of the function's result: ${bits} bits`, () => {
      const module = sandbox.copy(built);
      sandbox.write(
        'results.rpn',
        `name = "${module}"
         offset = failing%return\n minor = 0\n push $retval\n log 1
         offset = wide%return\n minor = 1\n push $retval\n log ${64 / bits}
         offset = find%return\n minor = 2\n push $retval->id\n log 1\n`,
      );
      sandbox.ok('--insert', 'results.rpn', '--json', '--log-to', 'log', '--', module);
      const probes = ['int', 'wide', 'int'].map((size) => ({ expressions: [size] }));
      expect(valuesIn(sandbox.records('log'), probes, bits).map(numbers)).to.eql([[[-2]], [[-5e9]], [[42]]]);
    });
  }

  it('explains what it cannot read', () => {
    const errorsOf = (func, expression) =>
      bindText(sandbox, `name = "${builds[0][1]}"\noffset = ${func}%return\npush ${expression}\n`).errors.join();
    expect(errorsOf('nothing', '$retval')).to.equal('nothing returns nothing');
    expect(errorsOf('ratio', '$retval')).to.match(/^ratio returns long double, and \$retval reads only pointers/);
    expect(errorsOf('find', '$retval->di')).to.match(/has no member "di"/);
  });
});
