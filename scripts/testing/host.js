// Runs test files on the host, each in a mocha of its own.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { ROOT } = require('../set-up');
const { FILE_SECONDS, MOCHA } = require('./mocha');
const { readResults } = require('./tally');

// Reading NODE_EXTRA_CA_CERTS triples the start of every Node that a test runs. Only the tests that run npm need it.
const { NODE_EXTRA_CA_CERTS: DPROBES_TEST_CA_CERTS, ...ENVIRONMENT } = process.env;

/** Host tests give way to guests, since one of a guest's two processors spins while it waits for the other. */
const NICENESS = '5';

class Host {
  /** `share` is a folder that every test, on the host or in a guest, can write to. */
  constructor(tally, share, mochaOptions = []) {
    Object.assign(this, { tally, share, mochaOptions });
  }

  async #mocha(file, options) {
    const folder = fs.mkdtempSync(path.join(this.share, 'host-'));
    const [results, output] = ['results', 'output'].map((name) => path.join(folder, name));
    // A file, not a pipe, so that a process that a test leaves behind cannot keep us waiting.
    const fd = fs.openSync(output, 'a');
    const child = spawn('nice', ['-n', NICENESS, process.execPath, ...MOCHA, ...this.mochaOptions, ...options, file], {
      cwd: ROOT,
      env: { DPROBES_TEST_CA_CERTS, ...ENVIRONMENT, DPROBES_TEST_RESULTS: results, DPROBES_GUEST_SHARE: this.share },
      stdio: ['ignore', fd, fd],
      timeout: FILE_SECONDS * 1000,
      killSignal: 'SIGKILL',
    });
    fs.closeSync(fd);
    const [code, signal] = await once(child, 'exit');
    return { status: code ?? signal, results: readResults(results), output: fs.readFileSync(output, 'utf8') };
  }

  async run(file) {
    const { status, results, output } = await this.#mocha(file, []);
    console.log(`${file}\n${output.replace(/^\n+/, '').trimEnd()}\n`);
    this.tally.add(file, results, status);
  }

  /** Defines the file's suites without running them, which builds their fixtures. False if that failed. */
  async buildFixtures(file) {
    const { status, output } = await this.#mocha(file, ['--dry-run']);
    if (status === 0) return true;
    console.log(`${file}\n${output}`);
    this.tally.failed.push(`${file}: cannot be loaded`);
    return false;
  }
}

module.exports = { Host };
