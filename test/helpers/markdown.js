// The examples in our Markdown pages. docs/internals/testing.md says how to write one.
const fs = require('node:fs');
const path = require('node:path');

const ROOT = path.join(__dirname, '../..');

const pagesIn = (folder) =>
  fs
    .readdirSync(path.join(ROOT, folder))
    .filter((name) => name.endsWith('.md'))
    .map((name) => path.join(folder, name));

const PAGES = ['.', 'docs', 'docs/internals', 'ppdf'].flatMap(pagesIn);

const read = (file) => fs.readFileSync(path.resolve(ROOT, file), 'utf8');

/** A page's fenced blocks: `{ line, language, text, marks }`, where "```console varies file=x" marks `varies` and `file`. */
function blocksOf(page) {
  const source = read(page);
  return [...source.matchAll(/^( *)```(.*)\n([^]*?)^\1```$/gm)].map(({ 1: indent, 2: info, 3: body, index }) => {
    const [language, ...words] = info.trim().split(/\s+/);
    return {
      line: source.slice(0, index).split('\n').length,
      language,
      text: body.replace(new RegExp(`^${indent}`, 'gm'), ''),
      marks: Object.fromEntries(words.map((word) => (word.includes('=') ? word.split('=') : [word, true]))),
    };
  });
}

/** The words of each `<!-- KIND: WORD… -->` of a page. */
const notesOf = (page, kind) =>
  [...read(page).matchAll(new RegExp(`<!-- ${kind}: (.*?) -->`, 'g'))].map(([, words]) => words.split(/\s+/));

/** The text of the block marked `test=NAME`, for a test that runs it in a way of its own. */
function exampleNamed(page, name) {
  const block = blocksOf(page).find(({ marks }) => marks.test === name);
  if (!block) throw new Error(`${page} has no block marked test=${name}`);
  return block.text;
}

module.exports = { PAGES, ROOT, blocksOf, notesOf, exampleNamed, read };
