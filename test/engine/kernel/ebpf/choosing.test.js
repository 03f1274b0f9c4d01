// Which hits run a handler, and which leave a record.
const fs = require('node:fs');
const { expect } = require('chai');
const { Announcement, Retirement } = require('../../../../dist/engine/kernel/ebpf/layout');
const { readHistograms } = require('../../../../dist/engine/kernel/variables');
const { RecordKind } = require('../../../../dist/output/record/record');
const { inGuest, multilib, needing, root } = require('../../../helpers/needs');
const { rareProgram, useRareProgram, valuesOf } = require('./rare');

const LOG_VALUE = 'push arg, 1; log 1';

const cgroupV2 = {
  met: () => /^0::/m.test(fs.readFileSync('/proc/self/cgroup', 'utf8')),
  reason: 'cgroup v2 is not in use',
  packages: [],
};

needing(root, multilib).describe('the choice of hits in eBPF', () => {
  const builds = { 64: rareProgram(), 32: rareProgram('-m32') };
  const { loader, inBothForms, planFor, run } = useRareProgram();

  it('takes every Nth after those that are ignored, up to maxhits', () => {
    const both = inBothForms(planFor(`at event; ignore = 2; every = 3; maxhits = 2; ${LOG_VALUE}`));
    run('list', ...Array(13).keys());
    for (const loaded of both) expect(valuesOf(loaded)).to.deep.equal([4, 7]);
  });

  it('takes exactly every Nth under threads', () => {
    const calls = inGuest ? 70 : 7000;
    const both = inBothForms(planFor('at event; every = 7; abort'));
    run('threads', 8, calls);
    for (const loaded of both) expect(loaded.place(0).hits).to.equal((8 * calls) / 7);
  });

  for (const bits of [64, 32]) {
    it(`keeps within a function through recursion, threads and longjmp, with ${bits} bits`, () => {
      const both = inBothForms(planFor(`at event; within = outer; ${LOG_VALUE}`, builds[bits]));
      run('nested');
      for (const loaded of both) {
        expect(valuesOf(loaded, bits)).to.deep.equal([1, 1, 2, 2, 1, 1, 2]);
        expect(loaded.place(0)).to.include({ hits: 7, missed: 0 });
      }
    });
  }

  it('counts towards every only the returns within the function', () => {
    const both = inBothForms(planFor(`at event%return; within = outer; every = 2; ${LOG_VALUE}`));
    run('nested');
    for (const loaded of both) expect(valuesOf(loaded)).to.deep.equal([1, 2, 1]);
  });

  it('writes no record for a fault with "onfault = abort"', () => {
    const divide = 'push 6; push arg, 1; div; log 1';
    const both = inBothForms(planFor(`at event; onfault = abort; ${divide}; at failure; push 1; push 0; div`));
    run('list', 2, 0, 3, 'f');
    for (const loaded of both) {
      expect(loaded.records().map(({ place }) => place)).to.deep.equal([0, 0, 1]);
      expect(loaded.place(0)).to.include({ hits: 3, faults: 1, aborts: 1 });
    }
  });

  it('puts each value in the bucket of its length', () => {
    const plan = planFor('at event; push 0; hist zeros; push arg, 1; hist values; abort');
    const both = inBothForms(plan);
    run('list', -1, 0, 1, 2, 3, 4, 2 ** 32 - 1, 2 ** 32, 2n ** 61n - 1n, 2n ** 61n, 2n ** 63n - 1n);
    const expected = [{ 1: 11n }, { 0: 1n, 1: 1n, 2: 1n, 3: 2n, 4: 1n, 33: 1n, 34: 1n, 62: 1n, 63: 2n }];
    const filled = ({ counts }) => Object.fromEntries([...counts.entries()].filter(([, count]) => count > 0n));
    for (const { maps } of both)
      expect(readHistograms(maps.locals, plan.histograms).map(filled)).to.deep.equal(expected);
  });

  it('asks for a dynamic watchpoint only at an address that can be watched, and to disarm only one that is armed', () => {
    const watch = 'offset = dynamic:4; watchpoint = w; label = victim; push marker; log 1';
    const plan = planFor(
      `at event; onfault = abort; push arg, 1; arm victim; abort; at failure; disarm victim; abort; ${watch}`,
    );
    const both = inBothForms(plan, {}, { only: [0, 1] });
    run('list', 'f', 0, 4098, -4096, 4096, 'f', 'f');
    for (const loaded of both) {
      expect(loaded.place(0)).to.include({ hits: 4, faults: 3 });
      expect(loaded.records().map(({ load, place, minor, ip }) => [load, place, minor, ip])).to.deep.equal([
        [8, 2, Announcement.Arm, 4096n],
        [8, 2, Announcement.Disarm, 0n],
      ]);
      expect(loaded.load({ kind: 'perfEvent' }, [2])).to.have.length(1);
    }
  });

  it('disables a place that fires too often, and leaves the others', () => {
    const plan = planFor('at event; abort; at failure; abort');
    const both = inBothForms(plan, { maxRate: 3 });
    run('list', 'f', ...Array(40).keys(), 'f', 'f');
    for (const loaded of both) {
      expect(loaded.counterOf(0, 'retired')).to.equal(BigInt(Retirement.TooFast));
      expect(loaded.place(0).hits).to.be.oneOf([3, 6]);
      expect(loaded.place(1)).to.include({ hits: 3, status: 'ACTIVE' });
      expect(loaded.records().map(({ kind, place }) => [kind, place])).to.deep.equal([[RecordKind.Retired, 0]]);
    }
  });

  it('leaves on a place that keeps to the rate', async () => {
    const loaded = loader(planFor('at event; abort'), { maxRate: 2 }).attachUprobes();
    run('list', 1, 2);
    // The limit is by the second, so a second has to pass.
    await new Promise((resolve) => setTimeout(resolve, 1010));
    run('list', 3, 4);
    expect(loaded.place(0)).to.include({ hits: 4, status: 'ACTIVE' });
  });

  it("matches --comm with the process's name, whatever its thread's", () => {
    const names = ['nginx', 'nginx: worker 1', 'ngin', 'xnginx', 'php-fpm8', 'pool-1', 'aab', 'é'];
    const expected = { nginx: [0], 'ng*x*': [0, 1], '*[0-9]': [1, 4, 5], '*ab': [6], '????': [2], é: [7] };
    const plan = planFor(`at event; ${LOG_VALUE}`);
    const all = Object.keys(expected).map((comm) => loader(plan, { filter: { comm } }).attachUprobes());
    run('names', ...names);
    expect(all.map((loaded) => valuesOf(loaded))).to.deep.equal(Object.values(expected));
  });

  // The guest has cgroups of its own: see rare.guest.test.js.
  if (!inGuest)
    needing(cgroupV2).it('finds every process below the root cgroup, and none in one that is not there', () => {
      const plan = planFor(`at event; ${LOG_VALUE}`);
      const filters = [{ cgroup: '/' }, { cgroup: '/no/such' }, { unit: 'no-such' }];
      const all = filters.map((filter) => loader(plan, { filter }).attachUprobes());
      run('list', 1, 2);
      expect(all.map((loaded) => valuesOf(loaded))).to.deep.equal([[1, 2], [], []]);
    });

  it('refuses a filter that could never match', () => {
    const plan = planFor('at event; abort');
    const loading = (filter) => () => loader(plan, { filter }).attachUprobes();
    expect(loading({ comm: 'systemd-journald' })).to.throw(/keeps 15 bytes/);
    expect(loading({ unit: 'a/b' })).to.throw(/not the name of a unit/);
    expect(loading({ cgroup: '/a'.repeat(33) })).to.throw(/at most 32 names/);
  });
});
