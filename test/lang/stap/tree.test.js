// The tree IR serves any front end: no SystemTap text is involved here.
const { expect } = require('chai');
const { checkBoundProgram } = require('../../../dist/model/program/check');
const { Diagnostics } = require('../../../dist/model/program/diagnostic');
const { outputOf } = require('../../../dist/output/record/items');
const { hostBinding } = require('../../../dist/link/resolve/host');
const { runScript } = require('../../../dist/run/script/run');
const { TreeCompiler } = require('../../../dist/lang/tree/compile');
const { Build, TypeCell } = require('../../../dist/lang/tree/ir');
const { limitsOf } = require('../../../dist/lang/tree/limits');

const NAME = 'by_hand';
const at = { file: NAME, line: 1, column: 1 };
const build = new Build(at);

function hostHandler(kind, ...actions) {
  const location = { kind: 'host', event: { kind, order: 0n } };
  const place = { module: { type: 'host', name: NAME }, location, locationText: kind };
  return { at, place, body: build.all(actions) };
}

async function outputOfRun(program) {
  const script = { program: { ...program, script: NAME }, binding: hostBinding(NAME, program), units: [] };
  checkBoundProgram(script);
  let output = '';
  const openSink = (settle) => ({
    write(records) {
      for (const record of records) {
        for (const { bytes } of outputOf(record.data, 64)) output += bytes;
        settle(record, true, 1);
      }
    },
    async flush() {},
    async close() {},
    receivers: () => [],
  });
  await runScript({ script, format: 'text', openSink, notify: expect.fail, note() {} });
  return output;
}

describe('a tree that is built by hand', () => {
  it('has its types inferred, becomes a program, and runs', async () => {
    const sums = { definition: { name: 'sums', at, wraps: false }, cell: new TypeCell() };
    const [n, key] = [build.local(), build.local()];
    const whenTrue = build.string('odd');
    const whenFalse = build.string('even');
    const parity = { kind: 'choice', at, condition: build.binary(n, '&', build.number(1)), whenTrue, whenFalse };
    const add = build.set(build.element(sums, [parity]), n, '+');
    const upToFive = build.loop(build.binary(n, '<=', build.number(5)), build.set(n, build.number(1), '+'), add, 1);
    const args = [key, build.element(sums, [key])];
    const print = build.evaluate({ kind: 'print', at, givesString: false, delimiter: '=', ending: '\n', args });
    const order = { by: 'value', descending: true };
    const printAll = { kind: 'each', at, global: sums, keyLocals: [key.local], order, body: print, cost: 1 };

    const compiler = new TreeCompiler({ file: at.file, globals: [] }, new Diagnostics());
    compiler.add(hostHandler('begin', upToFive, printAll, build.evaluate(build.instruction('Stop'))));
    const [program] = compiler.generate(limitsOf(new Map()));

    expect(program.data.declarations[0]).to.deep.include({ name: 'sums', keys: ['string'], value: 'number' });
    expect(await outputOfRun(program)).to.equal('odd=9\neven=6\n');
  });
});
