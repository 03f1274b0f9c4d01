// The files in ppdf/ were written by the release that began each version. Never write them again.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const fc = require('fast-check');
const { UserError } = require('../../../dist/support/base/errors');
const { dump } = require('../../../dist/cli/dump');
const { readPpdf } = require('../../../dist/model/ppdf/read');
const { writePpdf } = require('../../../dist/model/ppdf/write');
const { VERSION } = require('../../../dist/model/ppdf/header');
const { link } = require('../../../dist/link/resolve/link');
const { compile } = require('../../helpers/fixtures');
const { words } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { resealed } = require('./sample');

const FOLDER = path.join(__dirname, '../../../ppdf');
const LAYOUT = '-Wl,--build-id=0x0123456789abcdef,-Ttext=0x401000,-Tdata=0x403000';

describe('the frozen PPDFs', () => {
  const sandbox = useSandbox();
  const app = compile('model/ppdf/frozen/app.S', ['-nostdlib', '-static', '-s', LAYOUT]);
  const valuesApp = compile(
    ['model/ppdf/frozen/values.S', 'model/ppdf/frozen/values.c'],
    ['-nostdlib', '-static', '-s', `${LAYOUT.replace('abcdef', 'abcdee')},--sort-section=name`],
  );
  const appOf = (name) => (/^version-[67]/.test(name) ? valuesApp : app);

  /** They name their module /proc/self/cwd/app. */
  function apply(name, ...options) {
    sandbox.copy(appOf(name), 'app');
    return sandbox.dprobes('--apply-ppdf', path.join(FOLDER, name), '--engine', 'process', ...options, '--', './app');
  }

  function recordsOf(name, expectedStatus, ...options) {
    const { status, stderr } = apply(name, '--json', '--log-to', 'log', ...options);
    expect(status, stderr).to.equal(expectedStatus);
    const records = sandbox.records('log');
    return { module: records.pop().summary.modules[0], records };
  }

  it('cover every version, and are written back byte for byte, in the lowest version that holds them', () => {
    const files = fs
      .readdirSync(FOLDER)
      .filter((name) => name.endsWith('.ppdf'))
      .map((name) => path.join(FOLDER, name));
    const versions = new Set(files.map((file) => fs.readFileSync(file).readUInt32LE(8)));
    expect([...versions]).to.have.members(Array.from({ length: VERSION }, (_, index) => index + 1));
    for (const file of files) expect(writePpdf(readPpdf(file)).equals(fs.readFileSync(file)), file).to.equal(true);
  });

  for (const name of ['version-2.ppdf', 'version-3.ppdf', 'version-6.ppdf']) {
    it(`give a clear error, or a dump and a plan, when ${name} is forged`, () => {
      const original = fs.readFileSync(path.join(FOLDER, name));
      const module = sandbox.copy(appOf(name), 'app');
      const edit = fc.tuple(fc.integer({ min: 48, max: original.length - 1 }), fc.oneof(fc.nat(4), fc.nat(255)));
      const outcomes = { refused: 0, linked: 0 };
      const property = fc.property(fc.array(edit, { minLength: 1, maxLength: 2 }), (edits) => {
        const bytes = Buffer.from(original);
        for (const [index, value] of edits) bytes[index] = value;
        const file = sandbox.write('a.ppdf', resealed(bytes));
        try {
          dump(file, true);
          const bound = readPpdf(file);
          for (const { program, binding } of [bound, ...(bound.units ?? [])].filter(
            (unit) => unit.program.module.type === 'user',
          )) {
            link(
              { program, binding: { ...binding, name: module } },
              { probes: [...program.probes.keys()], verifyOpcodes: true, maxProbes: 9 },
            );
          }
          outcomes.linked++;
        } catch (error) {
          if (!(error instanceof UserError)) throw error;
          outcomes.refused++;
        }
      });
      fc.assert(property, { seed: 1, numRuns: 500 });
      expect(Math.min(outcomes.refused, outcomes.linked)).to.be.above(80);
    });
  }

  it('of version 1 applies to the stripped program', () => {
    const { records, module } = recordsOf('version-1-app.ppdf', 42);
    expect(records.map(words)).to.deep.equal([
      [5, 10],
      [6, 12],
    ]);
    expect(module.local).to.deep.equal(['2']);
  });

  it('of version 2 runs its script', () => {
    expect(apply('version-2.ppdf').stdout).to.include('| sum 21');
  });

  it('of version 3 applies, and its group when that is asked for', () => {
    const { records, module } = recordsOf('version-3.ppdf', 42);
    expect(records.map(({ text }) => text)).to.deep.equal(['work(4) admin=1', 'done']);
    expect(module.probes.map(({ hits, overwritten }) => [hits, overwritten])).to.deep.equal([
      [2, 1],
      [1, 0],
    ]);
    expect(module.histograms.map(({ name }) => name)).to.deep.equal(['outer_ns']);
    // With outer skipped, only work(6) adds to the status.
    recordsOf('version-3.ppdf', 12, '--group', 'night');
  });

  // The program has no call-frame information that says where its stack ends, so each stack is marked as cut.
  it('of version 4 counts by stack', () => {
    const [{ elements }] = recordsOf('version-4.ppdf', 42).module.declared;
    expect(elements.map(({ keys, value }) => [...keys, value])).to.deep.equal([
      ['0x401032 0x401028 ?', '5'],
      ['0x401032 0x401011 ?', '1'],
    ]);
  });

  it('of version 5 runs its script', () => {
    expect(apply('version-5.ppdf').stdout).to.include('| 0x401032 0x401028 ? 5');
  });

  it('of version 6 shows values as their types, and a return after a tail call', () => {
    expect(recordsOf('version-6.ppdf', 42).records.map(({ text }) => text)).to.deep.equal([
      '1.75 {.price=1.25, .size=LARGE, .paid=true, .parts=[7, 8, 9]}',
      'dispatch gave 1',
    ]);
  });

  it('of version 7 runs a handler that nine places share', () => {
    expect(apply('version-7.ppdf').stdout.match(/(?<=\| ).*/g)).to.deep.equal([
      '{.price=1.25, .size=LARGE, .paid=true, .parts=[7, 8, 9]}',
      'step1 20',
      'step2 20',
      '3.75',
    ]);
  });
});
