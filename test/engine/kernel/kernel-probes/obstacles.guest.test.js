const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { expect } = require('chai');
const { command, source, useKernelSandbox } = require('./support');

const NOBODY = 65534;

describe('a machine that stands in the way', () => {
  const sandbox = useKernelSandbox();
  const probeFile = (line) =>
    sandbox.write('a.rpn', source('modtype = kernel', 'offset = do_mkdirat; opcode = any', line));
  const covered = [];

  function cover(folder) {
    execFileSync('busybox', ['mount', '-t', 'tmpfs', 'none', folder]);
    covered.push(folder);
  }

  afterEach(() => covered.splice(0).forEach((folder) => execFileSync('busybox', ['umount', folder])));

  it('has no BTF', async () => {
    cover('/sys/kernel/btf');
    const { status, stderr } = await command(sandbox, '--insert', probeFile('push $mode'));
    expect(stderr).to.include('needs the type information (BTF) that this kernel lacks; use "push arg"');
    expect(status).to.equal(1);
  });

  // A real lockdown cannot be lifted for the tests that follow.
  it('says that it is locked down', async () => {
    cover('/sys/kernel/security');
    fs.writeFileSync('/sys/kernel/security/lockdown', 'none integrity [confidentiality]\n');
    const { status, stderr } = await command(sandbox, '--insert', probeFile('exit'));
    expect(stderr).to.match(/^dprobes: kernel lockdown forbids probes; boot with lockdown=integrity.*\n$/);
    expect(status).to.equal(1);
  });

  it('gives us no privilege', async () => {
    const file = probeFile('exit');
    fs.chmodSync(sandbox.dir, 0o755);
    process.seteuid(NOBODY);
    const { status, stderr } = await command(sandbox, '--insert', file).finally(() => process.seteuid(0));
    expect(stderr).to.match(/^dprobes: the kernel engine needs root; use sudo.*\n$/);
    expect(status).to.equal(1);
  });
});
