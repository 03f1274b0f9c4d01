// Mocha's usual report, and one line of JSON for each outcome in the file that the runner reads.
const fs = require('node:fs');
const { reporters } = require('mocha');

module.exports = class extends reporters.Spec {
  constructor(runner, options) {
    super(runner, options);
    const note = (outcome, test, error) => {
      const result = { outcome, title: test?.fullTitle(), error: error?.stack, seconds: process.uptime() };
      fs.appendFileSync(process.env.DPROBES_TEST_RESULTS, `${JSON.stringify(result)}\n`);
    };
    runner.on('pass', (test) => note('passed', test));
    runner.on('fail', (test, error) => note('failed', test, error));
    runner.on('pending', (test) => note('skipped', test));
    runner.on('end', () => note('ended'));
  }
};
