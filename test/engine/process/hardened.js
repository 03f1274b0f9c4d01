// What the tests of hardened kernels share.
const { expect } = require('chai');
const { fixture } = require('./user');

const built = fixture('leaderless');

/** Probes two calls in a running process whose first thread exits between them. It must be left as it was. */
async function probeLeaderless(user, { args = [], reattaches = false, ...request }) {
  const module = user.sandbox.copy(built);
  const target = user.start(module, args);
  const call = () => (target.send(), target.line());
  await target.line(/ready/);
  const command = user.startProbing({ module, probes: [['site', 'abort']], target: target.pid, ...request });
  let stderr = '';
  command.child.stderr.on('data', (data) => (stderr += data));
  await command.line(/probing/, 'stderr');
  expect(await call()).to.equal('4 patched');
  if (reattaches) await command.line(/are in again/, 'stderr');
  expect(await call()).to.equal('4 patched');
  command.child.kill('SIGINT');
  expect([await command.ended, await call(), await target.finish()]).to.deep.equal([0, '4 clean', 0]);
  const { probes, engine } = user.results();
  expect(probes[0].hits).to.equal(2);
  return { engine, stderr };
}

module.exports = { probeLeaderless, built };
