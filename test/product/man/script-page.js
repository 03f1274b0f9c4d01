// dprobes-stap(1) and its examples.
const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { compile } = require('../../helpers/fixtures');
const { useSandbox } = require('../../helpers/sandbox');
const { runSteps } = require('../../helpers/transcript');

const PAGE = path.join(__dirname, '../../../man/dprobes-stap.1');

const section = (title) =>
  fs
    .readFileSync(PAGE, 'utf8')
    .split('\n.SH ')
    .find((text) => text.startsWith(`${title}\n`));

/** Each is a command, whose further lines are indented, and what it prints. */
function examples() {
  return [...fs.readFileSync(PAGE, 'utf8').matchAll(/^\.EX\n([^]*?)^\.EE/gm)].map(([, roff]) => {
    const text = roff.replaceAll('\\-', '-').replaceAll('\\&', '').replaceAll('\\[u2026]', '…');
    const [, prompt, command, shown] = /^([$#]) (.*(?:\n {4}.*)*)\n([^]+)$/.exec(text);
    return { prompt, command, shown };
  });
}

/** Those with the prompt `#` probe the kernel. */
function describeExamples(prompt) {
  describe(`has examples with the prompt ${prompt}`, () => {
    const shop = compile('../samples/programs/shop.c', ['-g']);
    const sandbox = useSandbox();

    it('that print what it shows', () => {
      const steps = examples().filter((each) => each.prompt === prompt);
      expect(steps).not.to.eql([]);
      sandbox.copy(shop);
      fs.symlinkSync(path.join(__dirname, '../../../samples'), sandbox.path('samples'));
      runSteps(sandbox, steps);
    });
  });
}

module.exports = { PAGE, section, describeExamples };
