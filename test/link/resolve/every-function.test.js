const { expect } = require('chai');
const { needing, root } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { tool } = require('./support');

describe('a wildcard over every function of bash', () => {
  const sandbox = useSandbox();
  const SCRIPT = 'for word in a b c; do echo "${word^^}$((6 * 7))"; done; exit 5';

  for (const [engine, ...needs] of [['process'], ['kernel', root]]) {
    needing(...needs).it(`leaves its output alone, and counts each call, on the ${engine} engine`, () => {
      const bash = sandbox.copy('/bin/bash');
      const source = sandbox.write('a.rpn', 'name = ./bash\noffset = "*"\nabort');
      const options = ['--engine', engine, '--max-probes', '10000', '--json', '--log-to', 'log'];
      const { status, stdout, stderr } = sandbox.dprobes('--insert', source, ...options, '--', bash, '-c', SCRIPT);
      expect([stdout, status], stderr).to.deep.equal(['A42\nB42\nC42\n', 5]);

      const { probes } = sandbox.records('log').pop().summary.modules[0];
      const entries = new Set(tool('readelf', '-W', '--dyn-syms', bash).match(/\w+(?= +\d+ FUNC +\w+ +\w+ +\d)/g));
      expect(probes.map(({ address }) => BigInt(address))).to.include.members(
        [...entries].map((each) => BigInt(`0x${each}`)),
      );
      expect(entries.size).to.be.above(1000);
      expect(probes.filter((probe) => probe.status !== 'ACTIVE').length).to.be.below(probes.length / 100);
      const hitsOf = (name) => probes.find(({ location }) => location === name).hits;
      expect([hitsOf('main'), hitsOf('evalexp')]).to.deep.equal([1, 3]);
    });
  }
});
