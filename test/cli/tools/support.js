// Runs a tool, and reads its answer.
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { jsonLines } = require('../../helpers/sandbox');

/** It serves 700 gets, 200 sets and 100 deletes. */
const cacheProgram = (...flags) => compile('../samples/programs/cache.c', ['-O2', '-g', ...flags]);

const NO_LOSSES = { missed: 0, dropped: 0, faults: 0, overruns: 0 };

/** The JSON answer of a run that must succeed and lose nothing. `user` is from test/engine/process/user.js. */
function answerOf(user, tool, ...args) {
  const { status, stderr } = user.dprobes([tool, '--format', 'json', '-o', 'answer.json', ...args]);
  expect(status, stderr).to.equal(0);
  const [answer, ...others] = jsonLines(user.sandbox.read('answer.json'));
  expect(others).to.eql([]);
  expect(answer.losses, stderr).to.include(NO_LOSSES);
  return answer;
}

const countsOf = ({ rows }) => Object.fromEntries(rows.map(({ key, count }) => [key, count]));

module.exports = { cacheProgram, answerOf, countsOf, NO_LOSSES };
