// usage: batch.js FILE    Runs the command in this one process, for each list of arguments in the JSON file.
// A run with --pid is interrupted once its log has a record.
const fs = require('node:fs');
const { dprobes } = require('../../../dist/cli/main');

async function runOne(args) {
  const log = args[args.indexOf('--log-to') + 1];
  const timer = setInterval(() => {
    if (!args.includes('--pid') || !fs.statSync(log, { throwIfNoEntry: false })?.size) return;
    clearInterval(timer);
    process.emit('SIGINT', 'SIGINT');
  }, 1);
  const status = await dprobes(args).finally(() => clearInterval(timer));
  if (status !== 0) throw new Error(`dprobes ${args.join(' ')} exited with ${status}`);
}

(async () => {
  for (const args of JSON.parse(fs.readFileSync(process.argv[2], 'utf8'))) await runOne(args);
})();
