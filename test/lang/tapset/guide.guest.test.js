// The scripts of SystemTap's Beginners Guide, unchanged.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { outside } = require('../stap/run-script');
const { needing } = require('../../helpers/needs');
const { DATA_FILE, build, linesOf, runWorkload, start, useDevices } = require('./running');

const { folder: GUIDE, need: guide } = outside('stap-guide');

const NO_DEBUG_PACKAGE = ["names a source file, and the guest lacks the kernel's debug package", /linux-image-\S+-dbg/];

/** Why each cannot run, and how it is refused. */
const REFUSED = {
  badname: ['has embedded C', /embedded C/],
  'iostat-scsi': ['has embedded C', /embedded C/],
  autofs4: ['names autofs4_lookup and others, which left the kernel in 4.18', /autofs4/],
  moduleprobe: ['names the module ext3, which left the kernel in 4.3', /ext3/],
  mmwriteback: ['names the tracepoint mm_vmscan_writepage, which 6.1 no longer has', /mm_vmscan_writepage/],
  'socket-trace': NO_DEBUG_PACKAGE,
  thread_indent: NO_DEBUG_PACKAGE,
  wildcards: NO_DEBUG_PACKAGE,
};

const inode = () => String(fs.statSync(DATA_FILE).ino);
const ARGUMENTS = {
  commandlineargs: () => ['vfs_fchmod'],
  errsnoop: () => ['1', '500'],
  functioncallcount: () => ['udp_*msg'],
  inodewatch: () => ['1', '0', inode()],
  inodewatch2: () => ['1', '0', inode()],
  'iostat-scsi': () => ['1'],
  'para-callgraph': () => ['kernel.function("do_sys_openat2")'],
  sigmon: () => ['SIGKILL'],
  traceio2: () => ['0x0100'],
};

const having = (lines, pattern) => lines.filter((line) => pattern.test(line));
/** Of a column, over all of a timer's reports. */
const total = (lines, pattern) => lines.reduce((sum, line) => sum + Number(pattern.exec(line)?.[1] ?? 0), 0);
const times = (count, line) => Array(count).fill(line);

/** Only their timers report. */
const TIMED = ['disktop', 'iotop', 'traceio', 'cumulative-vfsreads', 'errsnoop'];

