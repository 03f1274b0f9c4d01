// npm run examples: compiles SystemTap's example scripts for this kernel, and prints the cause of each failure.
//
//   npm run examples -- [--guest] [--from FOLDER] [PART-OF-A-NAME…]
//
// With --guest it is the QEMU guest's kernel, with its modules and its debug package.
const { execFileSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { parseArgs } = require('node:util');
const { GUEST, quote } = require('./testing/guests');

/** Where Debian's systemtap-doc has them. */
const INSTALLED = '/usr/share/systemtap/examples';
const DONE = '\0';

/** For an example that takes arguments and has no check. */
const ARGUMENTS = { 'graphcall.stp': ['/bin/bash', 'main'] };

/** These warnings mean that a script would run, but not measure what it was written for. */
const HOLLOW = /optional probe|never (set|assigned)/;

function examplesIn(folder) {
  const names = fs.readdirSync(folder, { recursive: true });
  return names.filter((name) => name.endsWith('.stp') && !name.includes('/tapset/')).sort();
}

/** The words after `stap` in the check that the example's .meta file gives, which is a shell command. */
function wordsOfCheck(file) {
  const meta = file.replace(/\.stp$/, '.meta');
  const [, words] = /^test_check: *stap (.*)$/m.exec(fs.existsSync(meta) ? fs.readFileSync(meta, 'utf8') : '') ?? [];
  const name = path.basename(file);
  if (!words?.includes(name)) return ['-g', name, ...(ARGUMENTS[name] ?? [])];
  if (/^[\w ./-]*$/.test(words)) return words.split(' ').filter(Boolean);
  const command = words.replace(/ \$\$(?= |$)/, ` ${process.pid}`);
  return execFileSync('sh', ['-c', `printf '%s\\0' ${command}`], { encoding: 'utf8' })
    .split('\0')
    .slice(0, -1);
}

/** Some checks only parse. Here every example goes on to pass 4. */
function commandLine(file) {
  const words = wordsOfCheck(file).map((word) => word.replace(/^(-[a-z]*)p\d$/, '$1'));
  return ['-p4', ...words.filter((word) => word !== '-')];
}

/** One process compiles many, since reading a kernel's types takes longer than a script does. */
async function compileEach(files) {
  const { dprobesStap } = require('../dist/cli/stap/main');
  for (const file of files) {
    process.chdir(path.dirname(file));
    const status = await dprobesStap(commandLine(file));
    fs.writeSync(2, `${DONE}${status}${DONE}`);
  }
}

function verdictOf(status, messages) {
  const firstOf = (pattern) => messages.split('\n').find((line) => pattern.test(line));
  const shown = (line) => line.replace(/^.*?(error|warning): /i, '');
  if (status !== '0') return { verdict: 'fails', cause: shown(firstOf(/error: /i) ?? messages.trim()) };
  const hollow = firstOf(HOLLOW);
  return hollow ? { verdict: 'hollow', cause: shown(hollow) } : { verdict: 'compiles', cause: '' };
}

function compileAll(files) {
  const results = [];
  while (results.length < files.length) {
    const { stderr, signal } = spawnSync(process.execPath, [__filename, '--worker', ...files.slice(results.length)], {
      encoding: 'utf8',
      maxBuffer: Infinity,
      stdio: ['ignore', 'ignore', 'pipe'],
      env: { ...process.env, PATH: `${process.env.PATH}:${path.join(__dirname, '../bin/drop-in')}` },
    });
    const parts = stderr.split(DONE);
    for (let index = 1; index < parts.length; index += 2) results.push(verdictOf(parts[index], parts[index - 1]));
    if (results.length < files.length) results.push({ verdict: 'fails', cause: `crashed: ${signal ?? parts.at(-1)}` });
  }
  return results;
}

function tableOf(folder, wanted = []) {
  const names = examplesIn(folder).filter((name) => wanted.length === 0 || wanted.some((part) => name.includes(part)));
  return compileAll(names.map((name) => path.resolve(folder, name))).map((each, at) => ({ name: names[at], ...each }));
}

function printTable(folder, wanted) {
  if (!fs.existsSync(folder)) {
    console.error(`There is no ${folder}. Install systemtap-doc, or name the folder of its examples with --from.`);
    process.exit(1);
  }
  const rows = tableOf(folder, wanted);
  const width = Math.max(...rows.map(({ name }) => name.length));
  for (const { name, verdict, cause } of rows)
    console.log(`${name.padEnd(width)}  ${verdict.padEnd(8)}  ${cause}`.trimEnd());
  const count = (wantedVerdict) => rows.filter(({ verdict }) => verdict === wantedVerdict).length;
  console.log(
    `\nLinux ${os.release()}: ${count('compiles')} of ${rows.length} compile, ${count('hollow')} are hollow, ${count('fails')} fail`,
  );
}

function printTableInGuest(folder, wanted) {
  const command = [process.execPath, __filename, '--from', path.resolve(folder), ...wanted].map(quote).join(' ');
  const env = { GUEST_TIMEOUT: '3600', ...process.env, GUEST_DEBUG: '1' };
  process.exitCode = spawnSync(GUEST, [command], { env, stdio: 'inherit' }).status;
}

if (require.main === module) {
  const options = {
    from: { type: 'string', default: INSTALLED },
    guest: { type: 'boolean' },
    worker: { type: 'boolean' },
  };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  if (values.worker) void compileEach(positionals);
  else (values.guest ? printTableInGuest : printTable)(values.from, positionals);
}

module.exports = { INSTALLED, tableOf };
