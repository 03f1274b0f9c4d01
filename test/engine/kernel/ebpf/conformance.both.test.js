const { expect } = require('chai');
const { whyNot } = require('../../../../dist/engine/kernel/ebpf/abilities');
const { Control } = require('../../../../dist/engine/kernel/ebpf/layout');
const { refuseNeeds } = require('../../../../dist/engine/needs');
const { RecordKind } = require('../../../../dist/output/record/record');
const vectors = require('../../conformance/vectors.json');
const { compile } = require('../../../helpers/fixtures');
const { multilib, needing, root } = require('../../../helpers/needs');
const { useSandbox } = require('../../../helpers/sandbox');
const { planOf, useLoader } = require('./loaded');

const BATCH = 12;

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

/** Vectors that can watch one run of the target together: it makes one call, and none of them changes its memory. */
function batches() {
  const shared = vectors.filter(({ calls, writes }) => calls === 1 && !writes);
  const together = Array.from({ length: Math.ceil(shared.length / BATCH) }, (_, index) =>
    shared.slice(index * BATCH, (index + 1) * BATCH),
  );
  return [...together, ...vectors.filter((vector) => !shared.includes(vector)).map((vector) => [vector])];
}

for (const bits of [64, 32]) {
  needing(root, ...(bits === 32 ? [multilib] : [])).describe(`eBPF conformance, ${bits} bits`, () => {
    const built = compile('engine/conformance/target.c', ['-O1', `-m${bits}`]);
    const sandbox = useSandbox();
    const loader = useLoader();
    const forms = [];

    function check(runs, target) {
      const attached = runs.map(({ plan, interpretOnly }) => loader(plan, { interpretOnly }).attachUprobes());
      expect(sandbox.run(target, [String(runs[0].calls)]).status).to.equal(0);
      attached.forEach((loaded, index) => {
        const [{ form }] = loaded.programs;
        if (!runs[index].interpretOnly) forms.push(form);
        expect(outcome(loaded), `${runs[index].name} (${form})`).to.deep.equal(runs[index].expect[bits]);
        loaded.status[Control.enabled] = 0n;
      });
    }

    for (const batch of batches()) {
      it(batch.length === 1 ? batch[0].name : `from "${batch[0].name}" to "${batch.at(-1).name}"`, () => {
        const target = sandbox.copy(built);
        const planned = batch.map((vector) => ({ ...vector, plan: planOf(sandbox, vector.source, target) }));
        const runs = [true, false].flatMap((interpretOnly) => planned.map((each) => ({ ...each, interpretOnly })));
        const [{ plan, writes }] = planned;
        if (!writes) return check(runs, target);
        const [refusal] = refuseNeeds(plan, (need) => whyNot(need, plan));
        if (refusal) expect(refusal.message).to.match(/^"pop mem, u\d+" cannot run: .*process engine/);
        else for (const run of runs) check([run], target);
      });
    }

    after('most of them were compiled when they might be', () => {
      const compiled = forms.filter((form) => form === 'compiled');
      if (forms.length > vectors.length / 2) expect(compiled.length / forms.length).to.be.above(0.7);
    });
  });
}
