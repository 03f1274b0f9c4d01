const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { ROOT } = require('../../../scripts/set-up');
const { needing, program } = require('../../helpers/needs');
const { rpn, workers } = require('../../helpers/probing');
const { DPROBES, useSandbox } = require('../../helpers/sandbox');

needing(program('make')).describe('dprobes.mk', () => {
  const sandbox = useSandbox();
  const built = workers();
  const make = (...args) => sandbox.run('make', ['-I', path.join(ROOT, 'ppdf'), `DPROBES=${DPROBES}`, ...args]);

  beforeEach(() => {
    sandbox.copy(built, 'the stage/opt/app');
    sandbox.write('app.rpn', rpn({ name: '/opt/app' }, ['FUNCTION']));
    sandbox.write('hello.stp', 'probe begin { println("hello") }');
    sandbox.write(
      'Makefile',
      'DESTDIR = the stage\nPPDFS = app.rpn.ppdf hello.stp.ppdf\ninclude dprobes.mk\nmine:\n\t@echo my goal\n',
    );
  });

  it("leaves the Makefile's default goal alone", () => expect(make('-s').stdout).to.equal('my goal\n'));

  it('builds probe files and scripts once, installs them and cleans them', () => {
    expect(make('install-ppdfs', 'DPROBES_FLAGS=-D FUNCTION=work').status).to.equal(0);
    expect(sandbox.ok('--dump', 'the stage/usr/lib/dprobes/ppdf.d/app.rpn.ppdf')).to.match(/name += "\/opt\/app"/);
    expect(fs.statSync(sandbox.path('the stage/usr/lib/dprobes/ppdf.d/hello.stp.ppdf')).mode & 0o777).to.equal(0o644);
    expect(make('--question', 'app.rpn.ppdf').status).to.equal(0);
    make('clean-ppdfs');
    expect(fs.readdirSync(sandbox.dir).filter((name) => name.endsWith('.ppdf'))).to.eql([]);
  });

  it('fails, and leaves no PPDF, if a probe has no place', () => {
    const { status, stderr } = make('ppdfs', 'DPROBES_FLAGS=-D FUNCTION=wrok');
    expect([status, fs.existsSync(sandbox.path('app.rpn.ppdf'))]).to.eql([2, false]);
    expect(stderr).to.include('did you mean "work"');
  });
});
