// Runs a tool on a private copy of the real redis, which is stripped, as an ordinary user.
const { expect } = require('chai');
const redis = require('../../product/servers/redis');

/**
 * Attaches the tool to a new server, calls `work(client)`, and ends the tool with Ctrl-C. Gives its answer, or with
 * `isJson: false` its text. `client(program, ...args)` runs redis-cli or redis-benchmark, and gives its output.
 */
async function answerOnRedis(user, args, work, { isJson = true } = {}) {
  user.sandbox.copy(redis.INSTALLED, redis.NAME);
  const server = user.start(redis.COMMAND[0], redis.COMMAND.slice(1));
  await server.line(redis.READY);
  const client = (program, ...rest) => {
    const { status, stdout, stderr } = user.run(program, ['-s', redis.SOCKET, ...rest]);
    expect(status, stderr).to.equal(0);
    return stdout.trim();
  };
  const tool = user.startDprobes([
    ...args,
    '--pid',
    String(server.pid),
    '-o',
    'answer',
    ...(isJson ? ['--format', 'json'] : []),
  ]);
  await tool.line(/press Ctrl-C/, 'stderr');
  await work(client);
  tool.child.kill('SIGINT');
  expect(await tool.ended).to.equal(0);
  expect(client('redis-cli', 'ping')).to.equal('PONG');
  client('redis-cli', 'shutdown', 'nosave');
  expect(await server.ended).to.equal(0);
  const text = user.sandbox.read('answer');
  return isJson ? JSON.parse(text) : text;
}

module.exports = { answerOnRedis };
