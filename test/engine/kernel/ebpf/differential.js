// Random programs must do the same in the C++ interpreter, in the eBPF interpreter and compiled to eBPF.
const { expect } = require('chai');
const { FP, R0, at } = require('../../../../dist/engine/kernel/ebpf/asm/assembly');
const programs = require('../../../../dist/engine/kernel/ebpf/asm/program');
const { BlockWriter } = require('../../../../dist/engine/kernel/ebpf/compiled/blocks');
const { DataArea } = require('../../../../dist/engine/data-area');
const { createDataMap } = require('../../../../dist/engine/kernel/data-map');
const { sharded, shardingFor } = require('../../../../dist/engine/kernel/sharding');
const { MAX_STEPS } = require('../../../../dist/model/program/machine');
const { RecordKind } = require('../../../../dist/output/record/record');
const { compile } = require('../../../helpers/fixtures');
const { nativeVm } = require('../../../helpers/native-vm');
const { multilib, needing, root } = require('../../../helpers/needs');
const { MEMORY, REGISTERS, samplePlans } = require('../../../helpers/random-programs');
const { sampleProbeFile } = require('../../../helpers/random-variables');
const { useSandbox } = require('../../../helpers/sandbox');
const { planOf, useLoader } = require('./loaded');

const SEED = Number(process.env.DPROBES_TEST_SEED ?? 1);
const CALLS = 3;

const comparable = ({ place, kind, major, minor, facility, data }) =>
  `place ${place} kind ${kind} (${major},${minor}) exit ${facility}: ${data.toString('hex')}`;

const seeds = ({ plans }) => Array.from({ length: plans }, (_, index) => SEED * 1000 + index);

/** Each size has the number of plans, and of probes in each. */
function describeRandomPrograms(wordBits, { plain, microcode, longestFile }) {
  needing(root, ...(wordBits === 32 ? [multilib] : [])).describe(`random programs, ${wordBits} bits`, () => {
    const built = compile('engine/kernel/ebpf/fixtures/sled.c', ['-O1', `-m${wordBits}`]);
    const runNative = nativeVm();
    const sandbox = useSandbox();
    const loader = useLoader();
    const areas = [];
    afterEach(() => areas.splice(0).forEach((area) => area.close()));

    // The fallback would hide a kernel whose verifier refuses compiled code.
    const { loadProgram } = programs;
    const verdicts = [];
    beforeEach(() => {
      programs.loadProgram = (...args) => {
        try {
          return loadProgram(...args);
        } catch (error) {
          verdicts.push(error.verdict);
          throw error;
        }
      };
    });
    afterEach(() => (programs.loadProgram = loadProgram));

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

    function areaFor({ data }, create, sharding) {
      if (data) areas.push(create(data.shape, sharding));
      return data && areas.at(-1);
    }

    /** Gives the share of the sites that were compiled. `verdict` is what the verifier must say, if it must refuse. */
    function compare(plan, sharding, verdict) {
      const both = [true, false].map((interpretOnly) => {
        const data = areaFor(plan, createDataMap, sharding);
        const request = { interpretOnly, data, ringSize: 1 << 23, compileBudget: Infinity };
        return {
          data,
          loaded: loader(sharded(plan, sharding), request).attachUprobes(),
          form: interpretOnly ? 'interpreted' : 'compiled',
        };
      });
      if (verdict) expect(verdicts.splice(0).join()).to.match(verdict);
      else expect(verdicts.splice(0)).to.eql([]);
      const { status, pid } = sandbox.run(plan.module.name, [sandbox.write('memory', MEMORY.bytes), String(CALLS)]);
      expect(status).to.equal(0);

      const hits = Array(CALLS).fill(plan.sites.map((_, site) => ({ site, registers: REGISTERS })));
      const nativeData = areaFor(plan, DataArea.inMemory);
      const [native] = runNative([{ plan, data: nativeData, hits: hits.flat(), memory: [MEMORY], tid: pid }]);
      const kept = (records) => records.filter(({ kind }) => kind !== RecordKind.Retired).map(comparable);
      const counters = ({ lastFault, ...rest }) => ({ ...rest, fault: lastFault && Object.values(lastFault).join() });
      for (const { data, loaded, form } of both) {
        expect(kept(loaded.records()), form).to.deep.equal(kept(native.records));
        const places = plan.places.map((_, place) => loaded.place(place));
        expect(places.map(counters), form).to.deep.equal(native.places.map(counters));
        expect(loaded.variables('locals'), form).to.deep.equal(native.locals);
        expect(loaded.variables('globals'), form).to.deep.equal(native.globals);
        expect(data?.read(), form).to.deep.equal(nativeData?.read());
      }
      const compiled = both[1].loaded.programs.filter(({ form }) => form === 'compiled').flatMap(({ sites }) => sites);
      return compiled.length / plan.sites.length;
    }

    for (const seed of seeds(plain)) {
      it(`agree with seed ${seed}`, () => {
        expect(compare(onSled(samplePlans(seed, 1, { wordBits, probes: plain.probes })[0]))).to.be.above(0.6);
      });
    }

    const withMicrocode = (seed, probes) => planOf(sandbox, sampleProbeFile(seed, probes), sandbox.copy(built));

    for (const seed of wordBits === 64 ? seeds(microcode) : []) {
      it(`agree on strings, arrays and statistics with seed ${seed}`, () => {
        const plan = withMicrocode(seed, microcode.probes);
        // Sharded microcode takes other numbers of steps than the reference does.
        const isSharded = plan.data.stepMax >= MAX_STEPS && seed % 3 !== 2;
        expect(compare(plan, isSharded ? shardingFor(plan.data.shape, [plan]) : undefined)).to.be.above(0.6);
      });
    }

    if (wordBits === 64) {
      it('agree in the interpreter when the verifier rejects their compiled code', () => {
        const { write } = BlockWriter.prototype;
        BlockWriter.prototype.write = function (blocks) {
          // No program may read above its frame. The first item is the label of the first block.
          const asm = write.call(this, blocks);
          asm.load(R0, at(FP, 8));
          asm.items.splice(1, 0, asm.items.pop());
          return asm;
        };
        try {
          expect(compare(withMicrocode(SEED, 1), undefined, /invalid .*stack/)).to.equal(0);
        } finally {
          BlockWriter.prototype.write = write;
        }
      });
    }

    if (!longestFile) return;
    it(`agree on a file of ${longestFile} instructions`, () => {
      const [plan] = samplePlans(SEED, 1, { wordBits, probes: 4, minPhrases: 200, maxPhrases: 200 });
      // The first probe runs through a long preamble, at the far end of the code, before its own handler.
      const { at } = plan.code[0];
      const step = ['IncLvN', 'PushLvN', 'Xor'].map((op) => ({ op, operand: 0n, at }));
      const preamble = Array.from(
        { length: longestFile - plan.code.length - 1 },
        (_, index) => step[index % step.length],
      );
      const [first, ...others] = plan.sites;
      const code = [...plan.code, ...preamble, { op: 'Jmp', operand: BigInt(first.start), at }];
      compare(onSled({ ...plan, code, sites: [{ ...first, start: plan.code.length }, ...others] }));
    });
  });
}

module.exports = { describeRandomPrograms };
