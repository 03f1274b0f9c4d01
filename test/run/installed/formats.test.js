// The files under formats/ were written by the release that brought each format, and must never change.
const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { createRing } = require('../../../dist/engine/kernel/ring');
const { createAnswersMap } = require('../../../dist/engine/kernel/start-hold');
const { createStatusMap } = require('../../../dist/engine/kernel/status');
const { createVariablesMap } = require('../../../dist/engine/kernel/variables');
const { readPpdf } = require('../../../dist/model/ppdf/read');
const { writePpdf } = require('../../../dist/model/ppdf/write');
const { StateDirectory } = require('../../../dist/run/installed/state/directory');
const { FORMAT_VERSION } = require('../../../dist/run/installed/state/files');
const { Pin, ensureMap } = require('../../../dist/run/installed/state/pins');
const { needing, root } = require('../../helpers/needs');
const { leftovers, probesOf, words, workers } = require('../../helpers/probing');
const { jsonLines, useSandbox } = require('../../helpers/sandbox');

const FROZEN = path.join(__dirname, 'formats');

needing(root).describe('the files of a state directory', () => {
  const sandbox = useSandbox();
  const built = workers();
  let directory;
  beforeEach(() => {
    directory = new StateDirectory('default', sandbox.stateDir);
    directory.create();
  });

  const frozen = (name) => fs.readFileSync(path.join(FROZEN, name), 'utf8').replaceAll('/srv/', `${sandbox.dir}/`);

  /** Moves the files from /srv to the sandbox, and gives them what cannot be frozen: maps, and time. */
  function thaw(format) {
    const app = sandbox.copy(built, 'app');
    const registry = JSON.parse(frozen(`${format}/programs.json`));
    registry.endsAt &&= Date.now() + 3_600_000;
    const [program] = registry.programs;
    directory.mount();
    ensureMap(directory, Pin.ring, createRing);
    if (format >= 3) ensureMap(directory, Pin.starts, createAnswersMap);
    for (const name of [Pin.globals, Pin.locals(program)]) ensureMap(directory, name, () => createVariablesMap('test'));
    for (const part of program.parts) {
      const bound = readPpdf(path.join(FROZEN, `${format}/parts/${part.id}.ppdf`));
      sandbox.write(`state/parts/${part.id}.ppdf`, writePpdf({ ...bound, binding: { ...bound.binding, name: app } }));
      ensureMap(directory, Pin.status(part), () => createStatusMap(part.capacity));
      for (const attachment of part.attachments) attachment.programIds = [];
    }
    sandbox.write('state/programs.json', JSON.stringify(registry));
    return app;
  }

  it('are frozen in every format', () => {
    expect(fs.readdirSync(FROZEN).map(Number)).to.eql(Array.from({ length: FORMAT_VERSION }, (_, index) => index + 1));
  });

  for (const [format, hits] of [
    [1, { work: 2, other: 1, third: 1 }],
    [2, { work: 2, third: 1 }],
    [3, { work: 2, 'third%return': 1 }],
  ]) {
    it(`of format ${format} are opened, and their probes applied as they were asked for`, () => {
      const app = thaw(format);
      expect(sandbox.dprobes('--query')).to.include({ status: 0, stderr: '' });
      const { pid } = sandbox.run(app, ['1', '2']);
      expect(Object.fromEntries(probesOf(sandbox).map((probe) => [probe.location, probe.hits]))).to.eql(hits);
      const [{ local, histograms }] = sandbox.json('--getvars').modules;
      expect([local, histograms?.[0].name]).to.eql([['2'], format === 2 ? 'sizes' : undefined]);
      expect(JSON.parse(sandbox.read('state/programs.json')).version).to.equal(FORMAT_VERSION);
      sandbox.ok('--remove', '--all');
      expect(sandbox.records('log').map((record) => [record.pid, ...words(record)])).to.eql([
        [pid, 0],
        [pid, 1],
      ]);
      expect(leftovers(sandbox)).to.eql([]);
    });
  }

  it('of a set that ended in format 2 are bundled', () => {
    sandbox.write('state/ended.json', frozen('2/ended.json'));
    sandbox.write('log', '{"major":0,"minor":0,"cpu":0,"data":"01"}\n');
    sandbox.ok('--bundle', 'bundle');
    expect(jsonLines(sandbox.ok('--decode', 'bundle', '--json')).filter(({ data }) => data === '01')).to.have.length(1);
    expect(sandbox.run('tar', ['-xOf', 'bundle']).stdout)
      .to.include('6.1.0')
      .and.match(/"hits": ?2/);
  });

  it('of a newer format are refused, and left alone', () => {
    thaw(2);
    const text = sandbox.read('state/programs.json');
    sandbox.write('state/programs.json', '{"version":99}');
    for (const args of [['--query'], ['--remove', '--all']]) {
      expect(sandbox.dprobes(...args).stderr).to.include('is of format 99, from a newer dprobes');
    }
    expect(sandbox.read('state/programs.json')).to.equal('{"version":99}');
    sandbox.write('state/programs.json', text);
  });
});
