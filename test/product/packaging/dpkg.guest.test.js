// The packager's story, with the real dpkg and systemd, on a machine whose /usr is an overlay with no compiler in it.
// Our own package is installed into one of its layers beforehand, on the host: under emulation that takes minutes.
const { expect } = require('chai');
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { buildDebianPackage } = require('../../../scripts/debian-package');
const { ROOT } = require('../../../scripts/set-up');
const { inGuest, needing, program } = require('../../helpers/needs');
const { daemonsOf } = require('../../helpers/probing');
const { DPROBES, Sandbox } = require('../../helpers/sandbox');
const { bootSystemd } = require('../../helpers/systemd');
const { makePrivateRoot } = require('./private-root');

const SHARE = process.env.DPROBES_GUEST_SHARE;
// The guest reads it by the host's path, through the mount that it caches.
const BUILT = inGuest ? fs.readFileSync(path.join(SHARE, 'packages/path'), 'utf8') : path.join(SHARE, 'packages');
const SCRIPTS = '/var/lib/dpkg/info/dprobes';
const BUILD_TOOLS = ['cc', 'c++', 'cpp', 'gcc', 'g++', 'clang', 'as', 'ld', 'make', 'python3', 'npm'];

function buildPackages() {
  makePrivateRoot(path.join(BUILT, 'root'))('--install', buildDebianPackage(BUILT));
  fs.writeFileSync(path.join(BUILT, 'path'), BUILT);
  fs.cpSync(path.join(ROOT, 'samples'), path.join(BUILT, 'samples'), { recursive: true });
  const make = ['-C', path.join(BUILT, 'samples/package'), '-I', path.join(ROOT, 'ppdf'), `DPROBES=${DPROBES}`];
  execFileSync('make', [...make, '-B', 'VERSION=1', 'CFLAGS=-O0']);
  execFileSync('make', [...make, '-B', 'VERSION=2', 'CFLAGS=-O2']);
}

const NEEDS = [program('dpkg-shlibdeps', 'dpkg-dev'), program('systemctl', 'systemd'), program('make')];

needing(...NEEDS).describe('Debian packages', () => {
  if (!inGuest) buildPackages();
  const sandbox = new Sandbox();
  // With the real state directory, which the packages' scripts and the unit use.
  function sh(command) {
    const { status, stdout } = sandbox.run('sh', ['-ec', `exec 2>&1; ${command}`], { env: process.env });
    expect(status, stdout).to.equal(0);
    return stdout;
  }
  const installShop = (version) => sh(`dpkg --install ${BUILT}/samples/package/shop_${version}_amd64.deb`);
  const QUERY = 'dprobes --query --all --set packages --json';

  function expectSalesCounted(report) {
    const [{ name, local, probes }, ...others] = JSON.parse(report).modules;
    expect([name, local, others]).to.eql(['/usr/bin/shop', ['8'], []]);
    expect(probes.map(({ location, status }) => [location, status])).to.eql([['take', 'ACTIVE']]);
  }

  before(() => {
    sandbox.open();
    sh(`busybox insmod $DPROBES_GUEST_MODULES/kernel/fs/overlayfs/overlay.ko* || grep overlay /proc/filesystems
      mkdir upper work
      mount -t overlay -o lowerdir=${BUILT}/root/usr:/usr,upperdir=upper,workdir=work overlay /usr
      (cd /usr/bin; rm -f ${BUILD_TOOLS.join(' ')})
      mount -t tmpfs log /var/log
      mount -t tmpfs dpkg /var/lib/dpkg
      cp -r ${BUILT}/root/var/lib/dpkg /var/lib`);
  });

  after(() => {
    sh(`[ ! -e /run/dprobes/set-packages/bpf ] || dprobes --remove --all-sets
      umount --lazy /var/log /var/lib/dpkg /usr
      rm -rf /run/dprobes`);
    return sandbox.close();
  });

  it("an application's applies its PPDF to the stripped binary, but for the probes that are off", () => {
    expect(installShop(1)).not.to.include('shop: warning');
    expect(fs.readFileSync('/usr/bin/shop').includes('price_of')).to.equal(false);
    expectSalesCounted(sh(`shop >/dev/null; ${QUERY}`));
  });

  it('an upgrade applies the new PPDF to the new binary', () => {
    expect(installShop(2)).not.to.include('shop: warning');
    expectSalesCounted(sh(`shop >/dev/null; ${QUERY}`));
  });

  it('a purge takes the probes out', () => {
    fs.cpSync('/usr/lib/dprobes/ppdf.d', sandbox.path('ppdf.d'), { recursive: true });
    sandbox.copy('/usr/bin/shop');
    sh('dpkg --purge shop');
    expect(fs.readFileSync('/proc/self/mountinfo', 'utf8')).not.to.include('/run/dprobes');
    expect(fs.readdirSync('/usr/lib/dprobes/ppdf.d')).to.eql([]);
  });

  it('our unit applies the PPDFs at boot, before services start, and a removal of ours stops it', async () => {
    sh(
      'cp shop /usr/bin; cp ppdf.d/* /usr/lib/dprobes/ppdf.d; mkdir cache; cp -p /usr/lib/dprobes/dist/code-cache* cache',
    );
    const { run, halt } = await bootSystemd(sandbox, {
      'dprobes.service': fs.readFileSync('/usr/lib/systemd/system/dprobes.service', 'utf8'),
      'shop.service': `[Unit]\nDefaultDependencies=no\nAfter=basic.target
        [Service]\nType=oneshot\nRemainAfterExit=yes\nExecStart=/usr/bin/shop\nStandardOutput=null\n`,
    });
    try {
      expectSalesCounted(run(`systemctl start shop.service; ${QUERY}`));
      // With the command masked in the script, only the unit can take the probes out.
      sandbox.write('masked/dprobes', '#!/bin/sh\n');
      run(`chmod +x masked/dprobes; PATH=$PWD/masked:$PATH ${SCRIPTS}.prerm remove; ${SCRIPTS}.postrm remove`);
      expect(run('systemctl show --property=ActiveState dprobes.service')).to.equal('ActiveState=inactive\n');
      expect(run('cat /proc/self/mountinfo')).not.to.include('/run/dprobes');
    } finally {
      await halt();
      sh('cp -p cache/* /usr/lib/dprobes/dist');
    }
  });

  it('an upgrade of ours replaces the daemon and keeps the probes, and a removal takes them out', () => {
    const daemons = () => daemonsOf({ stateDir: '/run/dprobes' });
    sh(`dprobes --apply-ppdf /usr/lib/dprobes/ppdf.d --set packages --log-to ${sandbox.path('log')}; shop >/dev/null`);
    const old = daemons();
    // Making the code cache takes minutes under emulation.
    sh(`: >/usr/lib/dprobes/scripts/cache-code.js
      ${SCRIPTS}.prerm upgrade 2; ${SCRIPTS}.postrm upgrade 2; ${SCRIPTS}.postinst configure 1`);
    expect([old.length, daemons().length]).to.eql([1, 1]);
    expect(daemons()).not.to.eql(old);
    expectSalesCounted(sh(QUERY));

    sh(`${SCRIPTS}.prerm remove`);
    expect(fs.readFileSync('/proc/self/mountinfo', 'utf8')).not.to.include('/run/dprobes');
    expect(daemons()).to.eql([]);
  });
});
