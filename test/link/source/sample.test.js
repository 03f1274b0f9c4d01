const path = require('node:path');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { libdw, valuesIn, numbers } = require('./support');

const SAMPLES = path.join(__dirname, '../../../samples');

needing(libdw).describe('samples/source-line.rpn', () => {
  const sandbox = useSandbox();
  const shop = compile(path.join(SAMPLES, 'programs/shop.c'), ['-O2', '-g']);

  it('shows the takings after each order, and so the one that spoils them', () => {
    sandbox.copy(shop);
    sandbox.ok('--insert', path.join(SAMPLES, 'source-line.rpn'), '--json', '--log-to', 'log', '--', './shop');
    const [hits] = valuesIn(sandbox.records('log'), [{ expressions: ['i', 'till.takings'] }]);
    // The "e" of "marmalade" overwrites the 40.
    const takings = [2, 8, 14, 30, 40, 40, 0x65 + 21, 0x65 + 21 + 32];
    expect(numbers(hits)).to.deep.equal(takings.map((sum, order) => [order, sum]));
  });
});
