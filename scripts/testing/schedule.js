// Which file runs where, and in which order. The longest jobs go first, so that no core is idle at the end.
const fs = require('node:fs');
const path = require('node:path');
const { ROOT } = require('../set-up');
const { Guests, guestObstacle } = require('./guests');

const GUEST_PACKAGES = 'busybox-static qemu-system-x86';
const MOST_GUESTS = 2;
/** The processors that scripts/guest.sh gives a guest. Two guests on the same cores do no more work than one. */
const CORES_OF_GUEST = 2;
/** The longest host files. The runner's report names the slowest. */
const SLOW = /\/(installing|jumps|killed)\.test/;

/** Where a file runs: the word before `.test.js`. */
const kindOf = (file) => /\.(both|guest|guest612|after)\.test\.js$/.exec(file)?.[1] ?? 'host';

/** The kernel parameters that a file asks for in its first line. Such a file gets a guest of its own. */
const bootOf = (file) => /^\/\/ boot: (.*)/.exec(fs.readFileSync(path.resolve(ROOT, file), 'utf8'))?.[1] ?? '';

/** Runs the jobs in order, `width` at a time, and gives their results. */
async function inParallel(jobs, width) {
  const results = [];
  const waiting = jobs.entries();
  const worker = async () => {
    for (const [index, job] of waiting) results[index] = await job();
  };
  await Promise.all(Array.from({ length: width }, worker));
  return results;
}

/** The guests of each kernel that can start. The files of the others are skipped, with those that come `after` them. */
async function prepareGuests(host, { ofKind, after, kernel, jobs }) {
  const wanted = new Map([[kernel, ofKind('both', 'guest')]]);
  wanted.set('6.12', [...(wanted.get('6.12') ?? []), ...ofKind('guest612')]);
  const prepared = [];
  for (const [series, files] of wanted) {
    if (files.length === 0) continue;
    const obstacle = guestObstacle(series);
    if (obstacle === undefined) {
      const loads = await inParallel(
        files.map((file) => () => host.buildFixtures(file)),
        jobs,
      );
      const loaded = files.filter((_, index) => loads[index]);
      for (const parameters of new Set(loaded.map(bootOf))) {
        const alike = loaded.filter((file) => bootOf(file) === parameters);
        prepared.push(new Guests(host, series, parameters, alike));
      }
      continue;
    }
    for (const file of series === kernel ? [...files, ...after.splice(0)] : files) {
      host.tally.skipped.push(`${file} (guest) [skipped: ${obstacle}; install ${GUEST_PACKAGES}]`);
    }
  }
  return prepared;
}

async function runFiles(host, { files, hostOnly, guestOnly, kernel, jobs }) {
  const ofKind = (...kinds) => files.filter((file) => kinds.includes(kindOf(file)));
  const onHost = (some) => some.toSorted((a, b) => SLOW.test(b) - SLOW.test(a)).map((file) => () => host.run(file));
  const after = hostOnly ? [] : ofKind('after');
  const guests = hostOnly ? [] : await prepareGuests(host, { ofKind, after, kernel, jobs });
  const guestsAtOnce = Math.min(Math.max(1, Math.floor(jobs / CORES_OF_GUEST)), MOST_GUESTS);
  const lanes = Array.from({ length: guestsAtOnce }, (_, lane) => async () => {
    for (const each of guests) if (each.runs.length > lane) await each.boot();
  });
  await inParallel([...lanes, ...onHost(guestOnly ? [] : ofKind('host', 'both'))], jobs);
  for (const each of guests) await each.finish();
  await inParallel(onHost(after), jobs);
}

module.exports = { runFiles };
