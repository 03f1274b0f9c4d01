// npm run build: the C++, the TypeScript, the shells' completions and V8's code cache.
const { buildAndStamp } = require('./build-stamp');
const { ROOT, run } = require('./set-up');

const STEPS = [
  'scripts/build-native.js',
  'node_modules/typescript/bin/tsc',
  'scripts/completions/write.js',
  'scripts/cache-code.js',
];

buildAndStamp(ROOT, () => STEPS.forEach((step) => run(process.execPath, step)));
