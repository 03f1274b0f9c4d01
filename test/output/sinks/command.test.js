const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, program } = require('../../helpers/needs');
const { range } = require('../../helpers/records');
const { jsonLines, useSandbox } = require('../../helpers/sandbox');
const { countersIn, logNumbers, numberingRun } = require('./probed');
const { eventsIn, numberInEvent } = require('./readers');

describe("a probed program's records", () => {
  const sandbox = useSandbox();
  const terminal = compile('output/sinks/fixtures/terminal.c');

  needing(program('babeltrace2')).it('are read back by babeltrace2, 100,000 in order', () => {
    logNumbers(sandbox, 100000, '--log-target', 'LTT', '--log-to', 'trace');
    const numbers = eventsIn(sandbox, 'trace').map(numberInEvent);
    expect([numbers.length, numbers.findIndex((number, index) => number !== index)]).to.eql([100000, -1]);
  });

  it('are decoded from frames, with a word about noise', () => {
    sandbox.write('frames', 'noise');
    logNumbers(sandbox, 3, '--log-target', 'COM1', '--log-to', 'frames', '--log', 'procname');
    const { status, stdout, stderr } = sandbox.dprobes('--decode', 'frames', '--json');
    expect([status, stderr]).to.eql([0, 'dprobes: frames, offset 0: skipped 5 bytes of noise or of a cut frame\n']);
    expect(jsonLines(stdout).map(({ procname, items }) => ({ procname, items }))).to.eql(
      range(3).map((number) => ({ procname: 'caller', items: [{ type: 'raw', data: `0${number}00000000000000` }] })),
    );
  });

  it('are missed by name in a file that has none', () => {
    const { status, stderr } = sandbox.dprobes('--decode', sandbox.write('other', 'no records\n'));
    expect(status).to.equal(1);
    expect(stderr).to.match(/other has no whole record/);
  });

  for (const [fault, options, cause] of [
    ['a full disk', ['--log-to', '/dev/full'], 'no space left on device'],
    ['an absent receiver', ['--log-target', 'EVL', '--log-to', 'socket'], 'nothing is listening'],
  ]) {
    it(`are counted as dropped with ${fault}`, () => {
      const stderr = logNumbers(sandbox, 500, '--json', ...options);
      expect(countersIn(stderr)).to.eql({ hits: 500, records: 0, dropped: 500 });
      expect(stderr.split(cause)).to.have.length(2);
    });
  }

  it('are counted as dropped on a stalled line, which does not hold up the program', async () => {
    const line = await sandbox.start(terminal, ['capture']).line();
    const run = sandbox.startDprobes(
      ...numberingRun(sandbox, 5000, '--json', '--log-target', 'COM1', '--log-to', line),
    );
    await run.line(/^done$/);
    await run.line(/taken nothing/, 'stderr');
    const { hits, records, dropped } = countersIn(await run.line(/summary/, 'stderr'));
    expect([hits, records + dropped, await run.ended]).to.eql([5000, 5000, 0]);
    expect(dropped).to.be.above(0);
  });
});
