const { expect } = require('chai');
const fs = require('node:fs');
const { buildDebianPackage } = require('../../../scripts/debian-package');
const { needing, program } = require('../../helpers/needs');
const { Sandbox } = require('../../helpers/sandbox');
const { makePrivateRoot } = require('./private-root');
const { expectWorkingInstall } = require('./support');

const NEEDS = [program('dpkg-shlibdeps', 'dpkg-dev'), program('man', 'man-db'), program('systemd-analyze', 'systemd')];

needing(...NEEDS).describe('the Debian package, installed by dpkg into a private root', () => {
  const sandbox = new Sandbox();
  let deb;
  let dpkg;

  before(() => {
    sandbox.open();
    deb = buildDebianPackage(sandbox.dir);
    dpkg = makePrivateRoot(sandbox.path('root'));
    dpkg('--install', deb);
  });
  after(() => sandbox.close());

  it('needs no compiler, and has both commands, their code cache and the manual', () => {
    expect(fs.existsSync(sandbox.path('root/usr/lib/dprobes/dist/code-cache'))).to.equal(true);
    expectWorkingInstall(sandbox, sandbox.path('root/usr/bin'), sandbox.path('root/usr/lib/dprobes'));
  });

  it('depends on nothing but the C and C++ libraries', () => {
    const depends = sandbox.run('dpkg-deb', ['--field', deb, 'Depends']).stdout;
    expect(depends.replace(/ \(.*?\)|\n/g, '').split(', ')).to.have.members(['libc6', 'libgcc-s1', 'libstdc++6']);
  });

  it('holds only files that root owns and alone can write', () => {
    const lines = sandbox.run('dpkg-deb', ['--contents', deb]).stdout.trim().split('\n');
    expect(lines.filter((line) => !/^([-d]rw.r-.r-.|l.{9}) root\/root /.test(line))).to.eql([]);
    expect(lines.filter((line) => /code-cache(?!\.)|node_modules\/(mocha|typescript)/.test(line))).to.eql([]);
  });

  it('has a unit that systemd accepts and can enable', () => {
    const root = `--root=${sandbox.path('root')}`;
    fs.mkdirSync(sandbox.path('root/etc'));
    const verdict = sandbox.run('systemd-analyze', ['verify', root, '--man=no', 'dprobes.service']);
    expect([verdict.status, verdict.stdout + verdict.stderr]).to.eql([0, '']);
    expect(sandbox.run('systemctl', [root, 'enable', 'dprobes.service']).status).to.equal(0);
    expect(sandbox.run('systemctl', [root, 'is-enabled', 'dprobes.service']).stdout).to.equal('enabled\n');
  });

  it('leaves no file when it is purged', () => {
    dpkg('--purge', 'dprobes');
    expect(sandbox.run('find', ['root', '-path', '*dprobes*']).stdout).to.equal('');
  });
});
