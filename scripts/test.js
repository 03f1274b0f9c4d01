// npm test [-- [--host | --guest] [--kernel 6.12] [--jobs N] [--grep PATTERN] [FILE | FOLDER]...]: see docs/testing.md.
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { parseArgs } = require('node:util');
const { ROOT, setUp } = require('./set-up');
const { Runner } = require('./testing/run');
const { Tally } = require('./testing/tally');

const GUEST_PACKAGES = 'busybox-static qemu-system-x86';
const OPTIONS = {
  host: { type: 'boolean' },
  guest: { type: 'boolean' },
  kernel: { type: 'string', default: '' },
  jobs: { type: 'string' },
  grep: { type: 'string' },
};

function testFilesAt(place) {
  if (!fs.statSync(place).isDirectory()) return [place];
  const names = fs.readdirSync(place, { recursive: true }).filter((name) => name.endsWith('.test.js'));
  return names.sort().map((name) => path.join(place, name));
}

function parseCommandLine() {
  try {
    const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true });
    if (values.jobs !== undefined && !/^[1-9]\d*$/.test(values.jobs)) throw new Error('--jobs takes a positive number');
    const places = positionals.length > 0 ? positionals : [path.join(ROOT, 'test')];
    return { ...values, files: places.flatMap(testFilesAt).map((file) => path.relative(ROOT, file)) };
  } catch (error) {
    console.error(error.message);
    return process.exit(2);
  }
}

/** Where a file runs: the word before `.test.js`. */
const kindOf = (file) => /\.(both|guest|guest612|after)\.test\.js$/.exec(file)?.[1] ?? 'host';

async function runAll(runner, { files, host, guest, kernel }) {
  const ofKind = (...kinds) => files.filter((file) => kinds.includes(kindOf(file)));
  if (!guest) await runner.onHost(ofKind('host', 'both'));
  if (host) return;

  const wanted = new Map([[kernel, ofKind('both', 'guest')]]);
  wanted.set('6.12', [...(wanted.get('6.12') ?? []), ...ofKind('guest612')]);
  const groups = [];
  const after = ofKind('after');
  for (const [series, group] of wanted) {
    if (group.length === 0) continue;
    const obstacle = runner.guestObstacle(series);
    if (obstacle === undefined) {
      groups.push({ kernel: series, files: await runner.buildFixtures(group) });
      continue;
    }
    const skipped = series === kernel ? [...group, ...after.splice(0)] : group;
    runner.tally.skipped.push(
      ...skipped.map((file) => `${file} (guest) [skipped: ${obstacle}; install ${GUEST_PACKAGES}]`),
    );
  }
  await runner.inGuests(groups);
  await runner.onHost(after);
}

async function main() {
  const options = parseCommandLine();
  setUp();
  const tally = new Tally();
  const share = fs.mkdtempSync(path.join(os.tmpdir(), 'dprobes-results-'));
  const mochaOptions = options.grep === undefined ? [] : ['--grep', options.grep];
  try {
    await runAll(new Runner(tally, share, { jobs: options.jobs && Number(options.jobs), mochaOptions }), options);
  } finally {
    fs.rmSync(share, { recursive: true });
  }
  const { text, failures } = tally.summary(process.env.CI === 'true');
  console.log(text);
  process.exitCode = failures > 0 || tally.passed === 0 ? 1 : 0;
}

main();
