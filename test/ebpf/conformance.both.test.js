const { expect } = require('chai');
const { whyNot } = require('../../dist/ebpf/abilities');
const { refuseNeeds } = require('../../dist/engine/needs');
const { RecordKind } = require('../../dist/record/record');
const vectors = require('../conformance/vectors.json');
const { compile } = require('../support/fixtures');
const { multilib, needing, root } = require('../support/needs');
const { useSandbox } = require('../support/sandbox');
const { planOf, useLoader } = require('./loaded');

function outcome(loaded) {
  return {
    records: loaded
      .records()
      .filter(({ kind }) => kind !== RecordKind.Retired)
      .map(({ major, minor, data }) => ({ major, minor, data: data.toString('hex') })),
    local: loaded.variables('locals').map(String),
    global: loaded.variables('globals').map(String),
    probes: loaded.plan.places.map((_, index) => {
      const { status, hits, faults } = loaded.place(index);
      return { status, hits, faults };
    }),
  };
}

for (const bits of [64, 32]) {
  needing(root, ...(bits === 32 ? [multilib] : [])).describe(`eBPF conformance, ${bits} bits`, () => {
    const built = compile('conformance/target.c', ['-O1', `-m${bits}`]);
    const sandbox = useSandbox();
    const loader = useLoader();
    const forms = [];

    for (const { name, source, calls, writes, expect: expected } of vectors) {
      it(name, () => {
        const target = sandbox.copy(built);
        const plan = planOf(sandbox, source, target);
        const refusals = refuseNeeds(plan, (need) => whyNot(need, plan));
        if (refusals.length > 0) {
          expect(writes).to.equal(true);
          return expect(refusals[0].message).to.match(/^"(vfyrw|pop mem, u\d+)" cannot run: .*process engine/);
        }
        // Both forms can watch one run, unless they change what the other sees.
        for (const together of writes ? [[true], [false]] : [[true, false]]) {
          const both = together.map((interpretOnly) => loader(plan, { interpretOnly }).attachUprobes());
          expect(sandbox.run(target, [String(calls)]).status).to.equal(0);
          for (const loaded of both) {
            const [{ form }] = loaded.programs;
            forms.push(form);
            expect(outcome(loaded), form).to.deep.equal(expected[bits]);
            loaded.status[0] = 0n;
          }
        }
      });
    }

    after('most of them took the fast form when they might', () => {
      const fast = forms.filter((form) => form === 'fast').length;
      if (forms.length > vectors.length) expect(fast / (forms.length / 2)).to.be.above(0.7);
    });
  });
}
