const fs = require('node:fs');
const { expect } = require('chai');
const { formatRecord } = require('../../../dist/output/sinks/format');
const { FULL, accountedSink, record, word } = require('../../helpers/records');
const { useSandbox } = require('../../helpers/sandbox');

const HELLO = Buffer.from('\x01\x0d\x00hello, probes*\x00');
const json = (values) => JSON.parse(formatRecord(record(values, { json: true })));

describe("IBM's text layout", () => {
  it('has the fields in order, and a dump', () => {
    expect(formatRecord(record({ ...FULL, data: HELLO })).split('\n')).to.eql([
      'dprobes(1,2) cpu=0 pid=412 uid=0 cs=33 eip=00401126 ss=2b esp=7ffc1b2f0e48 tsc=00000a1c:5d2e9f40 name=app ',
      'dprobes(1,2)  ',
      '0x00000000 : 010d0068 656c6c6f 2c207072 6f626573 : ...hello, probes',
      '0x00000010 : 2a00                                : *.',
      '',
    ]);
  });

  it('has no dump for an empty record', () => {
    expect(formatRecord(record())).to.equal('dprobes(1,2) cpu=0 \ndprobes(1,2)  \n');
  });

  it('shows the largest values exactly', () => {
    const values = { major: 65535, cpu: 1000, uid: 2 ** 32 - 1, cs: 0x10, ip: 0xffffffff01000001n };
    expect(formatRecord(record(values))).to.match(
      /^dprobes\(65535,2\) cpu=1000 uid=4294967295 cs=10 eip=ffffffff01000001 \n/,
    );
  });

  it('puts 256 unformatted bytes on a line', () => {
    expect(formatRecord(record({ data: Buffer.alloc(257, 0x0f) }, { unformatted: true }))).to.equal(
      `dprobes(1,2) cpu=0 \ndprobes(1,2) ${'0f '.repeat(256)}\ndprobes(1,2) 0f \n`,
    );
  });

  it('lets no name, location or data forge a line', () => {
    const values = { name: Buffer.from('a\nb\xe9', 'latin1'), location: 'f\n', data: Buffer.from('\n\x1b\x7fA') };
    expect(formatRecord(record(values)).split('\n')).to.eql([
      'dprobes(1,2) cpu=0 name=a\\x0ab\\xe9 location=f\\x0a ',
      'dprobes(1,2)  ',
      '0x00000000 : 0a1b7f41                            : ...A',
      '',
    ]);
  });
});

describe('JSON Lines', () => {
  it('has only what was asked for', () => {
    expect(formatRecord(record({ data: word(5) }, { json: true }))).to.equal(
      '{"major":1,"minor":2,"cpu":0,"data":"0500000000000000"}\n',
    );
  });

  it('has words as strings', () => {
    expect(json({ ...FULL, time: 2n ** 63n + 1n, location: 'f"é' })).to.eql({
      ...{ major: 1, minor: 2, cpu: 0, pid: 412, uid: 0, cs: 51, eip: '0x401126', ss: 43, esp: '0x7ffc1b2f0e48' },
      ...{ tsc: '9223372036854775809', procname: 'app', location: 'f"é', data: '' },
    });
  });

  it('keeps any process name', () => {
    for (const name of ['', 'a"\\\n', 'é', '0123456789abcdef']) {
      expect(json({ name: Buffer.from(name) }).procname).to.equal(name);
    }
    expect(json({ name: Buffer.of(0x61, 0xc3) }).procname).to.equal('a\\xc3');
  });
});

describe('a serial frame', () => {
  const sandbox = useSandbox();

  async function expectFrame(values, fields) {
    const sink = accountedSink('COM1', sandbox.path('frames'));
    sink.write([record(values)]);
    await sink.close();
    expect(fs.readFileSync(sandbox.path('frames'), 'hex')).to.equal(fields.replace(/\s/g, ''));
  }

  it('has 64-bit words', () =>
    expectFrame(
      { ...FULL, cpu: 3, data: Buffer.of(0xaa) },
      `0100 5200 ff0f000000000000 0100 0200 03000000 9c010000 00000000 3300 2611400000000000 2b00 480e2f1bfc7f0000
       1c0a000000000000 409f2e5d00000000 61707000000000000000000000000000 0100 aa 0d0a`,
    ));

  it('has 32-bit words', () =>
    expectFrame(
      { wordBits: 32, cs: 0x23, ip: 0x8049000n, time: FULL.time },
      '0100 2000 670a0000 0100 0200 00000000 2300 00900408 1c0a0000 409f2e5d 0000 0d0a',
    ));

  it('has the location inside the header', () =>
    expectFrame({ wordBits: 32, location: 'f' }, '0100 1500 07180000 0100 0200 00000000 0000 0100 66 0d0a'));
});
