const { expect } = require('chai');
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { compile } = require('../../helpers/fixtures');
const { needing, program, root } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { runTranscript } = require('../../helpers/transcript');

const ROOT = path.join(__dirname, '../../..');
const PAGE = path.join(ROOT, 'man/dprobes.8');
const ESCAPES = { '\\-': '-', '\\(aq': "'", '\\[u2026]': '…', '\\e': '\\' };

describe('dprobes(8)', () => {
  const sandbox = useSandbox();
  const shop = compile('../samples/programs/shop.c', ['-O1']);
  const text = fs.readFileSync(PAGE, 'utf8');

  needing(root).it('has examples that do what they show', () => {
    const examples = [...text.matchAll(/^\.EX\n([^]*?)^\.EE$/gm)].map(([, example]) =>
      example.replace(/\\(-|\(aq|\[u2026\]|e)/g, (escape) => ESCAPES[escape]),
    );
    expect(examples).to.have.length(3);
    fs.cpSync(path.join(ROOT, 'samples'), sandbox.path('samples'), { recursive: true });
    sandbox.copy(shop);
    runTranscript(sandbox, examples.join(''));
  });

  it('names every environment variable that the code reads', () => {
    const sources = fs.readdirSync(path.join(ROOT, 'src'), { recursive: true }).filter((name) => name.endsWith('.ts'));
    const code = sources.map((name) => fs.readFileSync(path.join(ROOT, 'src', name), 'utf8')).join();
    expect(text.match(/(?<=^\.B )DPROBES_\w+$/gm)).to.have.members([...new Set(code.match(/(?<=env\.)DPROBES_\w+/g))]);
  });

  needing(program('man', 'man-db')).it('renders with no warning, within 80 columns', () => {
    const env = { ...process.env, MANWIDTH: '80', LC_ALL: 'C.UTF-8' };
    const { stdout, stderr } = spawnSync('man', ['--warnings', '-l', PAGE], { env, encoding: 'utf8' });
    expect(stderr).to.equal('');
    expect(stdout.split('\n').filter((line) => line.length > 80)).to.eql([]);
  });
});
