// What tests of the command share: probe files, the sample programs, and ways to look at a state directory.
const fs = require('node:fs');
const { setTimeout: pause } = require('node:timers/promises');
const { compile } = require('./fixtures');

/** A probe file from its header keys and, for each probe, its location and lines. `opcode` is `any` unless given. */
function rpn(header, ...probes) {
  const keys = Object.entries(header).map(([key, value]) => `${key} = ${key === 'name' ? `"${value}"` : value}`);
  const bodies = probes.flatMap(([location, ...lines]) => [
    `offset = ${location}`,
    ...(lines.some((line) => /^(opcode|watchpoint)/.test(line)) ? [] : ['opcode = any']),
    ...lines,
  ]);
  return `${[...keys, ...bodies].join('\n')}\n`;
}

const workers = (...flags) => compile('fixtures/workers.c', ['-O1', '-pthread', ...flags]);

/** The 64-bit words of a JSON record's data. */
function words({ data }) {
  const bytes = Buffer.from(data, 'hex');
  return Array.from({ length: bytes.length / 8 }, (_, index) => Number(bytes.readBigUInt64LE(index * 8)));
}

function readOrNothing(file) {
  try {
    return fs.readFileSync(file, 'latin1');
  } catch {
    return '';
  }
}

/** The daemons of this sandbox's state directory: those of one set, or else of all. */
function daemonsOf({ stateDir }, set) {
  const ending = `daemon/main.js\0${stateDir}\0${set ? `${set}\0` : ''}`;
  const isDaemon = (pid) => readOrNothing(`/proc/${pid}/cmdline`).includes(ending);
  return fs.readdirSync('/proc').map(Number).filter(isDaemon);
}

const isMounted = ({ stateDir }) => fs.readFileSync('/proc/self/mountinfo', 'utf8').includes(stateDir);

/** Polls for a condition that no event announces. The test's timeout bounds the wait. */
async function until(condition) {
  while (!condition()) await pause(5);
}

const stateOf = (pid) => /\) (\w)/.exec(readOrNothing(`/proc/${pid}/stat`))?.[1];

async function killDaemon(sandbox, set) {
  for (const pid of daemonsOf(sandbox, set)) {
    const isAlive = () => /^Threads:\t(?!1$)|^State:\t[^Z]/m.test(readOrNothing(`/proc/${pid}/status`));
    try {
      process.kill(pid, 'SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
    await until(() => !isAlive());
  }
}

/** The byte that a running process has at a link-time address of its executable. */
function codeByte(pid, address) {
  // Takes the first mapping of a file, since the process engine maps its own code below the executable.
  const base = BigInt(`0x${/^(\w+)-.* \//m.exec(readOrNothing(`/proc/${pid}/maps`))[1]}`);
  const fd = fs.openSync(`/proc/${pid}/mem`, 'r');
  const byte = Buffer.alloc(1);
  fs.readSync(fd, byte, 0, 1, base + BigInt(address));
  fs.closeSync(fd);
  return byte[0];
}

const probesOf = (sandbox, ...options) =>
  sandbox.json('--query', '--all', ...options).modules.flatMap(({ probes }) => probes);

/** hits = records + dropped + aborts + overruns + overwritten + held */
const accountedFor = (probe) =>
  ['records', 'dropped', 'aborts', 'overruns', 'overwritten', 'held'].reduce((sum, name) => sum + probe[name], 0);

/** The processes, mounts and files that a state directory has left. */
const leftovers = (sandbox) => [
  ...daemonsOf(sandbox).map((pid) => `daemon ${pid}`),
  ...(isMounted(sandbox) ? ['a mount'] : []),
  ...(fs.existsSync(sandbox.stateDir) ? fs.readdirSync(sandbox.stateDir) : []),
];

/** Standard error without the line that tells of a slow path, for a test of something else. */
const withoutSlowPath = (stderr) => stderr.replace(/^dprobes(-stap)?: slow path: .*\n/, '');

module.exports = {
  withoutSlowPath,
  accountedFor,
  leftovers,
  rpn,
  workers,
  words,
  daemonsOf,
  isMounted,
  until,
  stateOf,
  killDaemon,
  codeByte,
  probesOf,
};
