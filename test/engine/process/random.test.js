// Random programs must do the same in a real process, through a jump and at int3, as in the bare interpreter.
const { expect } = require('chai');
const { originsOf } = require('../../../dist/output/report/report');
const { DataArea } = require('../../../dist/engine/data-area');
const { Compiler } = require('../../../dist/link/jit/compile');
const { chooseSharing } = require('../../../dist/link/jit/sharing');
const { outputOf } = require('../../../dist/output/record/items');
const { chooseEngine } = require('../../../dist/engine/choose');
const { Command } = require('../../../dist/run/foreground/command');
const { runInForeground } = require('../../../dist/run/foreground/foreground');
const { planOf } = require('../kernel/ebpf/loaded');
const { MEMORY: VECTOR_MEMORY } = require('../../link/microcode/machines');
const { HEADER, VECTORS } = require('../../link/microcode/vectors');
const { compile } = require('../../helpers/fixtures');
const { nativeVm } = require('../../helpers/native-vm');
const { MEMORY, REGISTERS, samplePlans } = require('../../helpers/random-programs');
const { sampleProbeFile } = require('../../helpers/random-variables');
const { useSandbox } = require('../../helpers/sandbox');

const SEED = Number(process.env.DPROBES_TEST_SEED ?? 1);
const [PLANS, PROBES, CALLS] = [10, 60, 3];

const TID = 1 << 23;
const COUNTERS = { variablesAt: 0, ownCounterAt: () => undefined };

/** The id of the thread is the first key of these, and differs from run to run. */
const withoutThread = ({ declaration, entries }) =>
  declaration.name.startsWith('thread') ? entries.map(({ keys, value }) => ({ keys: keys.slice(1), value })) : entries;

const comparable = ({ place, kind, major, minor, data }) =>
  `place ${place} kind ${kind} (${major},${minor}): ${data.toString('hex')}`;

describe('random programs in the process engine', () => {
  const built = compile('engine/kernel/ebpf/fixtures/sled.c', ['-O1', '-m64']);
  const runNative = nativeVm();
  const sandbox = useSandbox();

  function onSled(plan) {
    const sled = planOf(sandbox, 'name = TARGET\noffset = sled\nopcode = 0x90\n', sandbox.copy(built));
    const { address, fileOffset } = sled.sites[0].trigger;
    const moved = (site, distance) => ({
      ...site.trigger,
      address: address + distance,
      fileOffset: fileOffset + distance,
    });
    // Some share a jump, and some have one to themselves.
    const sites = plan.sites.map((site, index) => ({
      ...site,
      trigger: moved(site, BigInt(index * 3 + (index >> 2) * 9)),
    }));
    return { ...plan, module: sled.module, sites };
  }

  async function runInProcess(plan, jumps, { memory = MEMORY, calls = CALLS } = {}) {
    const records = [];
    const target = { command: new Command([plan.module.name, sandbox.write('memory', memory.bytes), String(calls)]) };
    const options = { fields: [], stopCpus: false, jumps };
    const { commandStatus, units, declared } = await runInForeground({
      choice: await chooseEngine({ plans: [plan], options, target, asked: 'process' }),
      shape: plan.data?.shape,
      target,
      options,
      originsOf: () => originsOf(plan.module, plan.places, { fields: [] }),
      openSink: () => ({ write: (batch) => records.push(...batch), flush: async () => undefined }),
      notify: expect.fail,
      note() {},
      onPrepared() {},
      onLive() {},
    });
    return { exitStatus: commandStatus, ...units[0], declared, records };
  }

  async function compare(plan) {
    const data = plan.data && DataArea.inMemory(plan.data.shape);
    const call = plan.sites.map((_, site) => ({ site, registers: REGISTERS }));
    const [native] = runNative([{ plan, data, hits: Array(CALLS).fill(call).flat(), memory: [MEMORY], tid: TID }]);
    const variables = data?.read().map(withoutThread);
    data?.close();
    for (const [way, jumps] of Object.entries({ jump: true, int3: false })) {
      const { exitStatus, records, places, locals, globals, declared } = await runInProcess(plan, jumps);
      expect(declared?.map(withoutThread), way).to.deep.equal(variables);
      expect(records.map(comparable), way).to.deep.equal(native.records.map(comparable));
      expect({ exitStatus, locals, globals }, way).to.deep.equal({
        exitStatus: 0,
        locals: native.locals,
        globals: native.globals,
      });
      for (const [place, { counters, status, lastFault, note }] of places.entries()) {
        const { hits, aborts, overruns, faults, missed } = counters;
        expect({ hits, aborts, overruns, faults, missed, status, ...(lastFault && { lastFault }) }, way).to.deep.equal(
          native.places[place],
        );
        expect(note).to.match(new RegExp(`^${way}`));
      }
    }
  }

  it('print what the vectors of the microcode must, through a jump', async () => {
    const probes = VECTORS.map(([code], at) => `offset = sled+${at} ; opcode = any ; ${code}`);
    const source = ['name = TARGET', ...HEADER, ...probes].join('\n').replaceAll(' ; ', '\n');
    const plan = planOf(sandbox, source, sandbox.copy(built, 'runner'));
    const { records, places } = await runInProcess(plan, true, { memory: VECTOR_MEMORY, calls: 1 });
    VECTORS.forEach(([code, text], at) => {
      const outputs = records.filter(({ place }) => place === at).flatMap(({ data }) => outputOf(data));
      expect(Buffer.concat(outputs.map(({ bytes }) => bytes)).toString('latin1'), code).to.equal(text);
      expect(places[at].note).to.equal('jump');
    });
  });

  for (let seed = SEED * 1000; seed < SEED * 1000 + PLANS; seed++) {
    it(`agree with seed ${seed}`, () =>
      compare(onSled(samplePlans(seed, 1, { wordBits: 64, probes: PROBES, writes: true })[0])));

    it(`agree as light handlers with seed ${seed}`, () => {
      const [plan] = samplePlans(seed, 1, { wordBits: 64, probes: 3 * PROBES, maxPhrases: 8, simple: true });
      const compiler = new Compiler(plan, COUNTERS);
      const light = plan.sites.filter((site) => compiler.lightHandlerOf(site, 0));
      expect(plan.sites.filter((site) => !compiler.handlerOf(site))).to.deep.equal([]);
      // Half of them end with a record, which no light handler makes.
      expect(light).to.have.length.above(plan.settings.jmpMax > 5 ? PROBES / 3 : 0);
      return compare(onSled(plan));
    });
  }

  const variableSeeds = Array.from({ length: PLANS / 2 }, (_, index) => SEED * 1000 + index);
  const planWithVariables = (seed) => planOf(sandbox, sampleProbeFile(seed, PROBES / 2), sandbox.copy(built));

  it('have variables of each sharing', () => {
    const sharings = variableSeeds.flatMap((seed) => chooseSharing([planWithVariables(seed)]));
    expect(sharings).to.include.members(['locked', 'constant', 'sum', 'thread']);
  });

  for (const seed of variableSeeds) {
    it(`agree on strings, arrays and statistics with seed ${seed}`, () => {
      const plan = planWithVariables(seed);
      const compiler = new Compiler(plan, COUNTERS);
      expect(plan.sites.filter((site) => !compiler.handlerOf(site))).to.deep.equal([]);
      return compare(plan);
    });
  }
});