/** Each gets the lines printed, and the workload's process ids. */
const CHECKS = {
  nettop: (lines, { datagrams }) => {
    const column = (pid, before) => total(lines, new RegExp(`^${pid} 0 own0 (?:\\d+ ){${before}}(\\d+) `));
    // A busy CPU leaves the receiving to ksoftirqd, and the script then rightly names that.
    const [sent, received] = [datagrams, '\\d+'];
    expect([column(sent, 0), column(received, 1)]).to.eql([8, 8]);
    // Each row rounds down.
    const kilobytes = 9 - having(lines, / own0 /).length;
    for (const sum of [column(sent, 2), column(received, 3)]) expect(sum).to.be.within(kilobytes, 8);
  },
  disktop: (lines, { files, workload }) => {
    const bytes = (way) => total(lines, new RegExp(`^0 ${files} ${workload} files ram0 ${way} (\\d+)$`));
    expect([bytes('W'), bytes('R')]).to.eql([25 * 4096, 11 * 4096]);
  },
  iotop: (lines) => expect([/^blocks (\d+)/, /^blocks \d+ (\d+)/].map((kb) => total(lines, kb))).to.eql([12, 28]),
  traceio: (lines, { blocks }) => expect(lines).to.include(`${blocks} blocks r: 12 KiB w: 28 KiB`),
  'vfsreads-totals': (lines) => expect(lines.slice(lines.indexOf('TOTALS'))).to.include('blocks : 3'),
  'cumulative-vfsreads': (lines) => expect(lines).to.include('blocks : 3'),
  ioblktime: (lines) => expect([/^ram1 W \d+ (\d+)/, /^ram1 R \d+ (\d+)/].map((n) => total(lines, n))).to.eql([7, 3]),
  inodewatch: (lines, { files }) => {
    const line = (call) => `files(${files}) vfs_${call} 0x100000/${inode()}`;
    expect(lines).to.eql([...times(25, line('write')), ...times(11, line('read')), '']);
  },
  inodewatch2: (lines, { files }) =>
    expect(lines).to.eql([`files(${files}) notify_change 0x100000/${inode()} 100640 0`, '']),
  traceio2: (lines, { files }) =>
    expect(having(lines, new RegExp(`^files\\(${files}\\) .* 0x100000$`))).to.have.length(36),
  sigkill: (lines, { killer, waiter }) => {
    const victim = total(lines, /^SIGKILL was sent to victim \(pid:(\d+)\) by killer uid:0$/);
    expect(victim).to.be.within(Number(killer) + 1, waiter - 1);
  },
  tcp_connections: (lines, { streams }) =>
    expect(lines.slice(1, -1)).to.eql(times(3, `0 streams ${streams} 4321 127.0.0.7`)),
  functioncallcount: (lines) => expect(lines).to.include.members(['udp_sendmsg 8', 'udp_recvmsg 8']),
  netdev: (lines) =>
    expect(lines).to.include.members([
      'Changing MTU on device dummy0 from 1500 to 1400',
      'Device dummy0 entering in promiscuous mode',
      'Device dummy0 leaving promiscuous mode',
      'Device lo received a packet with protocol 8',
    ]),
  iotime: (lines, { files }) =>
    expect(lines.join('\n')).to.include(` ${files} (files) access "${DATA_FILE}" read: 4096 write: 102400\n`),
  futexes: (lines, { waiter }) => {
    const line = new RegExp(`^waiter\\[${waiter}\\] lock 0x\\w+ contended 5 times, (\\d+) avg us$`);
    expect(total(lines, line)).to.be.at.least(20000);
  },
  sleeptime: (lines) => {
    const slept = having(lines, /\(waiter\) nanosleep: /).map((line) => line.split(' ').at(-1) >= 20000);
    expect(slept).to.eql(times(3, true));
  },
  syscalls_by_proc: (lines) => expect(lines).to.include('101 counter'),
  syscalls_by_pid: (lines, { counter }) =>
    expect(total(lines, new RegExp(`^(\\d+) ${counter}$`))).to.be.within(102, 103),
  iostats: (lines) => expect(lines).to.include('blocks 0 3 12 4096 7 28 4096'),
  errsnoop: (lines) => expect(total(lines, /^(\d+) 2\/ENOENT open failer \d+ "\/no\/such\/file"/)).to.equal(40),
  pfaults: (lines, { toucher }) =>
    expect(having(lines, new RegExp(`:${toucher}:134\\d{7}d:w:minor:`))).to.have.length(6),
  helloworld: (lines) => expect(lines).to.eql(['hello world', '']),
};

/** Those that trace every system call or page fault would slow the others down too much. */
const ALONE = [
  ['iotime', 'futexes', 'sleeptime', 'iostats'],
  ['syscalls_by_proc', 'syscalls_by_pid', 'topsys'],
  ['errsnoop'],
  ['pfaults', 'numa_faults'],
];
const GROUP_SIZE = 8;

const requestFor = (name) => ({ file: path.join(GUIDE, `${name}.stp`), args: ARGUMENTS[name]?.() });

function groupsOf(names) {
  const rest = names.filter((name) => !(name in REFUSED) && !ALONE.flat().includes(name));
  rest.sort((a, b) => TIMED.includes(b) - TIMED.includes(a));
  const length = Math.ceil(rest.length / GROUP_SIZE);
  return [...Array.from({ length }, (_, index) => rest.slice(index * GROUP_SIZE, (index + 1) * GROUP_SIZE)), ...ALONE];
}

function describeGroup(names) {
  describe('around one workload', () => {
    const runs = new Map();
    let ids;

    before(async () => {
      for (const name of names) runs.set(name, await start(requestFor(name)).catch((error) => error));
      ids = await runWorkload();
    });

    for (const name of names) {
      const check = CHECKS[name];
      it(`${name} ${check ? 'gives the right numbers' : 'runs'}`, async () => {
        const run = runs.get(name);
        if (run instanceof Error) throw run;
        if (TIMED.includes(name)) await run.until((output) => check(linesOf(output), ids));
        const output = await run.stop();
        check?.(linesOf(output), ids);
      });
    }
  });
}

needing(guide).describe("the guide's scripts", function () {
  this.timeout(600_000);
  useDevices();
  const names = fs.readdirSync(GUIDE).flatMap((file) => /^(.*)\.stp$/.exec(file)?.[1] ?? []);
  groupsOf(names).forEach(describeGroup);

  for (const [name, [reason, message]] of Object.entries(REFUSED)) {
    it(`${name} is refused, since it ${reason}`, async () => {
      expect(await build(requestFor(name)).catch((error) => error.message)).to.match(message);
    });
  }
});
