const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { HELP } = require('../../dist/cli/stap/help');
const { limitsOf } = require('../../dist/stap/limits');
const { needing, program } = require('../support/needs');
const { aliases, functions } = require('../tapset/library');

const PAGE = path.join(__dirname, '../../man/dprobes-stap.1');

const section = (title) =>
  fs
    .readFileSync(PAGE, 'utf8')
    .split('\n.SH ')
    .find((text) => text.startsWith(`${title}\n`));

/** The names in a section's paragraphs, after its introduction. */
const listedIn = (title) =>
  section(title)
    .replace(/^[^]*?^\.[PT]P$/m, '')
    .replace(/^\..*/gm, '')
    .match(/[\w.]+/g);

const namesOf = (definitions) => [...new Set(definitions.map(({ name }) => name))];

describe('dprobes-stap(1)', () => {
  it('lists every function of the library, and no other', () => {
    expect(listedIn('FUNCTIONS')).to.have.members(namesOf(functions()));
  });

  it('lists every alias, and no other', () => {
    expect(listedIn('ALIASES')).to.have.members(namesOf(aliases()));
  });

  it('has every option that -h shows', () => {
    const named = (text) => [...new Set(text.match(/(?<![\w-])--?[a-zA-Z][a-z-]*/g))];
    expect(named(section('OPTIONS').replaceAll('\\-', '-').replace(/\\f./g, ' '))).to.have.members(named(HELP));
  });

  it('states the limits that the code has', () => {
    const rows = [...section('LIMITS').matchAll(/^(\w+)\t(\d+)/gm)].map(([, name, value]) => [name, Number(value)]);
    expect(Object.fromEntries(rows)).to.eql(limitsOf(new Map()));
  });

  needing(program('man', 'man-db')).it('renders with no warning, within 80 columns', () => {
    const env = { ...process.env, MANWIDTH: '80', LC_ALL: 'C.UTF-8' };
    const { stdout, stderr } = spawnSync('man', ['--warnings', '-l', PAGE], { env, encoding: 'utf8' });
    expect(stderr).to.equal('');
    expect(stdout.split('\n').filter((line) => line.length > 80)).to.eql([]);
  });
});
