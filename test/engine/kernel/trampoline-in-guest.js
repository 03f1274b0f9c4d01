// These make the kernel log a line, so they run only in a guest.
const { expect } = require('chai');
const { diesUnderSeccomp } = require('../../../dist/engine/kernel/sites/kernel-faults');
const { useSandbox } = require('../../helpers/sandbox');
const { fixture, runOf, summaryOf } = require('./support');
const { expectSameReturns } = require('./trampoline-suite');

const GETPID_AND_RET = [0x90, 0xb8, 39, 0, 0, 0, 0x0f, 0x05, 0xc3];

module.exports = () =>
  describe("the kernel's return trampoline", () => {
    const sandbox = useSandbox();
    const returns = fixture('returns', '-O2');

    it('gives the records that breakpoints give', () => expectSameReturns(sandbox, returns));

    it('has the returns beyond its depth counted as missed', () => {
      const app = sandbox.copy(returns, 'app');
      const probes = [
        ['nested%return', 'push arg, 1', 'log 1'],
        ['nested_step%return', 'push retval', 'log 1'],
        ['nested_leaf%return', 'within = probed_outer'],
      ];
      expect(sandbox.ok(...runOf(sandbox, app, probes), '--fast-returns', '--', app, '100')).to.equal('208\n');
      const counts = summaryOf(sandbox).probes.map(({ hits, missed }) => `${hits} ${missed}`);
      expect(counts).to.eql(['32 68', '32 67', '0 0']);
    });

    it('passes the trial under seccomp, which a system call does not', () => {
      expect([diesUnderSeccomp(), diesUnderSeccomp(GETPID_AND_RET)]).to.eql([false, true]);
    });
  });
