const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { PAGES, ROOT, blocksOf, read } = require('../support/markdown');

const tests = fs
  .readdirSync(path.join(ROOT, 'test'), { recursive: true })
  .filter((name) => name.endsWith('.js'))
  .map((name) => read(path.join('test', name)))
  .join();

/** Why no test vouches for this block, if none does. */
function gapIn({ language, text, marks }, page) {
  if (marks.test) return tests.includes(`'${page}', '${marks.test}'`) ? undefined : 'no test asks for it by name';
  if (marks.from) return read(marks.from).includes(text) ? undefined : `it is not in ${marks.from}`;
  if (marks.file) {
    const users = blocksOf(page).filter((other) => other.text !== text);
    return users.some((other) => other.text.includes(marks.file)) ? undefined : 'no example uses its file';
  }
  if (language === 'text') return /^([$#] |sudo |dprobes(-stap)? -)/m.test(text) ? 'it holds commands' : undefined;
  return language === 'console' ? undefined : 'it has no mark: see docs/internals/testing.md';
}

for (const page of PAGES) {
  describe(page, () => {
    it('has no example that is not tested', () => {
      const gaps = blocksOf(page).map((block) => [block.line, gapIn(block, page)]);
      expect(gaps.filter(([, gap]) => gap).map(([line, gap]) => `${page}:${line}: ${gap}`)).to.eql([]);
    });

    it('links only to files that exist', () => {
      const prose = read(page).replace(/```[^]*?```|`[^`\n]*`/g, '');
      const targets = [...prose.matchAll(/\]\((?!\w+:|#)([^)#]+)/g)].map(([, target]) => target);
      expect(targets.filter((target) => !fs.existsSync(path.join(ROOT, path.dirname(page), target)))).to.eql([]);
    });
  });
}

describe('samples/', () => {
  it('holds nothing that no test names', () => {
    const samples = fs
      .readdirSync(path.join(ROOT, 'samples'), { recursive: true })
      .filter((name) => /\.(rpn|stp|ts)$/.test(name));
    expect(samples.filter((name) => !tests.includes(path.parse(name).name))).to.eql([]);
  });
});
