// boot: security=selinux proc_mem.force_override=ptrace
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { cached } = require('../../helpers/fixtures');
const { needing, program } = require('../../helpers/needs');
const { probeLeaderless } = require('./hardened');
const { WAYS, useRoot } = require('./user');

describe('a kernel that lets only a tracer write to code', () => {
  const user = useRoot();

  for (const [way, options] of Object.entries(WAYS)) {
    it(`has the ${way} taken out after the first thread has exited`, () => probeLeaderless(user, { options }));
  }
});

needing(program('secilc')).describe('SELinux', () => {
  const user = useRoot();
  const source = path.join(__dirname, 'fixtures/execmem.cil');
  const compiled = cached(fs.readFileSync(source, 'utf8'), (cwd) =>
    execFileSync('secilc', ['-o', 'policy', source], { cwd }),
  );
  before(() => {
    execFileSync('mount', ['-t', 'selinuxfs', 'selinuxfs', '/sys/fs/selinux']);
    fs.writeFileSync('/sys/fs/selinux/load', fs.readFileSync(path.join(compiled, 'policy')));
    fs.writeFileSync('/sys/fs/selinux/enforce', '1');
  });

  const CONFINED = ['user:role:confined'];

  it('leaves root the jump in a domain that has execmem', async () => {
    expect((await probeLeaderless(user, { engine: [] })).engine).to.equal('process');
  });

  it('gives root the kernel engine in one that has not', async () => {
    expect((await probeLeaderless(user, { engine: [], args: CONFINED, reattaches: true })).engine).to.equal('kernel');
  });

  it('has the process engine work there, with a warning that the target has no fallback trap handler', async () => {
    expect((await probeLeaderless(user, { args: CONFINED })).stderr).to.match(/kill/);
  });
});
