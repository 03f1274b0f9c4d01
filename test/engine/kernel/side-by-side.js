// Two ways of probing one run of a program. They see the same addresses and leftovers in registers, so their records
// must be equal to the last bit.
const { expect } = require('chai');
const { rpn } = require('../../helpers/probing');
const { DPROBES } = require('../../helpers/sandbox');

/** By probe, what its records hold. Each probe must have a minor code of its own. */
function byProbe(records) {
  const lists = {};
  for (const { minor, location = '', ip, sp, data, text } of records) {
    (lists[`${minor} ${location}`] ??= []).push({ ip, sp, data, text });
  }
  return lists;
}

/**
 * The plain way, with every uprobe where it was asked for, is a scoped run around the other, which takes `options`.
 * Gives the `records` and `probes` of each, and the program's output.
 */
function sideBySide(sandbox, { module, probes, header, command = [module], common = [], options = [] }) {
  const numbered = probes.map(([location, ...lines], index) => [location, `minor = ${index}`, ...lines]);
  const file = sandbox.write('both.rpn', rpn({ name: module, ...header }, ...numbered));
  const run = (log, ...more) => {
    sandbox.write(log, '');
    const flags = ['--engine', 'kernel', '--json', '--extended', '--max-probes', '5000', '--log-to', log];
    return [process.execPath, DPROBES, '--insert', file, ...flags, ...common, ...more];
  };
  const inner = ['env', 'DPROBES_MOVE_SITES=', ...run('other.log', ...options), '--', ...command];
  const ended = sandbox.run('env', ['DPROBES_MOVE_SITES=no', ...run('plain.log'), '--', ...inner]);
  const [plain, other] = ['plain.log', 'other.log'].map((log) => {
    const records = sandbox.records(log);
    expect(records, ended.stderr).not.to.eql([]);
    return { probes: records.pop().summary.modules[0].probes, records, byProbe: byProbe(records) };
  });
  return { ...ended, plain, other };
}

const locationsWith = ({ probes }, test) =>
  probes.filter(({ sites = [] }) => sites.some(test)).map(({ location }) => location);

module.exports = { sideBySide, locationsWith };
