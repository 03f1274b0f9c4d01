// Runs the trials of some rows in interleaved rounds, and sums up each row.

function quantile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  const at = share * (values.length - 1);
  const [below, above] = [sorted[Math.floor(at)], sorted[Math.ceil(at)]];
  return below + (above - below) * (at % 1);
}

function spreadOf(values) {
  const [low, median, high] = [0.25, 0.5, 0.75].map((share) => quantile(values, share));
  return { low, median, high };
}

/** For each trial, in how many rounds it takes part. */
function schedule(rows, rounds) {
  const counts = new Map();
  for (const { ours, peer, roundsFactor = 1 } of rows) {
    for (const trial of [ours, peer].filter(Boolean)) {
      counts.set(
        trial,
        Math.max(counts.get(trial) ?? 0, Math.min(Math.ceil(rounds * roundsFactor), trial.rounds ?? Infinity)),
      );
    }
  }
  return counts;
}

/** For each trial, its `values`, or the `failure` that ended it. */
async function runRounds(bench, counts, onRound) {
  const samples = new Map([...counts.keys()].map((trial) => [trial, { values: [] }]));
  const rounds = Math.max(...counts.values());
  for (let round = 0; round < rounds; round++) {
    onRound(round + 1, rounds);
    // Every other round goes backwards, so that a trial stays near its peer and yet does not always follow it.
    for (const [trial, sample] of round % 2 === 0 ? [...samples] : [...samples].reverse()) {
      if (round >= counts.get(trial) || sample.failure) continue;
      try {
        sample.values.push(...[await trial.measure(bench)].flat());
      } catch (error) {
        if (error.signal === 'SIGINT' || error.status === 130) throw new Error('Interrupted.');
        sample.failure = `${trial.label}: ${error.message.trim()}`;
      }
    }
  }
  return samples;
}

/** The median of the rounds' ratios. If the peer ran fewer rounds, its values are reused from the first. */
function advantageOf(trial, ours, peers) {
  const ratios = ours.map((value, round) => peers[round % peers.length] / value);
  return quantile(ratios, 0.5) ** (trial.higherIsBetter ? -1 : 1);
}

async function measure(bench, rows, rounds, onRound) {
  const samples = await runRounds(bench, schedule(rows, rounds), onRound);
  return rows.map((row) => {
    const [ours, peer] = [samples.get(row.ours), samples.get(row.peer)];
    const failure = ours.failure ?? peer?.failure;
    if (failure) return { row, failure };
    const figures = {
      ours: spreadOf(ours.values),
      peer: peer && spreadOf(peer.values),
      advantage: peer && advantageOf(row.ours, ours.values, peer.values),
    };
    return { row, ...figures, isMet: row.target.isMet(figures) };
  });
}

module.exports = { measure };
