const fs = require('node:fs');
const { expect } = require('chai');
const { UserError } = require('../../../dist/support/base/errors');
const { checkDestination } = require('../../../dist/output/sinks/open');
const { compile } = require('../../helpers/fixtures');
const { needing, program, root } = require('../../helpers/needs');
const { accountedSink, lent, numbered, numberOf, range, readLog, record } = require('../../helpers/records');
const { jsonLines, useSandbox } = require('../../helpers/sandbox');
const { logNumbers } = require('./probed');
const { eventsIn, numberInEvent } = require('./readers');

const NOBODY = 65534;

describe('--max-size', () => {
  const sandbox = useSandbox();
  const CAP = 64 << 10;
  const sizeOf = (names) => names.reduce((sum, name) => sum + fs.statSync(sandbox.path(name)).size, 0);

  /** The latest records are all there, and the report has the number of the others. */
  function expectAccounted(kept, count, reports) {
    const deleted = count - kept.length;
    expect(kept).to.eql(range(kept.length, deleted));
    expect(reports)
      .to.match(/has reached --max-size/)
      .and.include(`has deleted the oldest ${deleted} records`);
  }

  for (const target of ['FILE', 'COM1']) {
    it(`keeps the latest whole records of ${target} in two parts`, async () => {
      const sink = accountedSink(target, sandbox.path('log'), CAP);
      for (const first of range(10)) {
        await sink.send(lent(numbered(1000, { first: first * 1000 })));
        expect(sizeOf(fs.readdirSync(sandbox.dir))).to.be.at.most(CAP);
      }
      await sink.close();
      expect(sizeOf(['log.1'])).to.be.above(0.9 * (CAP / 2));
      const parts = ['log.1', 'log'].map((name) => readLog(fs.readFileSync(sandbox.path(name))));
      expect([sink.delivered, parts.flatMap(({ skipped }) => skipped)]).to.eql([10000, []]);
      expectAccounted(
        parts.flatMap(({ records }) => records.map(numberOf)),
        10000,
        sink.reports.join(),
      );
    });
  }

  needing(program('babeltrace2')).it('caps the trace of a probed program, which both readers open', () => {
    const stderr = logNumbers(sandbox, 5000, '--log-target', 'LTT', '--log-to', 'trace', '--max-size', '64K');
    expect(sizeOf(fs.readdirSync(sandbox.path('trace')).map((name) => `trace/${name}`))).to.be.within(CAP / 3, CAP);
    const kept = eventsIn(sandbox, 'trace').map(numberInEvent);
    expectAccounted(kept, 5000, stderr);
    const decoded = jsonLines(sandbox.ok('--decode', 'trace', '--json'));
    expect(decoded.map(({ data }) => Buffer.from(data, 'hex').readUInt32LE())).to.eql(kept);
  });

  it('drops only a record that no part could hold', async () => {
    const sink = accountedSink('FILE', sandbox.path('log'), 4096);
    sink.write([...numbered(1), record({ data: Buffer.alloc(1000) }), ...numbered(1, { first: 1 })]);
    await sink.close();
    expect([readLog(sandbox.read('log')).records.map(numberOf), sink.lost]).to.eql([[0, 1], 1]);
    expect(sink.reports.join()).to.match(/larger than half of --max-size/);
  });

  it('is refused for what is no file', () => {
    for (const [target, path] of [
      ['FILE', '-'],
      ['FILE', '/dev/null'],
      ['EVL', sandbox.path('socket')],
    ]) {
      expect(() => checkDestination({ target, path, maxSize: CAP })).to.throw(UserError, /is for a file or a trace/);
    }
  });
});

