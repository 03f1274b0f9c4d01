// Runs test files, each in a mocha of its own, on the host or in guests.
const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const readline = require('node:readline');
const { ROOT } = require('../set-up');
const { readResults } = require('./tally');

const GUEST = path.join(ROOT, 'scripts/guest.sh');
const MOCHA = ['node_modules/mocha/bin/mocha.js', '--reporter', 'scripts/testing/reporter.js', '--exit'];
const CORES = os.availableParallelism();
const MOST_GUESTS = 2;
const FILE_SECONDS = 1200;
const GUEST_SECONDS = 2400;
/** The time that one test may take under emulation. */
const GUEST_TEST_MS = 600_000;

const quote = (word) => `'${word.replaceAll("'", "'\\''")}'`;

async function inParallel(items, width, action) {
  const waiting = [...items];
  const worker = async () => {
    while (waiting.length > 0) await action(waiting.shift());
  };
  await Promise.all(Array.from({ length: width }, worker));
}

class Runner {
  /** `share` is a folder that every test, on the host or in a guest, can write to. */
  constructor(tally, share, { jobs = CORES, mochaOptions }) {
    Object.assign(this, { tally, share, jobs, mochaOptions });
  }

  async #mocha(file, options) {
    const folder = fs.mkdtempSync(path.join(this.share, 'host-'));
    const [results, output] = ['results', 'output'].map((name) => path.join(folder, name));
    // A file, not a pipe, so that a process that a test leaves behind cannot keep us waiting.
    const fd = fs.openSync(output, 'a');
    const child = spawn(process.execPath, [...MOCHA, ...this.mochaOptions, ...options, file], {
      cwd: ROOT,
      env: { ...process.env, DPROBES_TEST_RESULTS: results, DPROBES_GUEST_SHARE: this.share },
      stdio: ['ignore', fd, fd],
      timeout: FILE_SECONDS * 1000,
      killSignal: 'SIGKILL',
    });
    fs.closeSync(fd);
    const [code, signal] = await once(child, 'exit');
    return { status: code ?? signal, results: readResults(results), output: fs.readFileSync(output, 'utf8') };
  }

  onHost(files) {
    return inParallel(files, this.jobs, async (file) => {
      const { status, results, output } = await this.#mocha(file, []);
      console.log(`${file}\n${output.replace(/^\n+/, '').trimEnd()}\n`);
      this.tally.add(file, results, status);
    });
  }

  /** Defines the suites without running them, which builds their fixtures. Gives the files for which that worked. */
  async buildFixtures(files) {
    const broken = new Set();
    await inParallel(files, this.jobs, async (file) => {
      const { status, output } = await this.#mocha(file, ['--dry-run']);
      if (status === 0) return;
      console.log(`${file}\n${output}`);
      this.tally.failed.push(`${file}: cannot be loaded`);
      broken.add(file);
    });
    return files.filter((file) => !broken.has(file));
  }

  /** Why no guest with this kernel can start, if so. */
  guestObstacle(kernel) {
    const env = { ...process.env, GUEST_KERNEL: kernel };
    const { status, stderr } = spawnSync(GUEST, ['--prepare'], { env, encoding: 'utf8' });
    return status === 0 ? undefined : stderr.trim().replaceAll('\n', ' ');
  }

  /** Guests of one kernel share its files: each takes the next that none has claimed by making its folder. */
  #guestCommand(runs) {
    const mocha = [process.execPath, ...MOCHA, '--timeout', `${GUEST_TEST_MS}`, ...this.mochaOptions].map(quote);
    const steps = runs.map(({ file, folder }) => {
      const at = `$DPROBES_GUEST_SHARE/${folder}`;
      const run = `DPROBES_TEST_RESULTS=${at}/results timeout -s KILL ${FILE_SECONDS} ${mocha.join(' ')} ${quote(file)}`;
      return `if mkdir ${at} 2>/dev/null; then echo ${quote(file)}; ${run}; echo $? >${at}/status; fi`;
    });
    return steps.join('\n');
  }

  async #boot({ kernel, runs, name }) {
    if (runs.every(({ folder }) => fs.existsSync(path.join(this.share, folder)))) return;
    const child = spawn(GUEST, [this.#guestCommand(runs)], {
      cwd: ROOT,
      env: { ...process.env, GUEST_KERNEL: kernel, GUEST_SHARE: this.share, GUEST_TIMEOUT: GUEST_SECONDS },
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    readline.createInterface({ input: child.stdout }).on('line', (line) => line && console.log(`[${name}] ${line}`));
    const [code, signal] = await once(child, 'close');
    if (code !== 0) console.log(`[${name}] DIED, with status ${code ?? signal}`);
  }

  /** Frees the files that a dead guest left unfinished, unless one of their tests had already failed. */
  #reopen(runs) {
    for (const { file, folder } of runs) {
      const at = path.join(this.share, folder);
      if (!fs.existsSync(at) || fs.existsSync(path.join(at, 'status'))) continue;
      if (readResults(path.join(at, 'results')).some(({ outcome }) => outcome === 'failed')) continue;
      console.log(`${file} is run once more, since its guest died`);
      fs.rmSync(at, { recursive: true });
    }
  }

  /** `groups` are `{ kernel, files }`, where the kernel is a series, or '' for Debian's usual one. */
  async inGuests(groups) {
    const width = Math.min(this.jobs, MOST_GUESTS);
    const planned = groups.map(({ kernel, files }) => ({
      kernel,
      runs: files.map((file, index) => ({ file, folder: `guest${kernel}-${index}` })),
    }));
    // One boot for each kernel comes first. A core that falls free then joins in with what is left.
    const boots = Array.from({ length: width }, (_, round) => planned.filter(({ runs }) => runs.length > round))
      .flat()
      .map((group, index) => ({ ...group, name: `guest ${index + 1}${group.kernel && `, ${group.kernel}`}` }));
    await inParallel(boots, width, (boot) => this.#boot(boot));
    for (const group of planned) {
      this.#reopen(group.runs);
      await this.#boot({ ...group, name: 'second try' });
    }
    for (const { kernel, runs } of planned) {
      for (const { file, folder } of runs) {
        const [results, status] = ['results', 'status'].map((name) => path.join(this.share, folder, name));
        const code = fs.existsSync(status) ? parseInt(fs.readFileSync(status, 'utf8')) : 'its guest';
        this.tally.add(`${file} (guest${kernel && ` ${kernel}`})`, readResults(results), code);
      }
    }
  }
}

module.exports = { Runner };
