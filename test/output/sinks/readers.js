// The real programs that read our logs.
const { expect } = require('chai');

/** babeltrace2's line for each event of a trace. */
function eventsIn(sandbox, trace) {
  const { status, stdout, stderr } = sandbox.run('babeltrace2', ['--clock-seconds', trace]);
  expect({ status, stderr }).to.eql({ status: 0, stderr: '' });
  return stdout.split('\n').slice(0, -1);
}

/** The number that an event's first three bytes of data hold. */
function numberInEvent(event) {
  const [, ...bytes] = /\[0\] = (\w+), \[1\] = (\w+), \[2\] = (\w+)/.exec(event);
  return Buffer.from(bytes.map(Number)).readUIntLE(0, 3);
}

module.exports = { eventsIn, numberInEvent };
