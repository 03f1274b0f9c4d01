const path = require('node:path');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');

const SAMPLES = path.join(__dirname, '../../../samples');

const sample = (name) => path.join(SAMPLES, name);
const sampleProgram = (name, ...flags) => compile(sample(`programs/${name}.c`), flags);

/** One test for each engine. */
function itOnBothEngines(title, test) {
  it(`${title}, on the process engine`, () => test('process'));
  needing(root).it(`${title}, on the kernel engine`, () => test('kernel'));
}

module.exports = { sample, sampleProgram, itOnBothEngines };
