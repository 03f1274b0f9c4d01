const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { FULL, accountedSink, numbered, numberOf, range, readLog, record, word } = require('../../helpers/records');
const { useSandbox } = require('../../helpers/sandbox');

describe('the EVL target', () => {
  const sandbox = useSandbox();
  const program = compile('output/sinks/fixtures/receiver.c');

  async function startReceiver(name) {
    const receiver = sandbox.start(program, [sandbox.path(name)]);
    await receiver.line(/ready/);
    return Object.assign(receiver, { datagram: async () => Buffer.from(await receiver.line(), 'hex').toString() });
  }

  async function datagramAt(name, sent) {
    const receiver = await startReceiver(name);
    const sink = accountedSink('EVL', sandbox.path(name));
    sink.write([sent]);
    await sink.close();
    return receiver.datagram();
  }

  it('gives the journal a field for each value', async () => {
    const datagram = await datagramAt('socket', record({ ...FULL, location: 'f\nX=1', data: word(5) }));
    const { MESSAGE, ...fields } = Object.fromEntries([...datagram.matchAll(/^(\w+)=(.*)$/gm)].map((m) => m.slice(1)));
    expect(MESSAGE).to.match(/^dprobes\(1,2\) cpu=0 pid=412 .* type=65538 data=0500000000000000$/);
    expect(fields).to.eql({
      PRIORITY: '6',
      SYSLOG_IDENTIFIER: 'dprobes',
      DPROBES_EVENT_TYPE: '65538',
      DPROBES_MAJOR: '1',
      DPROBES_MINOR: '2',
      DPROBES_CPU: '0',
      DPROBES_MODULE: '/opt/app',
      DPROBES_PID: '412',
      DPROBES_UID: '0',
      DPROBES_CS: '51',
      DPROBES_EIP: '0x401126',
      DPROBES_SS: '43',
      DPROBES_ESP: '0x7ffc1b2f0e48',
      DPROBES_TSC: String(0xa1c5d2e9f40),
      DPROBES_PROCNAME: 'app',
      DPROBES_LOCATION: 'f\\x0aX=1',
      DPROBES_DATA: '0500000000000000',
    });
  });

  it("shows a format's line, and gives it back", async () => {
    const values = {
      name: Buffer.from('a | b'),
      tid: 7,
      time: process.hrtime.bigint(),
      template: 'n = %d | %d',
      data: word(5),
    };
    const datagram = await datagramAt('socket', record(values, { fields: ['TID', 'TSC', 'TIME', 'PROCNAME'] }));
    expect(Date.parse(/^DPROBES_TIME=(.*)/m.exec(datagram)[1])).to.be.closeTo(Date.now(), 60_000);
    expect(datagram).to.include('\nDPROBES_TID=7\n');
    expect(datagram).to.include('\nDPROBES_TEXT=n = 5 | ?\n').and.include(' name=a \\x7c b | n = 5 | ? type=65538 ');
    expect(readLog(datagram).records[0]).to.deep.include({ ...values, line: Buffer.from('n = 5 | ?') });
  });

  it('gives syslog one line', async () => {
    expect(await datagramAt('log', record({ major: 65535, data: word(5) }))).to.equal(
      '<14>dprobes: dprobes(65535,2) cpu=0 type=4294901762 data=0500000000000000\n',
    );
  });

  it('fits the largest record in a datagram', async () => {
    const data = Buffer.alloc(65535, 7);
    expect(await datagramAt('journal', record({ data }))).to.contain(`\nDPROBES_DATA=${data.toString('hex')}\n`);
  });

  it('loses records only while the receiver is away', async () => {
    const sink = accountedSink('EVL', sandbox.path('log'));
    await sink.send(numbered(3));
    for (const first of [100, 1000]) {
      const receiver = await startReceiver('log');
      expect(sink.receivers()).to.eql([receiver.pid]);
      await sink.send(numbered(200, { first }));
      let log = '';
      for (let i = 0; i < 200; i++) log += await receiver.datagram();
      expect(readLog(log).records.map(numberOf)).to.eql(range(200, first));
      receiver.child.kill();
      await receiver.ended;
    }
    await sink.send(numbered(1, { first: 3 }));
    await sink.close();
    expect(sink.lost).to.equal(4);
    expect(sink.reports).to.have.length(1);
    expect(sink.reports[0]).to.match(/nothing is listening at/);
  });
});
