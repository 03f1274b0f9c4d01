// The families of the network that are in modules resolve on the newer kernel.
const { expect } = require('chai');
const { BRIDGE_MODULES, GATHERING, NFS_MODULES, TAKES_EVERY_ALIAS, aliasesLike, useModules } = require('./network');
const { build } = require('./running');

/** A return is on its entry's function, and version 2 of NFS has the prologues of version 3. */
const isUsual = ({ name }) => !GATHERING.test(name) && !/\.return$|proc2/.test(name);

describe('the families in modules', function () {
  this.timeout(600_000);
  useModules([...BRIDGE_MODULES, ...NFS_MODULES]);

  it('resolve with all their variables', async () => {
    const probes = aliasesLike(/^(nfsd?|sunrpc|netfilter\.(bridge|arp))\./)
      .filter((alias) => TAKES_EVERY_ALIAS || isUsual(alias))
      .map(({ name, variables }) => `probe ${name} { println(${['""', ...variables]}) }`);
    await build({ file: 'aliases.stp', text: probes.join('\n') });
  });

  it('refuse a verdict on a packet', async () => {
    const text = 'probe netfilter.bridge.forward { $verdict = nf_drop }';
    const error = await build({ file: 'verdict.stp', text }).catch((caught) => caught);
    expect(error.message).to.include("only a program's variables can be changed, not the kernel's");
  });
});