describe('a trap at the path of a log', () => {
  const sandbox = useSandbox();
  const swapper = compile('output/sinks/fixtures/swapper.c');
  const receiver = compile('output/sinks/fixtures/receiver.c');
  beforeEach(() => sandbox.write('victim', 'precious'));

  const plant = (name, target = 'victim') => fs.symlinkSync(sandbox.path(target), sandbox.path(name));

  function expectRefusal(target, name, cause, maxSize) {
    const before = fs.readdirSync(sandbox.dir, { recursive: true });
    expect(() => checkDestination({ target, path: sandbox.path(name), maxSize })).to.throw(UserError, cause);
    expect(() => accountedSink(target, sandbox.path(name), maxSize)).to.throw(UserError, cause);
    expect([fs.readdirSync(sandbox.dir, { recursive: true }), sandbox.read('victim')]).to.eql([before, 'precious']);
  }

  it('is refused at the rotated name, in a directory and in a trace', async () => {
    plant('log.1');
    expectRefusal('FILE', 'log', /log\.1 is a symbolic link/, 4096);
    plant('dprobes.log');
    expectRefusal('FILE', '.', /dprobes\.log is a symbolic link/);
    await accountedSink('LTT', sandbox.path('trace')).close();
    plant('trace/stream_1');
    expectRefusal('LTT', 'trace', /symbolic link stream_1/);
    fs.mkdirSync(sandbox.path('other'));
    sandbox.run('mkfifo', ['other/metadata']);
    expectRefusal('LTT', 'other', /another kind/);
    expectRefusal('FILE', 'no/log', /no such file or directory/);
  });

  it('is not followed when it is laid later', async () => {
    const sink = accountedSink('FILE', sandbox.path('log'), 4096);
    plant('log.1');
    await sink.send(numbered(30));
    expect(fs.lstatSync(sandbox.path('log.1')).isFile()).to.equal(true);
    fs.rmSync(sandbox.path('log'));
    plant('log');
    sink.write(numbered(100));
    await sink.close();
    expect(sandbox.read('victim')).to.equal('precious');
    expect(sink.lost)
      .to.equal(130 - sink.delivered)
      .and.be.above(50);
    expect(sink.reports.join()).to.match(/being dropped: log is a symbolic link/);
  });

  needing(root).it("is refused as another user's link on the way, or their file in a shared directory", () => {
    fs.mkdirSync(sandbox.path('real'));
    plant('theirs', 'real');
    fs.lchownSync(sandbox.path('theirs'), NOBODY, NOBODY);
    plant('ours', 'theirs');
    for (const name of ['theirs/log', 'ours/log'])
      expectRefusal('FILE', name, /theirs is another user's symbolic link/);
    expectRefusal('LTT', 'theirs/trace', /another user's symbolic link/);
    fs.chmodSync(sandbox.path('real'), 0o1777);
    fs.chownSync(sandbox.write('real/log', ''), NOBODY, NOBODY);
    expectRefusal('FILE', 'real/log', /belongs to another user/);
  });

  it('is refused as links that lead in a circle', () => {
    plant('one', 'two');
    plant('two', 'one');
    expect(() => accountedSink('LTT', sandbox.path('one/trace'))).to.throw(UserError, /leads in a circle/);
  });

  for (const target of ['FILE', 'LTT']) {
    needing(root).it(`is not followed when it is swapped in between the check and the use, for ${target}`, async () => {
      for (const folder of ['logs', 'private']) fs.mkdirSync(sandbox.path(folder));
      plant('theirs', 'private');
      fs.lchownSync(sandbox.path('theirs'), NOBODY, NOBODY);
      await sandbox.start(swapper, ['logs', 'theirs']).line(/ready/);
      const outcomes = { opened: 0, refused: 0 };
      for (let round = 0; Math.min(outcomes.opened, outcomes.refused) < 50; round++) {
        try {
          await accountedSink(target, sandbox.path(`logs/${round}`)).close();
          outcomes.opened++;
        } catch (error) {
          expect(error.message).to.match(/another user's symbolic link/);
          outcomes.refused++;
        }
      }
      expect(fs.readdirSync(sandbox.path('private'))).to.eql([]);
    });
  }

  needing(root).it("is not followed as another user's link in the place of a FIFO or a socket", async () => {
    sandbox.run('mkfifo', ['fifo', 'their-fifo']);
    const reader = fs.openSync(sandbox.path('their-fifo'), fs.constants.O_RDWR);
    await sandbox.start(receiver, [sandbox.path('their-socket')]).line(/ready/);
    const sinks = {
      fifo: accountedSink('FILE', sandbox.path('fifo')),
      socket: accountedSink('EVL', sandbox.path('socket')),
    };
    for (const [name, sink] of Object.entries(sinks)) {
      fs.rmSync(sandbox.path(name), { force: true });
      plant(name, `their-${name}`);
      fs.lchownSync(sandbox.path(name), NOBODY, NOBODY);
      sink.write(numbered(1));
      await sink.close();
      expect([sink.lost, sink.delivered], name).to.eql([1, 0]);
      expect(sink.reports.join()).to.include(`${name} is a symbolic link`);
    }
    fs.closeSync(reader);
  });
});
