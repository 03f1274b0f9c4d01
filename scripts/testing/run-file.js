// Runs one test file as the mocha command would, which takes seconds to start in a guest.
const path = require('node:path');
const { parseArgs } = require('node:util');
const Mocha = require('mocha');
const settings = require('../../.mocharc.json');
const reporter = require('./reporter');

const OPTIONS = {
  timeout: { type: 'string' },
  grep: { type: 'string' },
  'dry-run': { type: 'boolean' },
  'quick-start': { type: 'boolean' },
};

const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true });
const { timeout = settings.timeout, grep, 'dry-run': dryRun } = values;
// Tests run our code in their own process too, and in a guest compiling it afresh for each file takes minutes in all.
if (values['quick-start']) require('../../dist/base/quick-start');
const rootHooks = require(path.join(__dirname, '../..', settings.require)).mochaHooks;

new Mocha({ reporter, rootHooks, timeout, grep, dryRun })
  .addFile(positionals[0])
  .run((failures) => process.stdout.write('', () => process.exit(failures > 0 ? 1 : 0)));
