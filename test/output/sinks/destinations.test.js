const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const { text } = require('node:stream/consumers');
const { expect } = require('chai');
const { UserError } = require('../../../dist/support/base/errors');
const { formatRecord } = require('../../../dist/output/sinks/format');
const { compile } = require('../../helpers/fixtures');
const { FULL, accountedSink, numbered, numberOf, range, readLog, record, until } = require('../../helpers/records');
const { jsonLines, useSandbox } = require('../../helpers/sandbox');

const WRITER = require.resolve('./fixtures/writer');
const numbersIn = (log) => readLog(log).records.map(numberOf);

describe('logging to a file', () => {
  const sandbox = useSandbox();

  it('appends records of several origins and a last line, to a file that only its owner reads', async () => {
    const records = [record(FULL), record({}, { json: true }), record({ data: Buffer.of(1) }, { unformatted: true })];
    for (const target of ['FILE', 'KLOG']) {
      const sink = accountedSink(target, sandbox.path('log'));
      sink.write(records);
      sink.writeLine('last');
      await sink.close();
      expect(sink.delivered).to.equal(records.length);
    }
    expect(sandbox.read('log')).to.equal(`${records.map(formatRecord).join('')}last\n`.repeat(2));
    expect(fs.statSync(sandbox.path('log')).mode & 0o777).to.equal(0o600);
  });

  it('makes dprobes.log in a directory, and again after it is rotated', async () => {
    const sink = accountedSink('FILE', sandbox.dir);
    await sink.send(numbered(1));
    fs.renameSync(sandbox.path('dprobes.log'), sandbox.path('old'));
    let next = 1;
    await until(() => sink.write(numbered(1, { first: next++ })) ?? fs.existsSync(sandbox.path('dprobes.log')));
    await sink.close();
    expect(numbersIn(sandbox.read('old') + sandbox.read('dprobes.log'))).to.eql(range(next));
  });

  it('does not take a pause of its own process for a stalled disk', async () => {
    const sink = accountedSink('FILE', sandbox.path('log'));
    sink.write(numbered(1));
    const later = performance.now.bind(performance);
    performance.now = () => later() + 60_000;
    await sink.close().finally(() => delete performance.now);
    expect(sink.delivered).to.equal(1);
  });

  it('leaves no half record when the file can take no more', () => {
    const limited = [
      '-c',
      'ulimit -f 3; exec "$@"',
      'sh',
      process.execPath,
      WRITER,
      'FILE',
      sandbox.path('log'),
      '100',
    ];
    const { delivered, lost, reports } = jsonLines(sandbox.run('sh', limited).stderr)[1];
    expect(sandbox.records('log')).to.have.length(delivered);
    expect([delivered, lost]).to.eql([27, 73]);
    expect(reports[0]).to.match(/are being dropped: file too large/);
  });

  it('counts what a full device refuses, and says so once', async () => {
    const sink = accountedSink('FILE', '/dev/full');
    await sink.send(numbered(3));
    await sink.send(numbered(2));
    await sink.close();
    expect(sink.lost).to.equal(5);
    expect(sink.reports).to.eql(['records for /dev/full are being dropped: no space left on device']);
  });

  it('reports a line that has no place among frames', async () => {
    const sink = accountedSink('COM2', sandbox.path('frames'));
    sink.writeLine('last');
    await sink.close();
    expect([sink.reports, sandbox.read('frames')]).to.eql([['last'], '']);
  });

  it('refuses what can never work, and harms nothing', () => {
    const victim = sandbox.write('victim', 'precious');
    sandbox.write('used/notes', '');
    fs.symlinkSync(victim, sandbox.path('planted'));
    fs.symlinkSync(sandbox.path('unborn'), sandbox.path('dangling'));
    for (const [target, name, cause] of [
      ['FILE', 'planted', /symbolic link/],
      ['COM1', 'dangling', /symbolic link/],
      ['FILE', 'no/such/log', /no such file or directory/],
      ['FILE', 'victim/log', /not a directory/],
      ['LTT', 'victim', /is a directory; name one/],
      ['LTT', '.', /holds the symbolic link/],
      ['LTT', 'used', /would spoil a trace/],
      ['EVL', 'victim', /needs the socket/],
      ['EVL', 'x'.repeat(120), /107 bytes/],
    ]) {
      expect(() => accountedSink(target, sandbox.path(name)), name).to.throw(UserError, cause);
    }
    expect(fs.readdirSync(sandbox.dir)).to.have.members(['victim', 'planted', 'dangling', 'used']);
    expect(sandbox.read('victim')).to.equal('precious');
  });
});

