// A folder with the benchmark's own programs, and the tools that probe them.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { ROOT } = require('../scripts/set-up');

/** bpftrace wants tracefs, which is mounted for it alone. */
const WITH_TRACEFS =
  'mountpoint -q /sys/kernel/tracing || mount -t tracefs tracefs /sys/kernel/tracing; ulimit -n $(ulimit -Hn); exec "$@"';
/** As much as our ring holds. */
const BPFTRACE_SETTINGS = { BPFTRACE_PERF_RB_PAGES: '4096' };

function expectExactly(what, found, wanted) {
  if (String(found) !== String(wanted)) throw new Error(`${what}: ${found}, and not ${wanted}`);
}

function millisecondsOf(action) {
  const start = performance.now();
  action();
  return performance.now() - start;
}

/** What hot.c prints. */
function readHot(text) {
  const [, cost, began, firstByte] = /ns=([\d.]+) began=([\d.]+) first=(\w+)/.exec(text);
  return { cost: Number(cost), beganMs: Number(began), firstByte };
}

/** In MB, from the text of /proc/PID/status. */
const peakMemoryIn = (status) => (/VmHWM:\s+(\d+)/.exec(status)[1] * 1024) / 1e6;

class Workbench {
  folder = fs.mkdtempSync(path.join(os.tmpdir(), 'dprobes-bench-'));
  stateDir = this.path('state');

  path(name) {
    return path.join(this.folder, name);
  }

  write(name, text) {
    fs.writeFileSync(this.path(name), text);
    return this.path(name);
  }

  /** Built at the first call. */
  program(name, source = () => path.join(__dirname, `${name}.c`)) {
    if (!fs.existsSync(this.path(name))) this.run('cc', ['-O2', '-o', name, source()]);
    return this.path(name);
  }

  get hot() {
    return this.program('hot');
  }

  /** Gives its standard output. */
  run(program, args, settings = {}) {
    // Loading extra certificates would slow every Node alike, and flatter a ratio.
    const env = { ...process.env, DPROBES_STATE_DIR: this.stateDir, NODE_EXTRA_CA_CERTS: undefined, ...settings };
    return execFileSync(program, args.map(String), {
      cwd: this.folder,
      encoding: 'utf8',
      stdio: 'pipe',
      maxBuffer: 1 << 28,
      env,
    });
  }

  node(args, settings) {
    return this.run(process.execPath, args, settings);
  }

  dprobes(args, settings) {
    return this.node([path.join(ROOT, 'bin/dprobes.js'), ...args], settings);
  }

  /** Runs one of our commands, and gives its output and its peak `memory` in MB. */
  metered(command, args) {
    const output = this.node(['-r', path.join(__dirname, 'meter.js'), path.join(ROOT, `bin/${command}.js`), ...args]);
    const at = output.lastIndexOf('Name:');
    return { output: output.slice(0, at), memory: peakMemoryIn(output.slice(at)) };
  }

  bpftrace(script, command, options = [], settings = {}) {
    const line = ['bpftrace', ...options, '-e', script, '-c', command.join(' ')];
    return this.run('unshare', ['--mount', 'sh', '-c', WITH_TRACEFS, 'sh', ...line], {
      ...BPFTRACE_SETTINGS,
      ...settings,
    });
  }

  /** A probe file for one function of hot.c. */
  probeFile(site, lines) {
    const header = [`name = "${this.hot}"`, 'vars = 1', `offset = ${site}`, 'opcode = any'];
    return this.write('probe.rpn', [...header, ...lines, ''].join('\n'));
  }

  whileInserted(file, action, settings) {
    this.dprobes(['--insert', file, '--log-to', 'log'], settings);
    try {
      return action();
    } finally {
      this.dprobes(['--remove', '--all']);
    }
  }

  /** Of the one module that is inserted. */
  query() {
    return JSON.parse(this.dprobes(['--query', '--all', '--json'])).modules[0];
  }

  /** Deletes the log. */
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

module.exports = { Workbench, expectExactly, millisecondsOf, peakMemoryIn, readHot, summaryIn, countIn };
