// A scratch folder with a private state directory, in which a test runs the real command.
const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const readline = require('node:readline');
const { bin } = require('../../package.json');
const { inGuest } = require('./needs');

const DPROBES = path.join(__dirname, '../../bin/dprobes.js');
const DPROBES_STAP = path.join(__dirname, '../../bin/dprobes-stap.js');
/** The commands as they are installed. */
const LAUNCHERS = Object.fromEntries(
  Object.entries(bin).map(([name, file]) => [name, path.join(__dirname, '../..', file)]),
);

const jsonLines = (text) => text.split('\n').filter(Boolean).map(JSON.parse);

/** A process that the test started, and talks to by lines. */
class Started {
  constructor(child) {
    this.child = child;
    this.pid = child.pid;
    this.ended = once(child, 'exit').then(([code, signal]) => code ?? signal);
    const lines = (stream) => readline.createInterface({ input: stream })[Symbol.asyncIterator]();
    this.lines = { stdout: lines(child.stdout), stderr: lines(child.stderr) };
  }

  /** The next line that matches. */
  async line(pattern = /^/, stream = 'stdout') {
    const passed = [];
    for (;;) {
      const { value, done } = await this.lines[stream].next();
      if (done) throw new Error(`${stream} ended with no line like ${pattern}, after:\n${passed.join('\n')}`);
      if (pattern.test(value)) return value;
      passed.push(value);
    }
  }

  send(line = '') {
    this.child.stdin.write(`${line}\n`);
  }

  /** Closes its input, and gives its status or the signal that ended it. */
  finish() {
    this.child.stdin.end();
    return this.ended;
  }
}

class Sandbox {
  open() {
    this.dir = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'dprobes-test-')));
    this.stateDir = this.path('state');
    this.env = { ...process.env, DPROBES_STATE_DIR: this.stateDir };
    if (!inGuest) this.env.DPROBES_EXIT_TRACEPOINT = 'no';
    this.started = [];
  }

  async close() {
    for (const { child } of this.started) child.kill('SIGKILL');
    await Promise.all(this.started.map(({ ended }) => ended));
    const names = fs.existsSync(this.stateDir) ? fs.readdirSync(this.stateDir) : [];
    for (const name of names.filter((each) => each.startsWith('set-'))) this.ok('--remove', '--set', name.slice(4));
    if (names.includes('bpf')) this.ok('--remove', '--all');
    fs.rmSync(this.dir, { recursive: true });
  }

  path(name) {
    return path.resolve(this.dir, name);
  }

  write(name, content) {
    fs.mkdirSync(path.dirname(this.path(name)), { recursive: true });
    fs.writeFileSync(this.path(name), content);
    return this.path(name);
  }

  read(name) {
    return fs.readFileSync(this.path(name), 'utf8');
  }

  /** A private copy, so that no other process runs what the test probes. */
  copy(source, name = path.basename(source)) {
    fs.mkdirSync(path.dirname(this.path(name)), { recursive: true });
    fs.copyFileSync(source, this.path(name));
    return this.path(name);
  }

  /** Runs a program to its end: `{ status, signal, stdout, stderr }`. */
  run(command, args = [], options = {}) {
    const result = spawnSync(command, args, {
      cwd: this.dir,
      env: this.env,
      encoding: 'utf8',
      maxBuffer: 1 << 30,
      ...options,
    });
    if (result.error) throw result.error;
    return result;
  }

  start(command, args = [], options = {}) {
    const started = new Started(spawn(command, args, { cwd: this.dir, env: this.env, ...options }));
    this.started.push(started);
    return started;
  }

  dprobes(...args) {
    return this.run(process.execPath, [DPROBES, ...args]);
  }

  startDprobes(...args) {
    return this.start(process.execPath, [DPROBES, ...args]);
  }

  stap(args, options) {
    return this.run(process.execPath, [DPROBES_STAP, ...args], options);
  }

  startStap(...args) {
    return this.start(process.execPath, [DPROBES_STAP, ...args]);
  }

  /** Runs the command, which must succeed, and gives its output. */
  ok(...args) {
    const { status, stdout, stderr } = this.dprobes(...args);
    if (status !== 0) throw new Error(`dprobes ${args.join(' ')} exited with ${status}:\n${stderr}`);
    return stdout;
  }

  json(...args) {
    return JSON.parse(this.ok(...args, '--json'));
  }

  /** The lines of a JSON log. */
  records(name) {
    return jsonLines(this.read(name));
  }
}

/** A sandbox that is new for each test of the suite. */
function useSandbox() {
  const sandbox = new Sandbox();
  beforeEach(() => sandbox.open());
  afterEach(() => sandbox.close());
  return sandbox;
}

module.exports = { useSandbox, Sandbox, DPROBES, LAUNCHERS, jsonLines };
