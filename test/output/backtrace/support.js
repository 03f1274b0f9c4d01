// What the tests of backtraces share.
const { describeRecord } = require('../../../dist/cli/describe');
const { Symbolizer } = require('../../../dist/output/backtrace/symbolizer');
const { buildRecord } = require('../../../dist/output/record/build');
const { compile } = require('../../helpers/fixtures');
const { rpn } = require('../../helpers/probing');

const FLAGS = ['-O2', '-fomit-frame-pointer', '-pthread'];

const stacks = (flags = [], options = {}) =>
  compile('output/backtrace/fixtures/stacks.c', [...FLAGS, ...flags], options);
const plugin = (flags = []) => compile('output/backtrace/fixtures/plugin.c', ['-O2', '-shared', '-fPIC', ...flags]);

/** The records of the JSON log as `--decode --json` gives them, but in this process, since Node starts slowly in the guest. */
function decoded(sandbox) {
  const symbolizer = new Symbolizer();
  const records = sandbox.records('log').filter(({ summary }) => !summary);
  const rebuilt = records.map(({ major, minor, cpu, data }) =>
    buildRecord({ major, minor, cpu, data: Buffer.from(data, 'hex') }, true),
  );
  return rebuilt.map((record) => JSON.parse(describeRecord(record, symbolizer)));
}

const backtraceOf = ({ items }) => items.find(({ type }) => type === 'backtrace');

/** Runs `./stacks` in each way under these probes, and gives the records as `--decode` shows them afterwards. */
function probed(sandbox, engine, ways, { header = {}, probes = [['leaf', 'log backtrace']] } = {}) {
  sandbox.write('log', '');
  sandbox.write('probes.rpn', rpn({ name: './stacks', ...header }, ...probes));
  const script = ways.map((way) => `./stacks ${way}`).join(' && ');
  sandbox.ok('--insert', 'probes.rpn', '--engine', engine, '--log-to', 'log', '--json', '--', 'sh', '-c', script);
  return decoded(sandbox);
}

/** The functions of the test's own files, with one `…` for each run of frames in the system's. */
function outline(sandbox, { frames }) {
  const names = frames.map(({ module, symbol = '??' }) => (!module || module.startsWith(sandbox.dir) ? symbol : '…'));
  return names.filter((name, index) => name !== '…' || names[index - 1] !== '…').join(' ');
}

/** The addresses of a stack that `str log` has logged, and any mark. */
function wordsOf({ data }) {
  const words = Buffer.from(data, 'hex').toString('latin1', 3).split(' ');
  return words.map((word) => (word.startsWith('0x') ? BigInt(word) : word));
}

/**
 * Inserts probes.rpn, whose handler logs stacks, and runs the command again until none of them lacks a table. Gives the
 * stacks of each round.
 */
function untilWhole(sandbox, command, ...args) {
  const rounds = [];
  sandbox.write('log', '');
  sandbox.ok('--insert', 'probes.rpn', '--log-to', 'log', '--json');
  do {
    sandbox.run(command, args);
    // It waits until the daemon has read the ring.
    sandbox.ok('--query');
    rounds.push(sandbox.records('log').slice(rounds.flat().length).map(wordsOf));
  } while (rounds.length < 5 && rounds.at(-1).flat().includes('?'));
  return rounds;
}

module.exports = { wordsOf, untilWhole, stacks, plugin, decoded, backtraceOf, probed, outline };
