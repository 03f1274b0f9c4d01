// What is compared with what, and the targets.
const calls = require('./trials/calls');
const daemon = require('./trials/daemon');
const { count, fields, latency, stacks, syscalls } = require('./trials/handlers');
const hits = require('./trials/hits');
const jumps = require('./trials/inserted-jumps');
const files = require('./trials/large-files');
const large = require('./trials/large-programs');
const scripts = require('./trials/large-scripts');
const leaks = require('./trials/leaks');
const records = require('./trials/records');
const redis = require('./trials/redis');
const sites = require('./trials/sites');
const starts = require('./trials/starts');
const tracepoint = require('./trials/tracepoint');

/** The figure is how many times better ours is than the peer's. */
const better = (times) => ({ times, text: `${times}× better`, isMet: ({ advantage }) => advantage >= times });
/** The figure is ours as a multiple of the peer's. */
const within = (times) => ({
  text: `at most ${times}×`,
  isMultiple: true,
  isMet: ({ advantage }) => 1 / advantage <= times,
});
const NEVER_BEHIND = { ...better(1), text: 'never behind' };

const MOST_ENTRIES = { text: 'at least 65%', isMet: ({ ours }) => ours.median >= 65 };

const THREE_SECONDS = { text: 'under 3 s', isMet: ({ ours }) => ours.median < 3000 };

/** Differences of a few percent take more rounds to show. */
const CLOSE = { roundsFactor: 2 };

/** Fewer rounds, for trials that take seconds each. */
const LONG = { roundsFactor: 0.6 };

const HEADLINE = { headline: true };

/** For a row that is only reported. */
const NO_TARGET = { text: 'none yet', isMet: () => undefined };

