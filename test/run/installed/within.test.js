const { expect } = require('chai');
const fs = require('node:fs');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { probesOf, rpn } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

needing(root).describe('the other file of an inserted "within"', () => {
  const sandbox = useSandbox();
  const library = compile('fixtures/caller.c', ['-O1', '-DLIBRARY', '-shared', '-fPIC']);
  const program = (...flags) => compile('fixtures/caller.c', flags);
  const [two, three] = [program('-O0', '-DCALLS=2'), program('-O1', '-DCALLS=3')];
  const without = program('-O1', '-DCALLS=3', '-Douter=renamed');

  const run = () => sandbox.run('./app', [], { env: { LD_PRELOAD: sandbox.path('lib.so') } }).stdout;
  const overwrite = (built) => sandbox.run('cp', [built, 'app']);
  const states = () => probesOf(sandbox).map(({ status, hits }) => `${status} ${hits}`);
  function insert() {
    sandbox.write('a.rpn', rpn({ name: './lib.so' }, ['leaf', 'within = "./app:outer"'], ['leaf%return']));
    sandbox.ok('--insert', 'a.rpn', '--log-to', 'log');
  }

  it('can be overwritten, and is followed; while it lacks the function, only that probe is out', () => {
    sandbox.copy(library, 'lib.so');
    sandbox.copy(two, 'app');
    insert();
    expect(run()).to.equal('105\n');
    overwrite(three);
    expect(states()).to.eql(['ACTIVE 2', 'ACTIVE 3']);
    expect(run()).to.equal('109\n');
    overwrite(without);
    expect(states()).to.eql(['INVALID OFFSET 5', 'ACTIVE 7']);
    expect(run()).to.equal('109\n');
    overwrite(two);
    expect(states()).to.eql(['ACTIVE 5', 'ACTIVE 11']);
    expect(run()).to.equal('105\n');
    expect(states()).to.eql(['ACTIVE 7', 'ACTIVE 14']);
  });

  it('is followed through a link', () => {
    sandbox.copy(library, 'lib.so');
    fs.symlinkSync(sandbox.copy(two, 'two'), sandbox.path('app'));
    insert();
    sandbox.run('ln', ['-sf', sandbox.copy(three, 'three'), 'app']);
    expect(states()).to.eql(['ACTIVE 0', 'ACTIVE 0']);
    expect(run()).to.equal('109\n');
    expect(states()).to.eql(['ACTIVE 3', 'ACTIVE 4']);
  });
});
