const { execFile } = require('node:child_process');
const fs = require('node:fs');
const { promisify } = require('node:util');
const { expect } = require('chai');
const { Header } = require('../../../dist/output/record/record');
const { needing, program } = require('../../helpers/needs');
const { FULL, accountedSink, numbered, range, record } = require('../../helpers/records');
const { jsonLines, useSandbox } = require('../../helpers/sandbox');
const { eventsIn, numberInEvent } = require('./readers');

needing(program('babeltrace2')).describe('the LTT target, read by babeltrace2', () => {
  const sandbox = useSandbox();
  const trace = () => sandbox.path('trace');
  const numbers = () => eventsIn(sandbox, trace()).map(numberInEvent);
  const now = () => ({ time: process.hrtime.bigint() });

  it('has every value of a record, at the time of day', async () => {
    const sink = accountedSink('LTT', trace());
    expect(numbers()).to.eql([]);
    const { time } = now();
    sink.write([record({ ...FULL, time, location: 'work', data: Buffer.of(1, 0xff) })]);
    await sink.close();
    const [event] = eventsIn(sandbox, trace());
    expect(event.slice(event.indexOf('dprobes:'))).to.equal(
      'dprobes:record: { major = 1, minor = 2, cpu = 0, pid = 412, tid = 0, uid = 0, cs = 0x33, eip = 0x401126, ' +
        `ss = 0x2B, esp = 0x7FFC1B2F0E48, tsc = ${time}, procname = "app", location = "work", length = 2, ` +
        'data = [ [0] = 0x1, [1] = 0xFF ] }',
    );
    expect(parseFloat(event.slice(1))).to.be.closeTo(Date.now() / 1000, 120);
  });

  it('keeps the order of records whose times go back and forth, and of a later sink', async () => {
    for (const first of [0, 3000]) {
      const sink = accountedSink('LTT', trace());
      const records = numbered(3000, { first });
      const { time } = now();
      records.forEach(({ buffer, offset }, index) =>
        buffer.writeBigUInt64LE(time + BigInt(index * 10 - (index % 4) * 100), offset + Header.time),
      );
      sink.write(records);
      await sink.close();
    }
    expect(numbers()).to.eql(range(6000));
  });

  it('holds records of any size, and can be cut at any page', async () => {
    const sink = accountedSink('LTT', trace());
    const sizes = [...range(150, 3850), ...range(100), 0, 0, 0];
    const records = sizes.map((size) => record({ ...now(), data: Buffer.alloc(size) }));
    for (const one of records.slice(0, 75)) await sink.send([one]);
    await sink.send([...records.slice(75), record({ ...now(), data: Buffer.alloc(65535) }), ...numbered(500)]);
    await sink.close();
    const lengths = () => eventsIn(sandbox, trace()).map((event) => Number(/length = (\d+)/.exec(event)[1]));
    expect(lengths()).to.eql([...sizes, 65535, ...Array(500).fill(8)]);
    const stream = sandbox.path('trace/stream_0');
    fs.truncateSync(stream, (fs.statSync(stream).size & ~4095) - 4096);
    expect(lengths().length - sizes.length).to.be.within(300, 499);
  });

  it('can be read while it grows', async () => {
    const sink = accountedSink('LTT', trace());
    let next = 0;
    const grow = () => sink.write(numbered(10, { first: (next += 10) - 10, values: now() }));
    const growing = setInterval(grow, 2);
    try {
      for (let round = 0; round < 5; round++) {
        await sink.flush();
        const least = sink.delivered;
        const { stdout } = await promisify(execFile)('babeltrace2', [trace()], { maxBuffer: 1 << 30 });
        const seen = stdout.split('\n').slice(0, -1).map(numberInEvent);
        expect(seen).to.eql(range(Math.max(least, seen.length)));
      }
    } finally {
      clearInterval(growing);
      await sink.close();
    }
  });

  it('stays readable when its file can take no more', () => {
    const writer = [process.execPath, require.resolve('./fixtures/writer'), 'LTT', trace(), '20000'];
    const { stderr } = sandbox.run('sh', ['-c', 'ulimit -f 2501; exec "$@"', 'sh', ...writer]);
    const { delivered, lost } = jsonLines(stderr)[1];
    expect(lost).to.be.within(1, 19999);
    expect(numbers()).to.eql(range(delivered));
  });

  it('starts again if the trace is deleted', async () => {
    const sink = accountedSink('LTT', trace());
    await sink.send(numbered(5));
    fs.rmSync(trace(), { recursive: true });
    sink.write(numbered(5, { first: 5 }));
    await sink.close();
    expect(numbers()).to.eql(range(5, 5));
  });
});
