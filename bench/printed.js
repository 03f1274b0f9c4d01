// Reads the counts out of what the scripts print. Ours print in bpftrace's layout, but for the lines of a histogram.

const BUCKET = /^(?:\[.*?[\])] +(\d+) \|.*|\s*-?\d+ \|[@ ]* (\d+))$/gm;

const sum = (values) => values.reduce((total, value) => total + value, 0);

const bucketsIn = (text) =>
  [...text.matchAll(BUCKET)].map(([, theirs, ours]) => Number(theirs ?? ours)).filter((count) => count > 0);

/** The elements of one map, as `{ key, count, buckets }`. A histogram's count is the sum of its buckets. */
function elementsOf(name, output) {
  const element = new RegExp(`^@${name}(?:\\[([^]*?)\\])?: ?(\\d*)\\n((?:[^@\\n].*\\n)*)`, 'gm');
  return [...output.matchAll(element)].map(([, key, count, lines]) => {
    const buckets = bucketsIn(lines);
    return { key, count: count ? Number(count) : sum(buckets), buckets };
  });
}

module.exports = { elementsOf, sum };
