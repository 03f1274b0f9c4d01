const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { PAGES, ROOT, blocksOf, read } = require('../../helpers/markdown');

/** The code of the other test files, without its comment lines. */
const tests = fs
  .readdirSync(path.join(ROOT, 'test'), { recursive: true })
  .map((name) => path.join(ROOT, 'test', name))
  .filter((file) => file.endsWith('.js') && file !== __filename)
  .map((file) => read(file).replace(/^\s*(\/\/|\/?\*).*/gm, ''))
  .join('\n');

/** Whether the text has this file name or path as a whole: `a.rpn` is not in `data.rpn` or `a.rpn.bak`. */
const namesFile = (text, file) => new RegExp(`(?<![\\w.-])${file.replace(/\W/g, '\\$&')}(?![\\w-]|\\.\\w)`).test(text);

/** Whether the text is a run of whole lines of the file. */
const quotesFile = (text, file) => `\n${read(file)}`.includes(`\n${text}`);

/** Why no test vouches for this block, if none does. */
function gapIn({ language, text, marks }, page) {
  if (marks.test) return tests.includes(`exampleNamed('${page}', '${marks.test}')`) ? undefined : 'no test runs it';
  if (marks.from) return quotesFile(text, marks.from) ? undefined : `it is not in ${marks.from}`;
  if (marks.file) {
    const users = blocksOf(page).filter((other) => other.text !== text);
    return users.some((other) => namesFile(other.text, marks.file)) ? undefined : 'no example uses its file';
  }
  if (language === 'text') return /^([$#] |sudo |dprobes(-stap)? -)/m.test(text) ? 'it holds commands' : undefined;
  return language === 'console' ? undefined : 'it has no mark: see docs/internals/testing.md';
}

/** The anchors that GitHub gives to a page's headings. */
function anchorsOf(page) {
  const headings = [...read(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) => heading.toLowerCase());
  return headings.map((heading) => heading.replace(/[^\w -]/g, '').replaceAll(' ', '-'));
}

function leadsSomewhere(link, page) {
  const [file, anchor] = link.split('#');
  const target = file ? path.join(path.dirname(page), file) : page;
  return fs.existsSync(path.join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor));
}

for (const page of PAGES) {
  describe(page, () => {
    it('has no example that is not tested', () => {
      const gaps = blocksOf(page).map((block) => [block.line, gapIn(block, page)]);
      expect(gaps.filter(([, gap]) => gap).map(([line, gap]) => `${page}:${line}: ${gap}`)).to.eql([]);
    });

    it('links only to files and headings that exist', () => {
      const prose = read(page).replace(/```[^]*?```|`[^`\n]*`/g, '');
      const links = [...prose.matchAll(/\]\((?!\w+:)([^)]+)/g)].map(([, link]) => link);
      expect(links.filter((link) => !leadsSomewhere(link, page))).to.eql([]);
    });
  });
}

describe("the README's table of pages", () => {
  it('lists every page of the manual', () => {
    const [, table] = read('README.md').split('## Manual');
    expect(PAGES.filter((page) => path.dirname(page) === 'docs' && !table.includes(`(${page})`))).to.eql([]);
  });
});

describe('the paths in pages and comments', () => {
  const TEXTS = /\.(ts|cc|h|stp|md|[18])$/;
  const PATHS = /(?<![\w./-])(?:src|native|test|scripts|bench|docs)\/[\w./-]*\w/g;

  it('all exist', () => {
    const files = ['src', 'native', 'tapset', 'docs'].flatMap((folder) =>
      fs.readdirSync(path.join(ROOT, folder), { recursive: true }).map((name) => path.join(folder, name)),
    );
    const mentions = ['README.md', ...files.filter((file) => TEXTS.test(file))].flatMap((file) =>
      (read(file).match(PATHS) ?? []).map((named) => ({ file, named })),
    );
    expect(mentions).to.have.length.above(100);
    expect(mentions.filter(({ named }) => !fs.existsSync(path.join(ROOT, named)))).to.eql([]);
  });
});

describe('samples/', () => {
  const isRun = ({ language, marks }) => language === 'console' || marks.test;
  const examples = PAGES.flatMap(blocksOf).filter(isRun);
  const users = [tests, ...examples.map(({ text }) => text)].join('\n');
  const isUsed = (sample) => ['', '.ppdf'].some((built) => namesFile(users, path.basename(sample) + built));

  it('holds nothing that no test or example names', () => {
    const samples = fs
      .readdirSync(path.join(ROOT, 'samples'), { recursive: true })
      .filter((name) => /\.(rpn|stp|ts)$/.test(name));
    expect(samples.filter((sample) => !isUsed(sample))).to.eql([]);
  });

  it('is not covered by a part of another name', () => {
    expect(['calls.rpn', 'alls.rpn', 'calls.rp', 'calls.stp'].filter(isUsed)).to.eql(['calls.rpn']);
  });
});
