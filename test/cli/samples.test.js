const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { compile } = require('../support/fixtures');
const { words } = require('../support/probing');
const { jsonLines, useSandbox } = require('../support/sandbox');

const ROOT = path.join(__dirname, '../..');

describe('samples', () => {
  const sandbox = useSandbox();
  const shop = compile('../samples/programs/shop.c', ['-O1']);

  function run(sample) {
    sandbox.copy(shop);
    sandbox.ok('--insert', path.join(ROOT, 'samples', sample), '--json', '--log-to', 'log', '--', './shop');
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

  it('are each named by a test', () => {
    const tests = fs.readdirSync(path.join(ROOT, 'test'), { recursive: true }).filter((name) => name.endsWith('.js'));
    const text = tests.map((name) => fs.readFileSync(path.join(ROOT, 'test', name), 'utf8')).join();
    const samples = fs.readdirSync(path.join(ROOT, 'samples')).filter((name) => name !== 'programs');
    expect(samples.filter((name) => !text.includes(path.parse(name).name))).to.eql([]);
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
