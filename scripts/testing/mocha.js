/** Node's arguments that run a test file, from the folder of a project that has just been built. */
const MOCHA = ['scripts/testing/run-file.js', '--built'];
const FILE_SECONDS = 1200;

module.exports = { MOCHA, FILE_SECONDS };
