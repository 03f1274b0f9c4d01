// `npm run demo`: builds dprobes and a sample program, probes it, shows the records and counters, and cleans up.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { ROOT, setUp } = require('./set-up');

setUp();
const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'dprobes-demo-'));
const options = { cwd: folder, env: { ...process.env, DPROBES_STATE_DIR: path.join(folder, 'state') } };
const command = (program, args) =>
  program === 'dprobes' ? [process.execPath, [path.join(ROOT, 'bin/dprobes.js'), ...args]] : [program, args];

function show(line) {
  fs.writeSync(1, `\n$ ${line}\n`);
  const [program, ...args] = line.split(' ');
  const { status, error } = spawnSync(...command(program, args), { ...options, stdio: 'inherit' });
  if (status !== 0) throw error ?? new Error(`"${line}" failed`);
}

function canInsert() {
  const { stdout } = spawnSync(...command('dprobes', ['--doctor', '--json']), options);
  const { available, findings } = JSON.parse(stdout).engines.find(({ name }) => name === 'kernel');
  return available && findings.find(({ subject }) => subject === 'user modules').available;
}

function insertForGood() {
  show('dprobes --insert calls.rpn --log-to records.log');
  try {
    show('./shop');
    show('./shop');
    show('dprobes --getvars --all');
    show('dprobes --query --all');
  } finally {
    show('dprobes --remove --all');
  }
}

try {
  for (const file of ['calls.rpn', 'programs/shop.c']) {
    fs.copyFileSync(path.join(ROOT, 'samples', file), path.join(folder, path.basename(file)));
  }
  show('cc -O1 -o shop shop.c');
  show('cat calls.rpn');
  if (canInsert()) insertForGood();
  else show('dprobes --insert calls.rpn --log-to records.log -- ./shop');
  show('dprobes --decode records.log');
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  fs.rmSync(folder, { recursive: true, force: true });
}