describe('logging to a FIFO', () => {
  const sandbox = useSandbox();
  beforeEach(() => sandbox.run('mkfifo', ['fifo']));

  /** Opens the FIFO, and reads it only when told. */
  async function startReader() {
    const reader = sandbox.start('sh', ['-c', 'exec 3<>fifo; echo ready; read go; exec cat <&3 >>out']);
    await reader.line(/ready/);
    sandbox.write('out', '');
    return reader;
  }

  it('loses records only while there is no reader, and none to a slow one', async () => {
    const sink = accountedSink('FILE', sandbox.path('fifo'));
    await sink.send(numbered(2));
    expect(sink.lost).to.equal(2);
    expect(sink.reports).to.eql([`records for ${sandbox.path('fifo')} are being dropped: nothing is reading it`]);

    const reader = await startReader();
    expect(sink.receivers()).to.eql([reader.pid]);
    const records = numbered(5000);
    sink.write(records);
    expect(sink.delivered).to.be.within(1, 4999);
    reader.send();
    await sink.close();
    const expected = records.map(formatRecord).join('');
    await until(() => sandbox.read('out').length >= expected.length);
    expect(sandbox.read('out')).to.equal(expected);
    expect(sink.lost).to.equal(2);
  });

  it('does not follow a link that takes its place', async () => {
    const sink = accountedSink('FILE', sandbox.path('fifo'));
    fs.rmSync(sandbox.path('fifo'));
    fs.symlinkSync(sandbox.write('victim', 'precious'), sandbox.path('fifo'));
    sink.write(numbered(1));
    await sink.close();
    expect([sink.lost, sandbox.read('victim')]).to.eql([1, 'precious']);
  });

  it('bounds its queue, and settles all of it once when the reader dies', async () => {
    const reader = await startReader();
    const sink = accountedSink('FILE', sandbox.path('fifo'));
    const large = record({ data: Buffer.alloc(65535) });
    sink.write(Array(1500).fill(large));
    expect((1500 - sink.lost) * 65535).to.be.within(40 << 20, 64 << 20);
    expect(sink.reports).to.have.length(1);
    reader.child.kill();
    await sink.close();
    expect([sink.delivered, sink.lost]).to.eql([0, 1500]);
  });
});

describe('logging to standard output', () => {
  const sandbox = useSandbox();
  const writer = (path) => `"${process.execPath}" "${WRITER}" FILE ${path} 20000`;

  function expectAll(stdout, stderr) {
    expect(jsonLines(stderr)).to.eql([{ flagsKept: true }, { delivered: 20000, lost: 0, reports: [] }]);
    expect(numbersIn(stdout)).to.eql(range(20000));
    expect(stdout.endsWith('"}\n{"summary":{}}\n')).to.equal(true);
  }

  for (const [kind, command] of [
    ['a socket', writer('-')],
    ['a socket named /dev/stdout', writer('/dev/stdout')],
    ['a pipe', `${writer('-')} | cat`],
    ['a file that others write to', `{ echo first; ${writer('-')}; } >out; grep -qx first out && cat out`],
  ]) {
    it(`delivers all to ${kind}, and leaves its flags alone`, () => {
      const { stdout, stderr } = sandbox.run('sh', ['-c', command]);
      expectAll(stdout, stderr);
    });
  }

  it('goes on while nobody reads', async () => {
    const child = spawn('sh', ['-c', `${writer('-')} | { read go <&3; cat; }`], { stdio: Array(4).fill('pipe') });
    await once(child.stderr, 'readable');
    child.stdio[3].end('\n');
    expectAll(...(await Promise.all([text(child.stdout), text(child.stderr)])));
  });

  it('counts what follows a closed pipe', () => {
    const { delivered, lost, reports } = jsonLines(sandbox.run('sh', ['-c', `${writer('-')} | head -1`]).stderr)[1];
    expect(lost)
      .to.be.above(0)
      .and.equal(20000 - delivered);
    expect(reports).to.eql(['records for standard output are being dropped: broken pipe', '{"summary":{}}']);
  });
});

describe('logging to a stream socket', () => {
  const sandbox = useSandbox();

  it('delivers all, in order', async () => {
    const server = net.createServer().listen(sandbox.path('socket'));
    await once(server, 'listening');
    const received = once(server, 'connection').then(([socket]) => text(socket));
    const sink = accountedSink('FILE', sandbox.path('socket'));
    sink.write(numbered(10000));
    await sink.close();
    const log = await received;
    server.close();
    expect(numbersIn(log)).to.eql(range(10000));
  });
});

describe('logging to a terminal line', () => {
  const sandbox = useSandbox();
  const terminal = compile('output/sinks/fixtures/terminal.c');

  it('sends raw frames, gives up on a stalled line, and recovers', async () => {
    const line = sandbox.start(terminal, ['capture']);
    const sink = accountedSink('COM1', await line.line());
    await sink.send(numbered(10000));
    const sent = sink.delivered;
    expect(sink.lost)
      .to.equal(10000 - sent)
      .and.be.above(0);
    expect(sink.reports).to.have.length(1);
    expect(sink.reports[0]).to.match(/taken nothing for 5 seconds/);

    const captured = () => numbersIn(fs.readFileSync(sandbox.path('capture')));
    line.send();
    await until(() => captured().length === sent);
    await sink.send(numbered(300, { first: sent }));
    await sink.close();
    await until(() => captured().length >= sent + 300);
    expect(captured()).to.eql(range(sent + 300));
  });
});
