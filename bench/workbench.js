// A folder with the benchmark's own programs, and the tools that probe them.
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { ROOT } = require('../scripts/set-up');
const { ORDINARY, install } = require('../test/engine/process/user');

/** bpftrace wants tracefs, which is mounted for it alone. */
const WITH_TRACEFS =
  'mountpoint -q /sys/kernel/tracing || mount -t tracefs tracefs /sys/kernel/tracing; ulimit -n $(ulimit -Hn); exec "$@"';
/** Gives bpftrace a buffer as large as our ring. */
const BPFTRACE_SETTINGS = { BPFTRACE_PERF_RB_PAGES: '4096' };

/** The first byte of a probed function. */
const Opcode = { Jump: 'e9', Trap: 'cc' };

function expectExactly(what, found, wanted) {
  if (String(found) !== String(wanted)) throw new Error(`${what}: ${found}, and not ${wanted}`);
}

function millisecondsOf(action) {
  const start = performance.now();
  action();
  return performance.now() - start;
}

/** Parses the output of hot.c. */
function readHot(text) {
  const [, cost, began, firstByte] = /ns=([\d.]+) began=([\d.]+) first=(\w+)/.exec(text);
  return { cost: Number(cost), beganMs: Number(began), firstByte };
}

function costIn(output, opcode) {
  const { cost, firstByte } = readHot(output);
  expectExactly('the first byte of the probed function', firstByte, opcode);
  return cost;
}

/** The peak resident memory in MB, from the text of /proc/PID/status. */
const peakMemoryIn = (status) => (/VmHWM:\s+(\d+)/.exec(status)[1] * 1024) / 1e6;

/** The CPU time of all the process's threads. */
const cpuNanosecondsOf = (pid) =>
  fs
    .readdirSync(`/proc/${pid}/task`)
    .reduce((sum, tid) => sum + parseInt(fs.readFileSync(`/proc/${pid}/task/${tid}/schedstat`, 'utf8')), 0);

const scriptNamed = (name) => `scripts/${name}`;

class Workbench {
  folder = fs.mkdtempSync(path.join(os.tmpdir(), 'dprobes-bench-'));
  stateDir = this.path('state');

  constructor() {
    // The ordinary user runs programs and scripts from here, and its redis makes a socket here.
    fs.chownSync(this.folder, ORDINARY.uid, ORDINARY.gid);
    fs.cpSync(path.join(__dirname, 'scripts'), this.path('scripts'), { recursive: true });
  }

  path(name) {
    return path.join(this.folder, name);
  }

  write(name, text) {
    fs.writeFileSync(this.path(name), text);
    return this.path(name);
  }

  /** The path of a C program, which is compiled at the first call. */
  program(name, source = () => path.join(__dirname, `${name}.c`), flags = []) {
    if (!fs.existsSync(this.path(name))) this.run('cc', ['-O2', ...flags, '-o', name, source()]);
    return this.path(name);
  }

  get hot() {
    return this.program('hot');
  }

  spawnOptions(settings, identity) {
    // Loading extra certificates would slow every Node alike, and flatter a ratio.
    const env = { ...process.env, DPROBES_STATE_DIR: this.stateDir, NODE_EXTRA_CA_CERTS: undefined, ...settings };
    return { cwd: this.folder, stdio: 'pipe', env, ...identity };
  }

  /** Runs a program to its end, and gives its standard output. */
  run(program, args, settings, identity) {
    const options = { ...this.spawnOptions(settings, identity), encoding: 'utf8', maxBuffer: 1 << 28 };
    return execFileSync(program, args.map(String), options);
  }

