const fs = require('node:fs');
const { expect } = require('chai');
const { readPpdf } = require('../../../dist/model/ppdf/read');
const { withoutPositions } = require('../../helpers/assembling');
const { compile } = require('../../helpers/fixtures');
const { useSandbox } = require('../../helpers/sandbox');

const SOURCE = `name = "$APP"
offset = site
opcode = any
    push arg, 1
    push main+1
    log 2
offset = site%return
    push retval
    push arg, 2
`;

describe('a PPDF of a real program', () => {
  const target = compile('engine/conformance/target.c', ['-O1']);
  const sandbox = useSandbox();

  it('is built again from its dump, with the same program and places', () => {
    sandbox.copy(target, 'my app');
    sandbox.ok('--build-ppdf', sandbox.write('a.rpn', SOURCE), '-D', 'APP=./my app');
    sandbox.ok('--build-ppdf', sandbox.write('b.rpn', sandbox.ok('--dump', 'a.rpn.ppdf')));
    const [first, second] = ['a.rpn.ppdf', 'b.rpn.ppdf'].map((name) => withoutPositions(readPpdf(sandbox.path(name))));
    expect(first.binding.places).to.have.length(2);
    expect(second).to.deep.equal(first);
  });

  it('has the same bytes from two build trees', () => {
    const [one, two] = ['one', 'two'].map((tree) => {
      sandbox.copy(target, `${tree}/stage/opt/app`);
      const source = sandbox.write(`${tree}/a.rpn`, SOURCE);
      sandbox.ok('--build-ppdf', source, '-D', 'APP=/opt/app', '--root', `${tree}/stage`);
      return fs.readFileSync(`${source}.ppdf`);
    });
    expect(one.equals(two)).to.equal(true);
  });
});
