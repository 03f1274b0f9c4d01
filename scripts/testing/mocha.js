/** Node's arguments that run a test file, from the project's folder. */
const MOCHA = ['node_modules/mocha/bin/mocha.js', '--reporter', 'scripts/testing/reporter.js', '--exit'];
const FILE_SECONDS = 1200;

module.exports = { MOCHA, FILE_SECONDS };