const ROWS = [
  ['fields-user', 'Script: count by a string, and a histogram', fields.user, fields.bpftrace, better(10), HEADLINE],
  [
    'fields-threads',
    'Script: count by a string, and a histogram, from 2 threads',
    fields.twoThreads,
    fields.user,
    within(1.3),
  ],
  ['latency-user', 'Script: latency by name', latency.user, latency.bpftrace, better(10), HEADLINE],
  ['latency-threads', 'Script: latency by name, from 2 threads', latency.twoThreads, latency.user, within(1.3)],
  ['stacks', 'Script: count by user stack', stacks.user, stacks.bpftrace, better(3), HEADLINE],
  ['count', 'Script: `n++`', count.user, count.bpftrace, better(60), HEADLINE],
  [
    'syscalls',
    'A system call, with a cold script',
    syscalls.user,
    syscalls.unprobed,
    within(1.05),
    { ...CLOSE, ...HEADLINE },
  ],
  ['redis-unprobed', "Redis's CPU time for a GET, each timed", redis.user, redis.unprobed, within(1.5), HEADLINE],
  ['redis-bpftrace', "Redis's CPU time for a GET, each timed", redis.user, redis.bpftrace, NEVER_BEHIND, HEADLINE],
  [
    'kernel-fields',
    'Script: count by a string, and a histogram, kernel engine',
    fields.kernel,
    fields.bpftrace,
    NEVER_BEHIND,
    HEADLINE,
  ],
  [
    'kernel-tracepoint',
    'Script: count by a string, and a histogram, at a tracepoint, in QEMU',
    tracepoint.kernel,
    tracepoint.bpftrace,
    NEVER_BEHIND,
  ],
  ['kernel-latency', 'Script: latency by name, kernel engine', latency.kernel, latency.bpftrace, NO_TARGET, HEADLINE],
  [
    'kernel-stacks',
    'Script: count by user stack, kernel engine, no frame pointers',
    stacks.kernel,
    stacks.bpftraceCutShort,
    within(1.5),
    HEADLINE,
  ],
  [
    'kernel-latency-fast',
    'Script: latency by name, kernel engine with `--fast-returns`',
    latency.fastReturns,
    latency.bpftrace,
    NEVER_BEHIND,
    HEADLINE,
  ],
  ['sites-bash', 'Function entries of bash that avoid a single step', sites.bash, undefined, MOST_ENTRIES],
  ['sites-sqlite', 'Function entries of SQLite that avoid a single step', sites.sqlite, undefined, MOST_ENTRIES],
  ['hit-push', 'Counted hit on `push`, process engine', hits.jumpCount, hits.bpftraceCount, better(60)],
  ['hit-mov', 'Counted hit on `mov`, process engine', hits.jumpStepped, hits.bpftraceStepped, better(100)],
  ['hit-test', 'Hit that tests an argument and aborts, process engine', hits.jumpTest, hits.bpftraceTest, better(15)],
  ['hit-log', 'Hit that logs 32 bytes, process engine', hits.jumpLog, hits.bpftraceLog, better(30)],
  [
    'inserted-hit',
    'Counted hit, inserted with `--engine process`',
    jumps.count,
    hits.bpftraceCount,
    better(50),
    HEADLINE,
  ],
  [
    'inserted-return',
    'Timed return, inserted with `--engine process`',
    jumps.timedReturn,
    jumps.bpftraceTimedReturn,
    better(10),
    HEADLINE,
  ],
  [
    'inserted-start',
    'A short process, with probes inserted with `--engine process`',
    jumps.heldStart,
    jumps.plainStart,
    NO_TARGET,
  ],
  ['hit-int3', 'Counted hit, `int3` fallback', hits.trapCount, hits.dprintf, better(8)],
  ['kernel-floor', 'Counted hit, kernel engine', hits.insertedCount, hits.emptyProgram, within(1.05), CLOSE],
  [
    'kernel-hit',
    'Counted hit, kernel engine',
    hits.insertedCount,
    hits.bpftraceCount,
    NEVER_BEHIND,
    { ...CLOSE, ...HEADLINE },
  ],
  [
    'kernel-scoped-floor',
    'Counted hit, kernel engine, scoped',
    hits.scopedCount,
    hits.emptyProgram,
    within(1.05),
    CLOSE,
  ],
  [
    'kernel-scoped-hit',
    'Counted hit, kernel engine, scoped',
    hits.scopedCount,
    hits.bpftraceCount,
    NEVER_BEHIND,
    CLOSE,
  ],
  ['records-kernel', 'Records to a file, kernel engine', records.kernelText, records.bpftracePrintf, better(5), LONG],
  [
    'records-text',
    'Records to a file, process engine',
    records.jumpText,
    records.bpftracePrintf,
    better(15),
    { ...LONG, ...HEADLINE },
  ],
  [
    'records-format',
    'Records with a `format`, process engine',
    records.jumpFormat,
    records.bpftracePrintf,
    better(15),
    LONG,
  ],
  ['records-json', 'Records as JSON, process engine', records.jumpJson, records.bpftracePrintf, better(15), LONG],
  [
    'calls-time',
    '`calls`: 2.7 million, start to finish',
    calls.dprobes.time,
    calls.uftrace.time,
    NEVER_BEHIND,
    HEADLINE,
  ],
  ['calls-each', '`calls`: what a call takes its thread', calls.dprobes.call, calls.uftrace.call, NEVER_BEHIND],
  ['calls-disk', '`calls`: the trace of those', calls.dprobes.disk, calls.uftrace.disk, NEVER_BEHIND],
  [
    'leaks-loop',
    '`leaks`: a free and a malloc',
    leaks.dprobes.oneThread,
    leaks.heaptrack.oneThread,
    NEVER_BEHIND,
    { ...LONG, ...HEADLINE },
  ],
  [
    'leaks-one-cpu',
    '`leaks`: the same, with no spare CPU',
    leaks.dprobes.oneCpu,
    leaks.heaptrack.oneCpu,
    NEVER_BEHIND,
    LONG,
  ],
  [
    'leaks-threads',
    '`leaks`: the same, from 2 threads',
    leaks.dprobes.twoThreads,
    leaks.heaptrack.twoThreads,
    NEVER_BEHIND,
    LONG,
  ],
  ['run-kernel', 'Scoped run, start to finish, kernel engine', starts.kernelRun, starts.bpftraceRun, better(2)],
  ['run-process', 'Scoped run, start to finish, process engine', starts.processRun, starts.bpftraceRun, better(2)],
  ['probes-thousand', '1,000 probes, inserted and removed', starts.thousand, starts.bpftraceHundred, better(5)],
  ['probes-growth', '10,000 probes, inserted and removed', starts.tenThousand, starts.thousand, within(12)],
  ['large-script', 'All of redis, entry and return: a script', large.scriptAsUser, undefined, THREE_SECONDS],
  ['large-script-kernel', 'That script on the kernel engine', large.scriptInKernel, undefined, THREE_SECONDS],
  ['large-file', 'All of redis, entry and return: a probe file', large.scoped, undefined, THREE_SECONDS],
  ['large-inserted', 'That probe file, inserted', large.inserted, undefined, THREE_SECONDS],
  ['large-growth', '16,000 functions of node, entry and return', large.many.time, large.few.time, within(4)],
  ['large-memory', 'Peak memory of that run', large.many.memory, large.few.memory, within(4)],
  ['build-growth', 'A PPDF of 10,000 probes, built', files.tenfold.time, files.usual.time, within(12)],
  ['build-memory', 'Peak memory of that build', files.tenfold.memory, files.usual.memory, within(12)],
  ['script-start', 'Hello-world script, start to finish', starts.helloScript, starts.emptyNode, within(4)],
  ['script-growth', 'A script of 5,000 lines, start to finish', scripts.tenfold.time, scripts.usual.time, within(10)],
  ['script-memory', 'Peak memory of that script', scripts.tenfold.memory, scripts.usual.memory, within(10)],
  [
    'daemon-memory',
    "Daemon's peak memory, 10 million records",
    daemon.peak,
    undefined,
    { text: 'under 80 MB', isMet: ({ ours }) => ours.median < 80 },
  ],
  ['daemon-growth', "Growth of the daemon's peak memory", daemon.peak, daemon.early, within(1.05)],
  [
    'daemon-idle',
    "Daemon's CPU time when idle",
    daemon.idle,
    undefined,
    { text: 'none', isMet: ({ ours }) => ours.median === 0 },
  ],
].map(([name, work, ours, peer, target, more]) => ({ name, work, ours, peer, target, ...more }));

module.exports = { ROWS };
