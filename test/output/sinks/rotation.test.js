const fs = require('node:fs');
const { gunzipSync } = require('node:zlib');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, program, root } = require('../../helpers/needs');
const { probesOf, rpn, until } = require('../../helpers/probing');
const { accountedSink, numbered, numberOf, range, readLog } = require('../../helpers/records');
const { DPROBES, useSandbox } = require('../../helpers/sandbox');
const { countersIn } = require('./probed');

const LOG = 'logs/r.log';
const POOL_THREADS = 4;
/** gzip has read a write that the rename overtook. */
const GREW_UNDER_GZIP = /.*Compressing program wrote.*\ngzip: stdin: file size changed while zipping\n/;

needing(program('logrotate')).describe('a log that is rotated', () => {
  const sandbox = useSandbox();
  const paced = compile('output/sinks/fixtures/paced.c', ['-O1', '-g']);
  beforeEach(() => fs.mkdirSync(sandbox.path('logs'), { mode: 0o700 }));

  function rotate(directives) {
    const rules = sandbox.write('rules', `${sandbox.path(LOG)} {\nrotate 99\n${directives.join('\n')}\n}\n`);
    fs.chmodSync(rules, 0o600);
    const env = { PATH: `${process.env.PATH}:/usr/sbin` };
    const { status, stderr } = sandbox.run('logrotate', ['--force', '--state', 'status', rules], { env });
    expect({ status, stderr: stderr.replace(GREW_UNDER_GZIP, '') }).to.eql({ status: 0, stderr: '' });
  }

  /** All its parts, the oldest first. */
  function everything() {
    const age = (name) => Number(/\d+/.exec(name) ?? 0);
    const names = fs.readdirSync(sandbox.path('logs')).sort((a, b) => age(b) - age(a));
    const parts = names.map((name) => [name, fs.readFileSync(sandbox.path(`logs/${name}`))]);
    return parts.map(([name, bytes]) => (name.endsWith('.gz') ? gunzipSync(bytes) : bytes)).join('');
  }

  describe('while records flow, has each of them once', () => {
    const hasRecords = () => fs.statSync(sandbox.path(LOG), { throwIfNoEntry: false })?.size > 0;
    const probeFile = (app) =>
      sandbox.write('a.rpn', rpn({ name: app }, ['work', 'format = "number %d"', 'push arg, 1', 'log 1']));

    /** Gives the number of calls. */
    async function rotateUnder(run) {
      for (const way of [...Array(3).fill(['create', 'copytruncate']).flat(), 'nocreate']) {
        await until(hasRecords);
        rotate([way, 'compress']);
      }
      await until(hasRecords);
      expect(await run.finish()).to.equal(0);
      return Number((await run.line(/^calls/)).split(' ')[1]);
    }

    function expectNumbers(count) {
      const numbers = [...everything().matchAll(/number (\d+)$/gm)].map((match) => Number(match[1]));
      expect([numbers.length, numbers.findIndex((number, index) => number !== index)]).to.eql([count, -1]);
    }

    needing(root).it('from the daemon', async () => {
      const app = sandbox.copy(paced, 'app');
      sandbox.ok('--insert', probeFile(app), '--log-to', LOG);
      const calls = await rotateUnder(sandbox.start(app));
      expect(probesOf(sandbox)[0]).to.include({ records: calls, dropped: 0 });
      expectNumbers(calls);
      expect(sandbox.read('state/daemon.log')).to.equal('');
    });

    it('from a scoped run', async () => {
      const app = sandbox.copy(paced, 'app');
      expectNumbers(await rotateUnder(sandbox.startDprobes('--insert', probeFile(app), '--log-to', LOG, '--', app)));
    });

    it("from a script's -o", async () => {
      const app = sandbox.copy(paced, 'app');
      const script = 'probe process.function("work") { printf("number %d\\n", long_arg(1)) }';
      expectNumbers(await rotateUnder(sandbox.startStap('-e', script, '-o', LOG, '-c', app)));
    });
  });

  describe('between two records', () => {
    let sink;
    beforeEach(() => {
      sink = accountedSink('FILE', sandbox.path(LOG));
      return sink.send(numbered(1));
    });

    async function expectRecords(count) {
      await sink.close();
      expect(readLog(everything()).records.map(numberOf)).to.eql(range(count));
      expect([sink.delivered, sink.lost, sink.reports]).to.eql([count, 0, []]);
    }

    /** Holds up Node's threads, so that the action falls between the sink's look at the file and its write. */
    async function writeAfter(action) {
      sandbox.run('mkfifo', ['gate']);
      const waiting = range(POOL_THREADS).map(() => fs.promises.open(sandbox.path('gate'), 'r'));
      sink.write(numbered(1, { first: 1 }));
      try {
        action();
      } finally {
        const gate = fs.openSync(sandbox.path('gate'), 'w');
        for (const handle of await Promise.all(waiting)) await handle.close();
        fs.closeSync(gate);
      }
    }

    /** The first half of `copytruncate`, which logrotate cannot be stopped after. Gives the second. */
    function copyLog() {
      const log = fs.openSync(sandbox.path(LOG), 'r+');
      const copy = fs.openSync(sandbox.path(`${LOG}.1`), 'wx');
      fs.writeSync(copy, fs.readFileSync(log));
      return () => {
        fs.ftruncateSync(log);
        for (const fd of [log, copy]) fs.closeSync(fd);
      };
    }

    for (const directives of [['create', 'compress'], ['create'], ['nocreate', 'compress'], ['copytruncate']]) {
      it(`keeps once a write that "${directives.join(' ')}" overtakes`, async () => {
        await writeAfter(() => rotate(directives));
        await expectRecords(2);
      });
    }

    it('repeats a write that falls between a copy and the emptying', async () => {
      let empty;
      await writeAfter(() => (empty = copyLog()));
      await until(() => fs.statSync(sandbox.path(LOG)).size > fs.statSync(sandbox.path(`${LOG}.1`)).size);
      empty();
      await expectRecords(2);
    });

    it('holds records back while it is being copied, but not for a mere reader', async () => {
      const reader = fs.openSync(sandbox.path(LOG), 'r');
      await sink.send(numbered(1, { first: 1 }));
      fs.closeSync(reader);
      const empty = copyLog();
      sink.write(numbered(1, { first: 2 }));
      await fs.promises.stat(sandbox.path(LOG));
      expect(readLog(sandbox.read(LOG)).records).to.have.length(2);
      empty();
      await expectRecords(3);
    });

    it('is made again at once if it is deleted', async () => {
      fs.rmSync(sandbox.path(LOG));
      await sink.send(numbered(1, { first: 1 }));
      await sink.close();
      expect(readLog(sandbox.read(LOG)).records.map(numberOf)).to.eql([1]);
    });

    it('counts records as dropped while its folder is gone', async () => {
      fs.rmSync(sandbox.path('logs'), { recursive: true });
      await sink.send(numbered(3));
      await sink.close();
      expect([sink.delivered, sink.lost]).to.eql([1, 3]);
    });

    it('is warned of if it is emptied with no copy in sight', async () => {
      fs.mkdirSync(sandbox.path('old'), { mode: 0o700 });
      rotate(['copytruncate', `olddir ${sandbox.path('old')}`]);
      await sink.send(numbered(1));
      await sink.close();
      expect(sink.reports.join()).to.match(/r\.log was emptied, and a copy of it may lack the last records/);
    });
  });
});

describe('standard output whose file is deleted', () => {
  const sandbox = useSandbox();
  const caller = compile('output/sinks/fixtures/caller.c', ['-O1', '-g']);

  it('has its records counted as dropped', () => {
    const app = sandbox.copy(caller, 'app');
    sandbox.write('a.rpn', rpn({ name: app }, ['work']));
    const run = `"${process.execPath}" "${DPROBES}" --insert a.rpn --json -- sh -c 'rm out; ./app 5' >out`;
    const { stderr } = sandbox.run('sh', ['-c', run]);
    expect(stderr).to.include('are being dropped: its file has been deleted');
    expect(countersIn(stderr)).to.eql({ hits: 5, records: 0, dropped: 5 });
  });
});
