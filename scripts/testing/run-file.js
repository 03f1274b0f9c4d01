// Runs one test file as the mocha command would, which takes seconds to start in a guest.
const { parseArgs } = require('node:util');
const Mocha = require('mocha');
const settings = require('../../.mocharc.json');
const reporter = require('./reporter');

const OPTIONS = {
  timeout: { type: 'string' },
  grep: { type: 'string' },
  'dry-run': { type: 'boolean' },
  built: { type: 'boolean' },
  'quick-start': { type: 'boolean' },
};

const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true });
const { timeout = settings.timeout, grep, 'dry-run': dryRun } = values;
// Skips the build check if the runner has just built: checking every source would cost a guest seconds a file.
if (!values.built) require('./fresh-build');
// Tests run our code in their own process too, and in a guest compiling it afresh for each file takes minutes in all.
if (values['quick-start']) require('../../dist/support/base/quick-start');
const rootHooks = require('../../test/helpers/guard').mochaHooks;

new Mocha({ reporter, rootHooks, timeout, grep, dryRun })
  .addFile(positionals[0])
  .run((failures) => process.stdout.write('', () => process.exit(failures > 0 ? 1 : 0)));