  /** Like `run`, without waiting. `ready` gives the first match of `pattern` in the output, and `ended` all of it. */
  start(pattern, program, args, settings, identity) {
    const child = spawn(program, args.map(String), this.spawnOptions(settings, identity));
    const printed = { stdout: '', stderr: '' };
    for (const name of Object.keys(printed)) child[name].on('data', (data) => (printed[name] += data));
    const ended = once(child, 'close').then(([status, signal]) => {
      if (status === 0) return printed.stdout;
      throw Object.assign(new Error(`${program} failed: ${printed.stderr}`), { status, signal });
    });
    const ready = new Promise((resolve, reject) => {
      child.stdout.on('data', () => {
        const match = new RegExp(pattern, `${pattern.flags}m`).exec(printed.stdout);
        if (match) resolve(match);
      });
      ended.then((output) => reject(new Error(`${program} ended early: ${output}`)), reject);
    });
    return { ready, ended };
  }

  node(args, settings) {
    return this.run(process.execPath, args, settings);
  }

  dprobes(args, settings) {
    return this.node([path.join(ROOT, 'bin/dprobes.js'), ...args], settings);
  }

  stap(args) {
    return this.node([path.join(ROOT, 'bin/dprobes-stap.js'), ...args]);
  }

  /** The arguments of `run` or `start` for one of our commands as an ordinary user. */
  asUser(command, args) {
    const { node, root } = (this.installed ??= install());
    const settings = { DPROBES_STATE_DIR: this.path('user-state') };
    return [node, [path.join(root, `bin/${command}.js`), ...args], settings, ORDINARY];
  }

  stapAsUser(args) {
    return this.asUser('dprobes-stap', args);
  }

  /** Runs one of our commands, and gives its output and its peak `memory` in MB. */
  metered(command, args) {
    const output = this.node(['-r', path.join(__dirname, 'meter.js'), path.join(ROOT, `bin/${command}.js`), ...args]);
    const at = output.lastIndexOf('Name:');
    return { output: output.slice(0, at), memory: peakMemoryIn(output.slice(at)) };
  }

  /** The arguments of `run` or `start` for bpftrace. */
  bpftraceLine(args, command, settings = {}) {
    const line = ['bpftrace', '-c', command.join(' '), ...args];
    return ['unshare', ['--mount', 'sh', '-c', WITH_TRACEFS, 'sh', ...line], { ...BPFTRACE_SETTINGS, ...settings }];
  }

  bpftrace(script, command, options = [], settings = {}) {
    return this.run(...this.bpftraceLine([...options, '-e', script], command, settings));
  }

  /** A probe file for one function of hot.c. */
  probeFile(site, lines) {
    const header = [`name = "${this.hot}"`, 'vars = 1', `offset = ${site}`, 'opcode = any'];
    return this.write('probe.rpn', [...header, ...lines, ''].join('\n'));
  }

  whileInserted(file, action, options = []) {
    this.dprobes(['--insert', file, '--log-to', 'log', ...options]);
    try {
      return action();
    } finally {
      this.dprobes(['--remove', '--all']);
    }
  }

  /** The `--query` report of the one module that is inserted. */
  query() {
    return JSON.parse(this.dprobes(['--query', '--all', '--json'])).modules[0];
  }

  /** Gives the log's line count and the time of its last write, and deletes it. */
  takeLog() {
    const { mtimeMs } = fs.statSync(this.path('log'));
    const lines = parseInt(this.run('wc', ['-l', 'log']));
    fs.rmSync(this.path('log'));
    return { lines, endedMs: mtimeMs };
  }

  close() {
    if (fs.existsSync(this.stateDir)) this.dprobes(['--remove', '--all']);
    fs.rmSync(this.folder, { recursive: true, force: true });
  }
}

/** The one module in the summary of a scoped run with `--json`. */
const summaryIn = (text) => JSON.parse(text.trim().split('\n').at(-1)).summary.modules[0];

const countIn = (bpftraceOutput) => /@n: (\d+)/.exec(bpftraceOutput)?.[1];

module.exports = {
  Workbench,
  Opcode,
  costIn,
  cpuNanosecondsOf,
  scriptNamed,
  expectExactly,
  millisecondsOf,
  peakMemoryIn,
  readHot,
  summaryIn,
  countIn,
};
