// The static checks, at the lowest priority: they use only the time in which the tests wait.
const { execFile } = require('node:child_process');
const { ROOT } = require('../set-up');

const CHECKS = ['npx eslint .', 'npx prettier --check .', 'node scripts/tidy.js'];

function runCheck(check, tally) {
  return new Promise((resolve) =>
    execFile('nice', ['-n', '19', ...check.split(' ')], { cwd: ROOT, maxBuffer: 1 << 26 }, (error, stdout, stderr) => {
      console.log(`== ${check} ${error ? `FAILED\n${stdout}${stderr}` : 'passed'}`);
      if (error) tally.failed.push(check);
      resolve();
    }),
  );
}

async function runLint(tally, checks = CHECKS) {
  for (const check of checks) await runCheck(check, tally);
}

module.exports = { runLint };
