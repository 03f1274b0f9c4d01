const { expect } = require('chai');
const vectors = require('../conformance/vectors.json');
const { compile } = require('../../helpers/fixtures');
const { forEachWay, WAYS } = require('./user');

const pick = (object, keys) => Object.fromEntries(keys.map((key) => [key, object[key]]));

forEachWay('the process engine', (user, { bits, way }) => {
  const built = compile('engine/conformance/target.c', ['-O1', `-m${bits}`]);

  it(`passes all ${vectors.length} conformance vectors`, () => {
    const target = user.sandbox.copy(built);
    user.batch(
      vectors.map(({ source, calls }, index) => [
        ...['--insert', user.sandbox.write(`${index}.rpn`, source), '-D', 'TARGET=./target', '--engine', 'process'],
        ...[...WAYS[way], '--extended', '--json', '--log-to', `${index}.log`, '--', target, String(calls)],
      ]),
    );
    vectors.forEach(({ name, expect: expected }, index) => {
      const { records, local, global, probes } = user.results(`${index}.log`);
      expect(
        {
          records: records.map((record) => pick(record, ['major', 'minor', 'data'])),
          local,
          global,
          probes: probes.map((probe) => pick(probe, ['status', 'hits', 'faults'])),
        },
        name,
      ).to.deep.equal(expected[bits]);
      for (const { note = way } of probes) expect(note, name).to.match(new RegExp(`^${way}`));
    });
  });
});
