// `npm run demo`: builds dprobes and a sample program, finds the program's slow call and its leak, and cleans up.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { ROOT, setUp } = require('./set-up');

setUp();
/** A build without libdw knows no variables, so there the field is given by its offset. */
const NAME = fs.existsSync(path.join(ROOT, 'build/Release/dwarf.node')) ? 'r->name' : '+0(+0(arg1)):string';

const STEPS = [
  ['A small cache, built as for production. It has a slow call and a leak.', 'cc -O2 -g -o cache cache.c'],
  ['Which requests does it serve?', `dprobes count serve --by '${NAME}' -- ./cache`],
  ['How long do they take?', 'dprobes latency serve -- ./cache'],
  ['One took far longer than the rest. Who sleeps?', 'dprobes count usleep --by stack -- ./cache'],
  ['What is never freed?', 'dprobes leaks -- ./cache'],
];

const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'dprobes-demo-'));
const env = {
  ...process.env,
  PATH: `${path.join(ROOT, 'bin')}:${process.env.PATH}`,
  DPROBES_STATE_DIR: path.join(folder, 'state'),
  LD_LIBRARY_PATH: [folder, process.env.LD_LIBRARY_PATH].filter(Boolean).join(':'),
};

try {
  fs.copyFileSync(path.join(ROOT, 'samples/programs/cache.c'), path.join(folder, 'cache.c'));
  // The demo probes usleep and malloc in a copy, so that it touches nothing of the system's.
  const libc = spawnSync('cc', ['-print-file-name=libc.so.6'], { encoding: 'utf8' }).stdout?.trim();
  if (libc && path.isAbsolute(libc)) fs.copyFileSync(libc, path.join(folder, 'libc.so.6'));
  for (const [question, line] of STEPS) {
    fs.writeSync(1, `\n# ${question}\n$ ${line}\n`);
    const { status, error } = spawnSync(line, { shell: true, cwd: folder, env, stdio: 'inherit' });
    if (status !== 0) throw error ?? new Error(`"${line}" failed`);
  }
  fs.writeSync(
    1,
    '\nFor a program that is running, give --pid N in place of "-- ./cache". docs/one-liners.md has more.\n',
  );
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  fs.rmSync(folder, { recursive: true, force: true });
}
