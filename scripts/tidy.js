// Runs clang-tidy on the named sources, or on all of native/. Build first: some headers are generated.
const { execFile } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { ROOT } = require('./set-up');

const NATIVE = path.join(ROOT, 'native');
const INCLUDES = [NATIVE, path.join(ROOT, 'build/Release/obj/gen')];
const SYSTEM_INCLUDES = [path.join(process.execPath, '../../include/node'), require('node-addon-api').include_dir];
const FLAGS = [
  '-std=c++20',
  '-DNAPI_CPP_EXCEPTIONS',
  '-DNAPI_VERSION=8',
  ...INCLUDES.map((folder) => `-I${folder}`),
  ...SYSTEM_INCLUDES.map((folder) => `-isystem${path.resolve(folder)}`),
];

const everySource = () =>
  fs
    .readdirSync(NATIVE, { recursive: true })
    .filter((name) => name.endsWith('.cc'))
    .map((name) => path.join(NATIVE, name));

const waiting = process.argv.length > 2 ? process.argv.slice(2) : everySource();

function checkNext() {
  const source = waiting.shift();
  if (source === undefined) return;
  execFile('clang-tidy-22', ['--quiet', source, '--', ...FLAGS], { maxBuffer: 1 << 26 }, (error, findings) => {
    if (error) {
      console.error(findings || error.message);
      process.exitCode = 1;
    }
    checkNext();
  });
}

for (let core = 0; core < os.availableParallelism(); core++) checkNext();
