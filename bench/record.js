// Puts the results into the manual.
const fs = require('node:fs');
const path = require('node:path');
const prettier = require('prettier');
const { ROOT } = require('../scripts/set-up');
const { chart } = require('./chart');
const { fullTable, headlineTable } = require('./tables');

const MARKED = /(?<=<!-- benchmark -->\n)[^]*(?=<!-- \/benchmark -->)/;

async function fillIn(name, text) {
  const file = path.join(ROOT, name);
  const page = fs.readFileSync(file, 'utf8');
  if (!MARKED.test(page)) throw new Error(`${name} lacks the lines <!-- benchmark --> and <!-- /benchmark -->`);
  const filled = page.replace(MARKED, () => `\n${text}\n\n`);
  fs.writeFileSync(file, await prettier.format(filled, { ...(await prettier.resolveConfig(file)), filepath: file }));
}

async function record(results, conditions) {
  fs.writeFileSync(path.join(ROOT, 'docs/performance.svg'), chart(results));
  const picture = '![The ratios of the table below, with their targets](performance.svg)';
  await fillIn('docs/performance.md', [conditions, picture, fullTable(results)].join('\n\n'));
  await fillIn('README.md', headlineTable(results));
}

module.exports = { record };
