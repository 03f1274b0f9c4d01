const { expect } = require('chai');
const fs = require('node:fs');
const { ROOT } = require('../../scripts/set-up');
const { words } = require('../support/probing');
const { jsonLines, useSandbox } = require('../support/sandbox');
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

  it('npm run demo shows records and counters, and leaves nothing behind', () => {
    const { status, stdout, stderr } = sandbox.run('npm', ['run', 'demo'], {
      cwd: ROOT,
      env: { ...process.env, TMPDIR: sandbox.dir },
    });
    expect(stdout + stderr)
      .to.match(/price_of +ACTIVE +(8|16) /)
      .and.include('string "marmalade"');
    expect(status).to.equal(0);
    expect(fs.readdirSync(sandbox.dir).filter((name) => name.startsWith('dprobes'))).to.eql([]);
  });
});
