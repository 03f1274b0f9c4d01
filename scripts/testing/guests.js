// Runs test files in guests of one kernel. A guest claims the next unclaimed file by making that file's folder.
const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const readline = require('node:readline');
const { ROOT } = require('../set-up');
const { FILE_SECONDS, MOCHA } = require('./mocha');
const { readResults } = require('./tally');

const GUEST = path.join(ROOT, 'scripts/guest.sh');
const GUEST_SECONDS = 2400;
/** The time that one test may take under emulation. */
const TEST_MS = 600_000;
const GUEST_OPTIONS = [`--timeout=${TEST_MS}`, '--quick-start'];
/**
 * QEMU translates code again for each address that it runs at, which costs a fifth of a guest's time. Random addresses
 * are turned off for the tests that depend on no address in a process.
 */
const FIXED_ADDRESSES =
  /^test\/(engine\/kernel\/kernel-probes|link\/microcode|product\/packaging|output\/sinks|lang\/(stap|tapset))\//;

const quote = (word) => `'${word.replaceAll("'", "'\\''")}'`;

/** Why no guest with this kernel can start, if so. */
function guestObstacle(kernel) {
  const env = { ...process.env, GUEST_KERNEL: kernel };
  const { status, stderr } = spawnSync(GUEST, ['--prepare'], { env, encoding: 'utf8' });
  return status === 0 ? undefined : stderr.trim().replaceAll('\n', ' ');
}

class Guests {
  #boots = 0;

  /** `kernel` is a series, or '' for Debian's usual one. `parameters` are added to its command line. */
  constructor({ tally, share, mochaOptions }, kernel, parameters, files) {
    Object.assign(this, { tally, share, mochaOptions, kernel, parameters });
    this.label = ['guest', kernel, parameters].filter(Boolean).join(' ');
    this.runs = files.map((file, index) => ({ file, folder: `${this.label.replaceAll(/\W/g, '-')}-${index}` }));
  }

  #at = ({ folder }, name = '') => path.join(this.share, folder, name);

  #command() {
    const mocha = [process.execPath, ...MOCHA, ...GUEST_OPTIONS, ...this.mochaOptions].map(quote);
    const steps = this.runs.map(({ file, folder }) => {
      const at = `$DPROBES_GUEST_SHARE/${folder}`;
      const run = `DPROBES_TEST_RESULTS=${at}/results timeout -s KILL ${FILE_SECONDS} ${mocha.join(' ')} ${quote(file)}`;
      const addresses = `echo ${FIXED_ADDRESSES.test(file) ? 0 : 2} >/proc/sys/kernel/randomize_va_space`;
      return `if mkdir ${at} 2>/dev/null; then echo ${quote(file)}; ${addresses}; ${run}; echo $? >${at}/status; fi`;
    });
    return steps.join('\n');
  }

  /** Starts one more guest, unless every file is claimed, and waits for its end. */
  async boot() {
    if (this.runs.every((run) => fs.existsSync(this.#at(run)))) return;
    const name = `${this.label} #${++this.#boots}`;
    const child = spawn(GUEST, [this.#command()], {
      cwd: ROOT,
      env: {
        ...process.env,
        GUEST_KERNEL: this.kernel,
        GUEST_BOOT: this.parameters,
        GUEST_SHARE: this.share,
        GUEST_TIMEOUT: GUEST_SECONDS,
      },
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    readline.createInterface({ input: child.stdout }).on('line', (line) => line && console.log(`[${name}] ${line}`));
    const [code, signal] = await once(child, 'close');
    if (code !== 0) console.log(`[${name}] DIED, with status ${code ?? signal}`);
  }

  /** Frees the files that a dead guest left unfinished, unless one of their tests had already failed. */
  #reopen() {
    for (const run of this.runs) {
      if (!fs.existsSync(this.#at(run)) || fs.existsSync(this.#at(run, 'status'))) continue;
      if (readResults(this.#at(run, 'results')).some(({ outcome }) => outcome === 'failed')) continue;
      console.log(`${run.file} is run once more, since its guest died`);
      fs.rmSync(this.#at(run), { recursive: true });
    }
  }

  /** After the last boot: retries once the files that a dead guest left, and counts the results. */
  async finish() {
    this.#reopen();
    await this.boot();
    for (const run of this.runs) {
      const status = this.#at(run, 'status');
      const code = fs.existsSync(status) ? parseInt(fs.readFileSync(status, 'utf8')) : 'its guest';
      this.tally.add(`${run.file} (${this.label})`, readResults(this.#at(run, 'results')), code);
    }
  }
}

module.exports = { GUEST, quote, Guests, guestObstacle };
