const { expect } = require('chai');
const fs = require('node:fs');
const { needing, program, root } = require('../../helpers/needs');
const { probesOf, rpn, workers } = require('../../helpers/probing');
const { DPROBES, useSandbox } = require('../../helpers/sandbox');

needing(root, program('make'), program('strip', 'binutils')).describe('a PPDF from a Makefile', () => {
  const sandbox = useSandbox();
  const [built, another] = [workers(), workers('-O2')];

  beforeEach(() => {
    sandbox.copy(built, 'app');
    sandbox.write(
      'app.rpn',
      rpn({ name: sandbox.path('opt/app'), vars: 1 }, ['work', 'inc lv, 0', 'push marker', 'push mem, u16', 'log 1']),
    );
    sandbox.write(
      'Makefile',
      `app.rpn.ppdf: app.rpn app
\tinstall -D app stage${sandbox.path('opt/app')}
\t${process.execPath} ${DPROBES} --build-ppdf app.rpn --root stage
\tstrip stage${sandbox.path('opt/app')}
`,
    );
    expect(sandbox.run('make').status).to.equal(0);
  });

  const install = () => sandbox.copy(sandbox.path(`stage${sandbox.path('opt/app')}`), 'opt/app');

  it('applies to the installed, stripped binary', () => {
    const app = install();
    expect(sandbox.run('nm', [app]).stderr).to.include('no symbols');
    sandbox.ok('--apply-ppdf', 'app.rpn.ppdf', '--json', '--log-to', 'log');
    sandbox.run(app, ['1', '2']);
    expect(sandbox.json('--getvars', '--all').modules).to.eql([{ name: app, local: ['2'] }]);
    expect(sandbox.records('log').map(({ data }) => data)).to.eql(['3412000000000000', '3412000000000000']);
  });

  it('waits for a binary that is not installed yet', () => {
    sandbox.ok('--apply-ppdf', 'app.rpn.ppdf', '--log-to', 'log');
    expect(probesOf(sandbox)[0].status).to.equal('COMPILED');
    install();
    expect(probesOf(sandbox)[0].status).to.equal('ACTIVE');
  });

  const DAMAGE = {
    truncated: [(bytes) => bytes.subarray(0, bytes.length - 9), /truncated|cut short/],
    altered: [
      (bytes) => bytes.fill(bytes[bytes.length >> 1] ^ 1, bytes.length >> 1, (bytes.length >> 1) + 1),
      /checksum/,
    ],
    'of a newer version': [(bytes) => bytes.fill(9, 8, 9), /version 9|newer/],
  };
  for (const [what, [damage, cause]] of Object.entries(DAMAGE)) {
    it(`is refused when it is ${what}`, () => {
      install();
      sandbox.write('bad.ppdf', damage(fs.readFileSync(sandbox.path('app.rpn.ppdf'))));
      const { status, stderr } = sandbox.dprobes('--apply-ppdf', 'bad.ppdf', '--log-to', 'log');
      expect(stderr).to.match(cause);
      expect(status).to.equal(1);
      expect(fs.existsSync(sandbox.stateDir)).to.equal(false);
    });
  }

  it('is refused for another build', () => {
    sandbox.copy(another, 'opt/app');
    const { status, stderr } = sandbox.dprobes('--apply-ppdf', 'app.rpn.ppdf', '--log-to', 'log');
    expect(stderr).to.match(/another build|build-id/);
    expect(status).to.equal(1);
  });

  it('is never written over its own inputs, or in part', () => {
    const before = sandbox.read('app.rpn');
    expect(sandbox.dprobes('-b', 'app.rpn', '--root', 'stage', '-o', 'app.rpn', '-s', 'app').stderr).to.include(
      'would overwrite',
    );
    expect(sandbox.read('app.rpn')).to.equal(before);
    expect(sandbox.dprobes('-b', 'app.rpn', '-o', 'new.ppdf').status).to.equal(1);
    expect(fs.existsSync(sandbox.path('new.ppdf'))).to.equal(false);
  });
});
