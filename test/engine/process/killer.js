// usage: killer.js FILE    Attaches to a process again and again, in this one process, and kills each run's tracer.
// The JSON file has the `pid`, and `runs`: each has the command's `args`, and the milliseconds from the attach to the
// kill. With `isDetaching` they count from a request to end the run. Prints the number of tracers that it killed.
const fs = require('node:fs');
const { setImmediate: turn, setTimeout: pause } = require('node:timers/promises');
const { dprobes } = require('../../../dist/cli/main');
const { statusField } = require('../../../dist/support/system/processes');

const ATTACHED_MS = 30;

const sleep = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

async function killOne(pid, { args, delay, isDetaching }) {
  const tracerOf = () => Number(statusField(pid, 'TracerPid') ?? 0);
  let hasEnded = false;
  const ended = dprobes(args).finally(() => (hasEnded = true));
  while (tracerOf() === 0 && !hasEnded) await pause(1);
  const tracer = tracerOf();
  if (isDetaching) {
    await pause(ATTACHED_MS);
    process.emit('SIGINT', 'SIGINT');
    await turn();
  }
  sleep(delay);
  // The run may have ended by now.
  const isInTime = tracer !== 0 && tracerOf() === tracer;
  try {
    if (isInTime) process.kill(tracer, 'SIGKILL');
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
  await ended;
  return isInTime;
}

(async () => {
  const { pid, runs } = JSON.parse(fs.readFileSync(process.argv[2], 'utf8'));
  let kills = 0;
  for (const run of runs) kills += Number(await killOne(pid, run));
  console.log(`killed ${kills}`);
})();
