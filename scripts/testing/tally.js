const fs = require('node:fs');

/** A file that takes this long is named in the report. */
const SLOW_SECONDS = 30;
/** CI may show only the end of a log, so the report repeats this much of a file's first error. */
const [ERROR_LINES, ERROR_COLUMNS] = [12, 400];

const excerptOf = (error = '') =>
  error
    .split('\n', ERROR_LINES)
    .map((line) => `\n      ${line.slice(0, ERROR_COLUMNS)}`)
    .join('');

/** Reads the outcomes that reporter.js wrote. */
function readResults(file) {
  if (!fs.existsSync(file)) return [];
  return fs.readFileSync(file, 'utf8').split('\n').slice(0, -1).map(JSON.parse);
}

class Tally {
  passed = 0;
  failed = [];
  skipped = [];
  #slow = [];

  /** Counts one run of mocha. One that did not reach its end, or that gave a bad status for no reason, has failed. */
  add(label, results, status) {
    const titles = (wanted) => results.filter(({ outcome }) => outcome === wanted).map(({ title }) => title);
    const seconds = Math.round(results.at(-1)?.seconds);
    if (seconds >= SLOW_SECONDS) this.#slow.push({ label, seconds });
    this.passed += titles('passed').length;
    const failures = results.filter(({ outcome }) => outcome === 'failed');
    this.failed.push(
      ...failures.map(({ title, error }, index) => `${label}: ${title}${index ? '' : excerptOf(error)}`),
    );
    this.skipped.push(...titles('skipped').map((title) => `${label}: ${title}`));
    if (titles('ended').length === 0) this.failed.push(`${label}: crashed, ran out of time or never ran`);
    else if (status !== 0 && failures.length === 0) this.failed.push(`${label}: ended with ${status}`);
  }

  /** The closing report, whose last line has the totals. */
  summary(skipsFail) {
    const list = (heading, items) => (items.length > 0 ? ['', heading, ...items.map((item) => `  ${item}`)] : []);
    const packages = new Set(
      this.skipped.flatMap((title) => /; install ([^\]]+)\]$/.exec(title)?.[1].split(' ') ?? []),
    );
    const install = `sudo apt-get update && sudo apt-get install --no-install-recommends ${[...packages].sort().join(' ')}`;
    const failures = this.failed.length + (skipsFail ? this.skipped.length : 0);
    const slow = this.#slow
      .toSorted((a, b) => b.seconds - a.seconds)
      .map(({ label, seconds }) => `${seconds} s ${label}`);
    const lines = [
      ...list('Slowest:', slow),
      ...list(`Skipped${skipsFail ? ', which in CI is a failure' : ''}:`, this.skipped),
      ...list('To install what those tests need:', packages.size > 0 ? [install] : []),
      ...list('Failed:', this.failed),
      '',
      `${this.passed} passed, ${failures} failed`,
    ];
    return { text: lines.join('\n'), failures };
  }
}

module.exports = { Tally, readResults };
