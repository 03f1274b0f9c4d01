const { spawnSync } = require('node:child_process');
const { expect } = require('chai');
const { HELP } = require('../../../dist/cli/stap/help');
const { DATA_RANGES, MAX_BUCKETS } = require('../../../dist/model/program/data');
const { MAX_INSTRUCTIONS } = require('../../../dist/model/program/machine');
const { BOUNDS } = require('../../../dist/lang/tree/bounds');
const { MAX_SLOTS } = require('../../../dist/lang/tree/generate/code');
const { limitsOf } = require('../../../dist/lang/tree/limits');
const { needing, program } = require('../../helpers/needs');
const { aliases, functions } = require('../../lang/tapset/library');
const { PAGE, describeExamples, section } = require('./script-page');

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

  it('states how large a script may be', () => {
    const stated = section('SIZE OF A SCRIPT')
      .match(/^\d+(?=\t)/gm)
      .map(Number);
    const [elements, steps] = [Number(DATA_RANGES.size[1]), MAX_BUCKETS - 3];
    expect(stated).to.eql([...Object.values(BOUNDS), MAX_SLOTS, MAX_INSTRUCTIONS, elements, steps]);
  });

  describeExamples('$');

  needing(program('man', 'man-db')).it('renders with no warning, within 80 columns', () => {
    const env = { ...process.env, MANWIDTH: '80', LC_ALL: 'C.UTF-8' };
    const { stdout, stderr } = spawnSync('man', ['--warnings', '-l', PAGE], { env, encoding: 'utf8' });
    expect(stderr).to.equal('');
    expect(stdout.split('\n').filter((line) => line.length > 80)).to.eql([]);
  });
});
