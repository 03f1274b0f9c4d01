// One test for each page, which runs its transcripts in order, in a folder that holds its files and programs.
const fs = require('node:fs');
const path = require('node:path');
const { compile } = require('../../helpers/fixtures');
const { PAGES, ROOT, blocksOf, notesOf } = require('../../helpers/markdown');
const { needing, program, root } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { runSteps, stepsOf } = require('../../helpers/transcript');

describe('the examples in the docs', () => {
  const sandbox = useSandbox();
  for (const page of PAGES) {
    const blocks = blocksOf(page);
    const steps = blocks
      .filter(({ language, marks }) => language === 'console' && !marks.test)
      .flatMap(({ text, marks }) => stepsOf(text, marks));
    if (steps.length === 0) continue;
    const needs = notesOf(page, 'needs').map(([name, debianPackage]) => program(name, debianPackage));
    needing(...needs, ...(steps.some(({ asRoot }) => asRoot) ? [root] : [])).describe(page, () => {
      const programs = notesOf(page, 'program').map(([source, ...flags]) => compile(path.join(ROOT, source), flags));
      it('does what it shows', () => {
        fs.cpSync(path.join(ROOT, 'samples'), sandbox.path('samples'), { recursive: true });
        for (const built of programs) sandbox.copy(built);
        for (const { text, marks } of blocks) if (marks.file) sandbox.write(marks.file, text);
        for (const [name] of notesOf(page, 'library')) {
          sandbox.copy(sandbox.run('cc', [`-print-file-name=${name}`]).stdout.trim(), `libraries/${name}`);
          sandbox.env.LD_LIBRARY_PATH = sandbox.path('libraries');
        }
        runSteps(sandbox, steps);
      });
    });
  }
});
