const { expect } = require('chai');
const { words } = require('../../helpers/probing');
const { jsonLines, useSandbox } = require('../../helpers/sandbox');
const { sample, sampleProgram } = require('./support');

describe('samples', () => {
  const sandbox = useSandbox();
  const shop = sampleProgram('shop', '-O1');

  function run(name) {
    sandbox.copy(shop);
    sandbox.ok('--insert', sample(name), '--json', '--log-to', 'log', '--', './shop');
    const records = sandbox.records('log');
    return { records: records.slice(0, -1), module: records.at(-1).summary.modules[0] };
  }

  it('calls.rpn counts calls, and logs their arguments', () => {
    expect(run('calls.rpn').module.local).to.eql(['8']);
    const [first] = jsonLines(sandbox.ok('--decode', 'log', '--json'));
    expect(JSON.stringify(first.items)).to.include('"tea"');
  });

  it('rare-case.rpn logs only the sale that brought in nothing', () => {
    const { records, module } = run('rare-case.rpn');
    expect(records.map(words)).to.eql([[6]]);
    expect(module.probes[0]).to.include({ hits: 8, aborts: 7 });
  });
});
