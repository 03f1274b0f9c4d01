const fs = require('node:fs');
const { gzipSync } = require('node:zlib');
const { expect } = require('chai');
const { UserError } = require('../../../dist/support/base/errors');
const { readInput } = require('../../../dist/output/bundle/input');
const { useSandbox } = require('../../helpers/sandbox');

const RECORD = '{"major":1,"minor":2,"cpu":0,"data":""}\n';
const REFUSAL = /it goes on for \d+ MiB with no record; if it is a log, save it as a plain file/;
const PATIENCE_MS = 50;

describe('decoding input with no record in sight', () => {
  const sandbox = useSandbox();

  /** The number of records, or why it is refused. */
  async function read(file, patienceMs = PATIENCE_MS) {
    let count = 0;
    try {
      for await (const { records = [] } of readInput(file, patienceMs)) count += records.length;
      return count;
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      return error.message;
    }
  }

  function piped(command) {
    sandbox.run('mkfifo', ['fifo']);
    sandbox.start('sh', ['-c', `exec >fifo; ${command}`]);
    return sandbox.path('fifo');
  }

  it('refuses /dev/zero', () => {
    const { status, stderr } = sandbox.dprobes('--decode', '/dev/zero');
    expect(status).to.equal(1);
    expect(stderr).to.match(REFUSAL);
  });

  for (const [junk, command] of [
    ['noise', 'exec cat /dev/urandom'],
    ['lines', 'exec yes'],
    ['damaged records', "exec yes 'dprobes(1,2) cpu=x'"],
    ['zeros after a record', `echo '${RECORD}'; exec cat /dev/zero`],
    ['compressed zeros', 'exec gzip </dev/zero'],
  ]) {
    it(`refuses endless ${junk}`, async () => expect(await read(piped(command))).to.match(REFUSAL));
  }

  it('refuses a small file that holds 16 GiB of zeros, compressed or as a hole', async () => {
    const member = gzipSync(Buffer.alloc(16 << 20));
    expect(await read(sandbox.write('zeros.gz', Buffer.concat(Array(1024).fill(member))))).to.match(REFUSAL);
    fs.truncateSync(sandbox.write('hole', 'x'), 2 ** 34);
    expect(await read(sandbox.path('hole'))).to.match(REFUSAL);
  });

  it("reads a file of others' lines to its end, however long that takes", async () => {
    const lines = Array.from({ length: 200_000 }, (_, index) => `host sshd[${index}]: from port ${index * 7919}\n`);
    const log = lines.join('') + RECORD;
    expect(await read(sandbox.write('syslog', log), 0)).to.equal(1);
    expect(await read(sandbox.write('syslog.gz', gzipSync(log)), 0)).to.equal(1);
  });

  it('reads a log that starts with a huge hole', async () => {
    fs.truncateSync(sandbox.write('log', ''), 2 ** 34);
    fs.appendFileSync(sandbox.path('log'), RECORD.repeat(2));
    expect(await read(sandbox.path('log'))).to.equal(2);
  });

  it('reads a pipe for as long as records come', async () => {
    expect(await read(piped(`yes '${RECORD.trim()}' | head -200000`), 4 * PATIENCE_MS)).to.equal(200_000);
  });
});
