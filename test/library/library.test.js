const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const {
  DiagnosticError,
  UserError,
  assemble,
  insert,
  parsePpdf,
  query,
  readRecords,
  remove,
  writePpdf,
} = require('../..');
const { ROOT, exampleNamed } = require('../helpers/markdown');
const { needing, root } = require('../helpers/needs');
const { rpn } = require('../helpers/probing');
const { useSandbox } = require('../helpers/sandbox');
const { runTranscript } = require('../helpers/transcript');
const { sampleProgram } = require('../product/samples/support');

const failureOf = (promise) =>
  promise.then(
    () => expect.fail('it succeeded'),
    (error) => error,
  );

describe('the library', () => {
  const sandbox = useSandbox();
  const shop = sampleProgram('shop', '-O1');
  const source = (...probes) => sandbox.write('a.rpn', rpn({ name: sandbox.copy(shop), vars: 1 }, ...probes));

  it('writes the PPDF that the command does, and reads it back', () => {
    const file = source(['take', 'push AMOUNT', 'log 1']);
    const bytes = writePpdf(assemble(file, { defines: { AMOUNT: 7n } }).program);
    sandbox.ok('--build-ppdf', file, '-D', 'AMOUNT=7');
    expect(bytes).to.eql(fs.readFileSync(`${file}.ppdf`));
    expect(writePpdf(parsePpdf(bytes, 'bytes'))).to.eql(bytes);
    expect(() => parsePpdf(bytes.subarray(0, 60), 'bytes')).to.throw(UserError, /^bytes is truncated/);
  });

  it('throws every mistake of a file, with its place', () => {
    const mistakes = /a\.rpn:5:1: error: .*\n.*a\.rpn:6:\d+: error: /;
    expect(() => assemble(source(['takes', 'psuh 1', 'inc lv, 9']))).to.throw(DiagnosticError, mistakes);
  });

  it('reads the records of a log, and passes over damage only if asked', async () => {
    const file = source(['take', 'format = "took %d"', 'push arg, 1', 'log 1']);
    sandbox.ok('--insert', file, '--log', 'procname', '--json', '--log-to', 'log', '--', './shop');
    sandbox.write('log', `{"major":1,"minor":\n${sandbox.read('log')}`);
    const [records, damage] = [[], []];
    for await (const record of readRecords(sandbox.path('log'), (message) => damage.push(message)))
      records.push(record);
    expect(records.map(({ name, text }) => `${name} ${text}`).slice(0, 2)).to.eql(['shop took 2', 'shop took 6']);
    expect([records.length, damage.length]).to.eql([8, 1]);
    expect(await failureOf(readRecords(sandbox.path('log')).next())).to.be.instanceOf(UserError);
  });

  needing(root).it('inserts, refuses a second program, replaces, queries and removes', async () => {
    const options = { stateDirectory: sandbox.stateDir, logTo: sandbox.path('"a b"'), maxRate: 1000, forSeconds: 600 };
    const { program } = assemble(source(['take', 'inc lv, 0'], ['remember', 'opcode = 0x06']));
    expect(await insert(program, options)).to.include({ allApplied: false });
    const refusal = await failureOf(insert(program, options));
    expect(refusal).to.be.instanceOf(UserError).with.property('message').that.includes('--replace');
    expect((await insert(program, { ...options, onConflict: 'replace' })).messages.join()).to.include('MISMATCH');
    sandbox.run('./shop');
    const [{ locals, probes }] = (await query(options)).modules;
    expect([locals, probes.map(({ status, records }) => `${status} ${records}`)]).to.eql([
      [8n],
      ['ACTIVE 8', 'MISMATCH 0'],
    ]);
    await remove({ ...options, name: 'shop' });
    expect(await query(options)).to.eql({ globals: [], modules: [] });
    expect(sandbox.read('"a b"')).to.include('dprobes(0,0)');
  });

  needing(root).it('has an example that compiles against its declarations, and runs', () => {
    sandbox.copy(shop);
    fs.cpSync(path.join(ROOT, 'samples'), sandbox.path('samples'), { recursive: true });
    fs.mkdirSync(sandbox.path('node_modules'));
    fs.symlinkSync(ROOT, sandbox.path('node_modules/dprobes'));
    for (const name of ['.bin', '@types']) {
      fs.symlinkSync(path.join(ROOT, 'node_modules', name), sandbox.path(`node_modules/${name}`));
    }
    runTranscript(sandbox, exampleNamed('docs/library.md', 'count-orders'));
  });
});
