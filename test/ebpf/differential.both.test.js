// Random programs must do the same in the C++ interpreter, the eBPF interpreter and the fast form.
const { expect } = require('chai');
const { MAX_LINKED_INSTRUCTIONS } = require('../../dist/program/machine');
const { RecordKind } = require('../../dist/record/record');
const { compile } = require('../support/fixtures');
const { nativeVm } = require('../support/native-vm');
const { inGuest, multilib, needing, root } = require('../support/needs');
const { MEMORY, REGISTERS, samplePlans } = require('../support/random-programs');
const { useSandbox } = require('../support/sandbox');
const { planOf, useLoader } = require('./loaded');

const SEED = Number(process.env.DPROBES_TEST_SEED ?? 1);
const PLANS = inGuest ? 2 : 20;
const PROBES = inGuest ? 24 : 60;
const CALLS = 3;

const comparable = ({ place, kind, major, minor, facility, data }) =>
  `place ${place} kind ${kind} (${major},${minor}) exit ${facility}: ${data.toString('hex')}`;

for (const wordBits of [64, 32]) {
  needing(root, ...(wordBits === 32 ? [multilib] : [])).describe(`random programs, ${wordBits} bits`, () => {
    const built = compile('ebpf/fixtures/sled.c', ['-O1', `-m${wordBits}`]);
    const runNative = nativeVm();
    const sandbox = useSandbox();
    const loader = useLoader();

    /** Moves the plan's sites onto the sled. */
    function onSled(plan) {
      const sled = planOf(sandbox, 'name = TARGET\noffset = sled\nopcode = 0x90\n', sandbox.copy(built));
      const { address, fileOffset } = sled.sites[0].trigger;
      const sites = plan.sites.map((site, index) => {
        const distance = BigInt(index);
        return {
          ...site,
          trigger: { ...site.trigger, address: address + distance, fileOffset: fileOffset + distance },
        };
      });
      return { ...plan, module: sled.module, sites };
    }

    /** Gives the share of the sites that took the fast form. */
    function compare(random) {
      const plan = onSled(random);
      const both = [true, false].map((interpretOnly) =>
        loader(plan, { interpretOnly, ringSize: 1 << 23 }).attachUprobes(),
      );
      const { status } = sandbox.run(plan.module.name, [sandbox.write('memory', MEMORY.bytes), String(CALLS)]);
      expect(status).to.equal(0);

      const call = plan.sites.map((_, site) => ({ site, registers: REGISTERS }));
      const [native] = runNative([{ plan, hits: Array(CALLS).fill(call).flat(), memory: [MEMORY] }]);
      const kept = (records) => records.filter(({ kind }) => kind !== RecordKind.Retired).map(comparable);
      const counters = ({ lastFault, ...rest }) => ({ ...rest, fault: lastFault && Object.values(lastFault).join() });
      for (const [index, loaded] of both.entries()) {
        const form = index === 0 ? 'interpreter' : 'fast form';
        expect(kept(loaded.records()), form).to.deep.equal(kept(native.records));
        const places = plan.places.map((_, place) => loaded.place(place));
        expect(places.map(counters), form).to.deep.equal(native.places.map(counters));
        expect(loaded.variables('locals'), form).to.deep.equal(native.locals);
        expect(loaded.variables('globals'), form).to.deep.equal(native.globals);
      }
      const fast = both[1].programs.filter(({ form }) => form === 'fast').flatMap(({ sites }) => sites);
      return fast.length / plan.sites.length;
    }

    const fastShares = [];
    for (let index = 0; index < PLANS; index++) {
      const seed = SEED * 1000 + index;
      it(`agree with seed ${seed}`, () => {
        fastShares.push(compare(samplePlans(seed, 1, { wordBits, probes: PROBES })[0]));
      });
    }

    after('a good share of them took the fast form', () => {
      if (fastShares.length === PLANS) expect(fastShares.reduce((a, b) => a + b) / PLANS).to.be.above(0.25);
    });

    // The guest is slow to build the largest plan.
    const length = inGuest || wordBits === 32 ? 1 << 16 : MAX_LINKED_INSTRUCTIONS;
    it(`agree on a file of ${length} instructions`, () => {
      const [plan] = samplePlans(SEED, 1, { wordBits, probes: 4, minPhrases: 200, maxPhrases: 200 });
      // The first probe runs through a long preamble, at the far end of the code, before its own handler.
      const { at } = plan.code[0];
      const step = ['IncLvN', 'PushLvN', 'Xor'].map((op) => ({ op, operand: 0n, at }));
      const preamble = Array.from({ length: length - plan.code.length - 1 }, (_, index) => step[index % step.length]);
      const [first, ...others] = plan.sites;
      const code = [...plan.code, ...preamble, { op: 'Jmp', operand: BigInt(first.start), at }];
      compare({ ...plan, code, sites: [{ ...first, start: plan.code.length }, ...others] });
    });
  });
}
