// npm run soak [-- [--seconds N] [--seed N]]
// Attaches, detaches and kills probes at random on a private redis and nginx. See docs/internals/testing.md.
const fs = require('node:fs');
const { setTimeout: pause } = require('node:timers/promises');
const { parseArgs } = require('node:util');
const { ORDINARY, install } = require('../../engine/process/user');
const { redis, root } = require('../../helpers/needs');
const { Sandbox } = require('../../helpers/sandbox');
const { ENDINGS, Round, WAYS } = require('./rounds');
const { Load, NGINX, Nginx, Redis } = require('./servers');

/** With the longest last round, that stays within ten minutes. */
const MOST_SECONDS = 510;
const ROUND_SECONDS = 60;
const CLIENTS = 2;
const OPTIONS = {
  seconds: { type: 'string', default: String(MOST_SECONDS) },
  seed: { type: 'string', default: String(Date.now() % 1e6) },
};

/** Lehmer's generator, so that a seed repeats the choices of a run. */
function randomFrom(seed) {
  let state = seed + 1;
  return (bound) => (state = (state * 48271) % 0x7fffffff) % bound;
}

async function soak(context, loads, seconds) {
  const pick = (choices) => choices[context.random(choices.length)];
  const rounds = Object.fromEntries(WAYS.map((way) => [way, Object.fromEntries(ENDINGS.map((each) => [each, 0]))]));
  const deadline = performance.now() + seconds * 1000;
  let hits = 0;
  for (let number = 1; performance.now() < deadline; number++) {
    const [load, way, ending] = [pick(loads), pick(WAYS), pick(ENDINGS)];
    console.log(`${number}: ${load.server.name}, ${way}, ${ending}`);
    const hang = pause(ROUND_SECONDS * 1000, new Error('the round hangs'), { ref: false });
    const outcome = await Promise.race([new Round(context, load).run(way, ending), load.failure, hang]);
    if (outcome instanceof Error) throw outcome;
    hits += outcome;
    rounds[way][ending]++;
  }
  console.table(rounds);
  const replies = loads.reduce((sum, { server }) => sum + server.answered, 0);
  console.log(`${replies} replies were right, ${hits} hits added up, and no process died.`);
}

async function main() {
  const { values } = parseArgs({ options: OPTIONS });
  const [seconds, seed] = [Number(values.seconds), Number(values.seed)];
  if (!(seconds > 0 && seconds <= MOST_SECONDS) || !Number.isInteger(seed) || seed < 0) {
    throw new Error(`--seconds takes 1 to ${MOST_SECONDS}, and --seed a whole number`);
  }
  if (!root.met() || !redis.met() || !fs.existsSync(NGINX)) {
    throw new Error('The soak needs root, redis 7.0 and nginx. On Debian: apt-get install redis-tools nginx');
  }
  console.log(`seed ${seed}`);
  const sandbox = new Sandbox();
  const nginx = new Nginx();
  sandbox.open();
  try {
    fs.chownSync(sandbox.dir, ORDINARY.uid, ORDINARY.gid);
    const servers = [await new Redis().start(sandbox), await nginx.start(sandbox)];
    const loads = servers.map((server) => new Load(server, CLIENTS));
    const interrupted = new Promise((_, reject) => process.once('SIGINT', () => reject(new Error('interrupted'))));
    await Promise.race([
      soak({ sandbox, installed: install(), random: randomFrom(seed) }, loads, seconds),
      interrupted,
    ]);
  } finally {
    if (nginx.process) await nginx.stop();
    await sandbox.close();
  }
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
