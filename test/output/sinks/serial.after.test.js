const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { range } = require('../../helpers/records');
const { DPROBES, jsonLines, useSandbox } = require('../../helpers/sandbox');

describe("what the guest's second serial port carried", () => {
  const sandbox = useSandbox();

  it('decodes on another machine to the same records, also after garbage and a cut frame', () => {
    const capture = fs.readFileSync(path.join(process.env.DPROBES_GUEST_SHARE, 'probed.com2'));
    const input = Buffer.concat([Buffer.from('login: \x01\x00'), capture.subarray(0, 30), capture]);
    const { stdout, stderr } = sandbox.run(process.execPath, [DPROBES, '--decode', '-', '--json'], { input });
    const records = jsonLines(stdout);
    expect(records.map(({ data }) => Buffer.from(data, 'hex').readUInt32LE())).to.eql(range(300));
    for (const record of records)
      expect(record).to.include({ major: 7, minor: 2, uid: 0, cs: 0x33, procname: 'caller' });
    expect(stderr).to.match(/offset 0: skipped 39 bytes/);
  });
});
