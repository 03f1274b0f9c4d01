// The fixtures were written before records had formats, a thread or a time of day. They must never be made again.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { needing, program } = require('../../helpers/needs');
const { FULL, accountedSink, numbered, numberOf, readLog } = require('../../helpers/records');
const { useSandbox } = require('../../helpers/sandbox');
const { eventsIn, numberInEvent } = require('../sinks/readers');

const fixture = (name) => path.join(__dirname, 'fixtures', name);

describe('logs of the first layouts', () => {
  const sandbox = useSandbox();

  for (const name of ['first-frames', 'first-trace/stream_0']) {
    it(`are read from ${name}`, () => {
      const { records, skipped } = readLog(fs.readFileSync(fixture(name)), 5);
      expect([records.map(numberOf), skipped]).to.eql([[0, 1, 2], []]);
      expect(records[0]).to.deep.include({ pid: FULL.pid, ip: FULL.ip, time: FULL.time, location: 'work' });
    });
  }

  needing(program('babeltrace2')).it('are added to', async () => {
    fs.cpSync(fixture('first-trace'), sandbox.path('trace'), { recursive: true });
    const sink = accountedSink('LTT', sandbox.path('trace'));
    sink.write(numbered(1, { first: 3, values: { template: 'n=%d' } }));
    await sink.close();
    const events = eventsIn(sandbox, 'trace');
    expect(events.map(numberInEvent)).to.have.members([0, 1, 2, 3]);
    expect(events.join()).to.include('text = "n=3", format = "n=%d"');
  });
});
