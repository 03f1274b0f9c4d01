/** The script that runs a test file, from the project's folder. */
const MOCHA = 'scripts/testing/run-file.js';
const FILE_SECONDS = 1200;

module.exports = { MOCHA, FILE_SECONDS };
