// npm test [-- [--quick | --host | --guest] [--lint] [--kernel 6.12] [--jobs N] [--grep PATTERN] [FILE | FOLDER]...]
// See docs/internals/testing.md.
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { parseArgs } = require('node:util');
const { ROOT, setUp } = require('./set-up');
const { Host } = require('./testing/host');
const { runLint } = require('./testing/lint');
const { runFiles } = require('./testing/schedule');
const { Tally } = require('./testing/tally');

/** For `--quick`: the layers that need no probe, and one pass through each engine and each way of running. */
const QUICK = [
  'support',
  'arch',
  'model',
  'binary',
  'lang/rpn',
  'output/record',
  'cli',
  'lang/stap/language.test.js',
  'link/resolve/places.test.js',
  'link/jit/compiler.test.js',
  'engine/kernel/ebpf/conformance.both.test.js',
  'engine/process/vm',
  'run/foreground/scoped.test.js',
  'run/installed/spine.both.test.js',
  'product/docs/coverage.test.js',
];

const OPTIONS = {
  quick: { type: 'boolean' },
  host: { type: 'boolean' },
  guest: { type: 'boolean' },
  lint: { type: 'boolean' },
  kernel: { type: 'string', default: '' },
  jobs: { type: 'string', default: String(os.availableParallelism()) },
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
    if (!/^[1-9]\d*$/.test(values.jobs)) throw new Error('--jobs takes a positive number');
    if (values.quick && (values.guest || positionals.length > 0)) {
      throw new Error('--quick chooses its own files, on the host; leave it out to name files or use --guest');
    }
    const defaults = (values.quick ? QUICK : ['.']).map((name) => path.join(ROOT, 'test', name));
    const places = positionals.length > 0 ? positionals : defaults;
    const files = places.flatMap(testFilesAt).map((file) => path.relative(ROOT, file));
    const hostOnly = values.host || values.quick;
    return { ...values, files, jobs: Number(values.jobs), hostOnly, guestOnly: values.guest };
  } catch (error) {
    console.error(error.message);
    return process.exit(2);
  }
}

async function main() {
  const options = parseCommandLine();
  setUp();
  const tally = new Tally();
  const share = fs.mkdtempSync(path.join(os.tmpdir(), 'dprobes-results-'));
  const host = new Host(tally, share, options.grep === undefined ? [] : ['--grep', options.grep]);
  try {
    await Promise.all([options.lint && runLint(tally), runFiles(host, options)]);
  } finally {
    fs.rmSync(share, { recursive: true });
  }
  const { text, failures } = tally.summary(process.env.CI === 'true');
  console.log(text);
  process.exitCode = failures > 0 || tally.passed === 0 ? 1 : 0;
}

main();
