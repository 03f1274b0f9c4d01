// Runs scripts inside the test's own process, several at once: in the guest, starting Node takes longer than they do.
const { execFile, execFileSync } = require('node:child_process');
const { EventEmitter, once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { promisify } = require('node:util');
const { renderDiagnostics } = require('../../../dist/lang/rpn/render');
const { namedOutputOf } = require('../../../dist/output/backtrace/script-output');
const { OWN_PROCESS_NAME } = require('../../../dist/engine/kernel/ebpf/layout');
const { runScript } = require('../../../dist/run/script/run');
const { bindScript, withProviders } = require('../../../dist/lang/stap/build');
const { compileScript } = require('../../../dist/lang/stap/compile');
const { nameThreads } = require('../../../dist/support/system/processes');
const { compile } = require('../../helpers/fixtures');

const WORKLOAD = compile('lang/tapset/fixtures/workload.c', ['-O1', '-static']);
const REPORT_WAIT_MS = 90_000;
const FOLDER = path.join(os.tmpdir(), 'tapset');
const DATA_FILE = path.join(FOLDER, 'disk/data');

/** `file` is read unless `text` is given. */
async function build({ file, text = fs.readFileSync(file, 'utf8'), args = [], target }) {
  const [defines, globals] = [new Map(), new Map()];
  const request = { file, text, arguments: args, libraryFolders: [], guruMode: true, defines, globals, target };
  try {
    return (await bindScript(path.parse(file).name, compileScript(withProviders(request)))).script;
  } catch (error) {
    throw error.diagnostics ? new Error(renderDiagnostics(error.diagnostics)) : error;
  }
}

class Running extends EventEmitter {
  streams = { output: '', warning: '', error: '', stop: '' };

  /** Resolves when its probes are live, or it has ended by itself. */
  async start(request) {
    this.procfs = path.join(FOLDER, `procfs-${path.parse(request.file).name}`);
    this.ended = runScript({
      script: await build(request),
      format: 'text',
      endsWithProcess: false,
      openSink: (settle, stop) => this.sink(settle, stop),
      procfsFolder: () => this.procfs,
      notify: (message) => (this.streams.warning += message),
      note: () => undefined,
      onLive: () => this.emit('live'),
    });
    await Promise.race([once(this, 'live'), this.ended]);
    return this;
  }

  sink(settle, stop) {
    this.askToStop = stop;
    const write = (records) => {
      for (const record of records) {
        for (const { stream, bytes } of namedOutputOf(record.data, 64)) this.streams[stream] += bytes;
        settle(record, true, 1);
      }
      this.emit('output');
    };
    return { write, writeLine() {}, async flush() {}, async close() {}, receivers: () => [] };
  }

  /** Waits for a timer's reports to pass a check, but not for ever. */
  async until(check) {
    const signal = AbortSignal.timeout(REPORT_WAIT_MS);
    for (;;) {
      try {
        return check(this.streams.output);
      } catch {
        if (!(await once(this, 'output', { signal }).catch(() => false))) return undefined;
      }
    }
  }

  /** Gives what it printed. */
  async stop() {
    this.askToStop();
    const { failed } = await this.ended;
    if (failed) throw new Error(`the script failed: ${this.streams.error}`);
    return this.streams.output;
  }
}

const start = (request) => new Running().start(request);

function moduleFile(name) {
  const plain = path.join(process.env.DPROBES_GUEST_MODULES, 'kernel', `${name}.ko`);
  return [plain, `${plain}.xz`].find((file) => fs.existsSync(file));
}

function loadModule(name, ...parameters) {
  execFileSync('busybox', ['insmod', moduleFile(name), ...parameters]);
}

/** A file system on /dev/ram0, a bare /dev/ram1, and a network device, for the suite's workload. */
function useDevices() {
  before(() => {
    // As the command does, so that scripts do not see their own runner.
    nameThreads(OWN_PROCESS_NAME);
    loadModule('drivers/block/brd', 'rd_nr=2', 'rd_size=4096');
    loadModule('fs/minix/minix');
    loadModule('drivers/net/dummy');
    fs.mkdirSync(path.dirname(DATA_FILE), { recursive: true });
    execFileSync('mkfs.minix', ['/dev/ram0']);
    execFileSync('busybox', ['mount', '-t', 'minix', '/dev/ram0', path.dirname(DATA_FILE)]);
    fs.writeFileSync(DATA_FILE, '');
  });
  after(() => {
    execFileSync('busybox', ['umount', path.dirname(DATA_FILE)]);
    execFileSync('busybox', ['rmmod', 'dummy', 'minix', 'brd']);
    fs.rmSync(FOLDER, { recursive: true });
  });
}

/** Gives the process id of each part of fixtures/workload.c, and of the whole. */
async function runWorkload() {
  const running = promisify(execFile)(WORKLOAD, [DATA_FILE, '/dev/ram1'], { env: { COLOUR: 'green' } });
  const lines = (await running).stdout.trim().split('\n');
  return { workload: running.child.pid, ...Object.fromEntries(lines.map((line) => line.split(' '))) };
}

/** The lines of a text, each with single spaces. */
const linesOf = (text) => text.split('\n').map((line) => line.trim().replace(/\s+/g, ' '));

module.exports = { DATA_FILE, WORKLOAD, build, start, loadModule, moduleFile, useDevices, runWorkload, linesOf };
