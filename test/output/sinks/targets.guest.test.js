const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { UserError } = require('../../../dist/support/base/errors');
const { collect } = require('../../../dist/output/bundle/collect');
const { file, needing } = require('../../helpers/needs');
const { FULL, accountedSink, numbered, numberOf, range, readLog, record, until } = require('../../helpers/records');
const { jsonLines, useSandbox } = require('../../helpers/sandbox');
const { logNumbers, numberingRun } = require('./probed');

const JOURNALD = '/lib/systemd/systemd-journald';

describe('the log targets of a real machine', () => {
  const sandbox = useSandbox();

  function output(command, ...args) {
    const { status, stdout, stderr } = sandbox.run(command, args);
    expect(status, stderr).to.equal(0);
    return stdout;
  }

  describe('the kernel log', () => {
    beforeEach(() => output('dmesg', '--clear'));

    it("takes a probed program's burst of 1,000 records", () => {
      logNumbers(sandbox, 1000, '--log-target', 'KLOG', '--log', 'all');
      for (const options of [[], ['--raw'], ['--ctime', '--decode', '--color=always']]) {
        const { records, skipped } = readLog(output('dmesg', ...options));
        expect([records.map(numberOf), skipped]).to.eql([range(1000), []]);
        expect(records[0]).to.deep.include({ major: 7, minor: 2, uid: 0, name: Buffer.from('caller') });
      }
    });

    it('gives a bundle our lines, and no others', () => {
      const [, file, , program] = numberingRun(sandbox, 0);
      sandbox.write(file, sandbox.read(file).replace('minor = 2', 'minor = 2\nformat = "call %d"'));
      sandbox.ok('--insert', file);
      fs.writeFileSync('/dev/kmsg', 'a private matter\n');
      output(program, '2');
      sandbox.ok('--bundle', 'bundle');
      expect(output('dmesg')).to.include('dprobes(7,2) = call 1\n');
      expect(output('tar', '-xzOf', 'bundle')).not.to.include('private');
      const texts = jsonLines(sandbox.ok('--decode', 'bundle', '--json')).flatMap(({ text }) => text ?? []);
      expect(texts.slice(-2)).to.eql(['call 0', 'call 1']);
    });

    it('takes long records in each layout', async () => {
      const data = Buffer.from(range(1024));
      const values = { ...FULL, name: Buffer.from('a"\\é'), location: 'é'.repeat(2000), data };
      const sink = accountedSink('KLOG');
      sink.write([{}, { unformatted: true }, { json: true }].map((format) => record(values, format)));
      await sink.close();
      const raw = sandbox.run('dd', ['if=/dev/kmsg', 'iflag=nonblock', 'bs=8k']).stdout;
      for (const log of [output('dmesg'), raw]) {
        const found = readLog(log).records.slice(-3);
        expect(found.map(({ name, data }) => ({ name, data }))).to.eql(Array(3).fill({ name: values.name, data }));
      }
    });

    it('counts what is over our limit', async () => {
      const sink = accountedSink('KLOG');
      sink.write(numbered(15000, { format: { json: true } }));
      await sink.close();
      expect(sink.delivered)
        .to.be.within(10000, 14999)
        .and.equal(15000 - sink.lost);
      expect(output('dmesg').match(/"major"/g)).to.have.length(sink.delivered);
      expect(sink.reports).to.have.length(1);
    });

    it('is refused when the kernel would discard everything', () => {
      const setting = '/proc/sys/kernel/printk_devkmsg';
      fs.writeFileSync(setting, 'off\n');
      try {
        expect(() => accountedSink('KLOG')).to.throw(UserError, /printk_devkmsg/);
      } finally {
        fs.writeFileSync(setting, 'ratelimit\n');
      }
    });
  });

  describe('a serial port', () => {
    it('carries frames at the speed that it had', async () => {
      output('stty', '-F', '/dev/ttyS1', '38400', 'sane');
      const start = fs.statSync(process.env.DPROBES_GUEST_COM2).size;
      logNumbers(sandbox, 300, '--log-target', 'COM2', '--log', 'all');
      expect(output('stty', '-F', '/dev/ttyS1', 'speed')).to.equal('38400\n');
      const capture = () => fs.readFileSync(process.env.DPROBES_GUEST_COM2).subarray(start);
      await until(() => capture().length >= 300 * 92);
      expect(readLog(capture()).skipped).to.eql([]);
      fs.writeFileSync(path.join(process.env.DPROBES_GUEST_SHARE, 'probed.com2'), capture());
    });

    it('is refused if it has no hardware', () => {
      expect(() => accountedSink('COM1', '/dev/ttyS3')).to.throw(UserError, /no serial port is there/);
    });
  });

  it('counts what a full disk refuses, leaves whole records, and goes on when there is room', async () => {
    const disk = sandbox.path('disk');
    fs.mkdirSync(disk);
    output('mount', '-t', 'tmpfs', '-o', 'size=64k', 'tmpfs', disk);
    try {
      fs.writeFileSync(path.join(disk, 'filler'), Buffer.alloc(32 << 10));
      const sink = accountedSink('FILE', path.join(disk, 'log'));
      await sink.send(numbered(1000, { format: { json: true } }));
      const kept = Math.floor((32 << 10) / 56);
      expect([sink.delivered, sink.lost]).to.eql([kept, 1000 - kept]);
      fs.rmSync(path.join(disk, 'filler'));
      sink.write(numbered(10, { first: kept, format: { json: true } }));
      await sink.close();
      expect(sandbox.records('disk/log').map(({ data }) => Buffer.from(data, 'hex').readUInt32LE())).to.eql(
        range(kept + 10),
      );
      expect(sink.reports).to.eql([`records for ${disk}/log are being dropped: no space left on device`]);
    } finally {
      output('umount', '--lazy', disk);
    }
  });

  needing(file(JOURNALD, 'systemd')).it(
    'journald stores records from its socket, /dev/log and the kernel',
    async () => {
      const sink = accountedSink('EVL');
      await sink.send(numbered(1));
      expect(sink.lost).to.equal(1);

      const journal = (...args) => output('journalctl', '--directory=/run/log/journal', '--all', ...args);
      const stored = async (count, ...matches) => {
        await until(() => journal('--quiet', '--output=cat', ...matches).split('dprobes(7,').length > count);
        return journal(...matches);
      };
      output('mount', '--bind', sandbox.write('machine-id', `${'a'.repeat(32)}\n`), '/etc/machine-id');
      const journald = sandbox.start(JOURNALD);
      try {
        const isRunning = () => journald.child.exitCode === null;
        await until(() => !isRunning() || fs.existsSync(`/run/log/journal/${'a'.repeat(32)}/system.journal`));
        expect(isRunning(), 'journald is running').to.equal(true);
        const values = { ...FULL, major: 7 };
        await sink.send(numbered(1, { values }));
        logNumbers(sandbox, 100, '--log-target', 'EVL', '--log', 'procname');
        expect(sink.receivers()).to.eql([journald.pid]);
        expect(readLog(await stored(101, '_TRANSPORT=journal')).records.map(numberOf)).to.eql([0, ...range(100)]);
        const entries = jsonLines(journal('--output=json', `DPROBES_EVENT_TYPE=${(7 << 16) | 2}`));
        expect(entries).to.have.length(101);
        expect(entries[6]).to.include({ DPROBES_PROCNAME: 'caller', DPROBES_DATA: '0500000000000000' });

        expect(readLog(collect({ target: 'EVL' })[0].content).records.map(numberOf)).to.eql([0, ...range(100)]);

        // Escaped, and in two fields, the string is larger than the socket's buffer.
        const data = Buffer.concat([Buffer.of(1, 0xfc, 0xff), Buffer.alloc(0xfffc, 7)]);
        const huge = record({ major: 7, minor: 9, template: '%s', data });
        expect(Number(fs.readFileSync('/proc/sys/net/core/wmem_max'))).to.be.below(6 * data.length);
        await sink.send([huge]);
        expect([sink.delivered, sink.lost]).to.eql([2, 1]);
        expect(readLog(await stored(1, 'DPROBES_MINOR=9')).records[0].data.equals(data)).to.equal(true);

        fs.rmSync('/run/systemd/journal/socket');
        fs.symlinkSync('/run/systemd/journal/dev-log', '/dev/log');
        for (const [target, transport, lines] of [
          ['EVL', 'syslog', 20],
          ['KLOG', 'kernel', 40],
        ]) {
          const other = accountedSink(target);
          await other.send(numbered(20, { values }));
          expect(other.receivers()).to.eql([journald.pid]);
          await other.close();
          const { records } = readLog(await stored(lines, `_TRANSPORT=${transport}`));
          expect(records.filter(({ major }) => major === 7).map(numberOf)).to.eql(range(20));
        }
      } finally {
        await sink.close();
        journald.child.kill('SIGKILL');
        await journald.ended;
        for (const name of ['/dev/log', '/run/systemd', '/run/log']) fs.rmSync(name, { recursive: true, force: true });
        output('umount', '/etc/machine-id');
      }
    },
  );
});
