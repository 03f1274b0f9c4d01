// Random programs must do the same in a real process, through a jump and at int3, as in the bare interpreter.
const { expect } = require('chai');
const { originsOf } = require('../../dist/engine/report');
const { quickCode } = require('../../dist/process-engine/jumps/quick');
const { chooseEngine } = require('../../dist/run/choose');
const { Command } = require('../../dist/run/command');
const { runInForeground } = require('../../dist/run/foreground');
const { planOf } = require('../ebpf/loaded');
const { compile } = require('../support/fixtures');
const { nativeVm } = require('../support/native-vm');
const { MEMORY, REGISTERS, samplePlans } = require('../support/random-programs');
const { useSandbox } = require('../support/sandbox');

const SEED = Number(process.env.DPROBES_TEST_SEED ?? 1);
const [PLANS, PROBES, CALLS] = [10, 60, 3];

const comparable = ({ place, kind, major, minor, data }) =>
  `place ${place} kind ${kind} (${major},${minor}): ${data.toString('hex')}`;

describe('random programs in the process engine', () => {
  const built = compile('ebpf/fixtures/sled.c', ['-O1', '-m64']);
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

  async function runInProcess(plan, jumps) {
    const records = [];
    const target = { command: new Command([plan.module.name, sandbox.write('memory', MEMORY.bytes), String(CALLS)]) };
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

  async function compare(random) {
    const plan = onSled(random);
    const call = plan.sites.map((_, site) => ({ site, registers: REGISTERS }));
    const [native] = runNative([{ plan, hits: Array(CALLS).fill(call).flat(), memory: [MEMORY] }]);
    for (const [way, jumps] of Object.entries({ jump: true, int3: false })) {
      const { exitStatus, records, places, locals, globals } = await runInProcess(plan, jumps);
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

  for (let seed = SEED * 1000; seed < SEED * 1000 + PLANS; seed++) {
    it(`agree with seed ${seed}`, () =>
      compare(samplePlans(seed, 1, { wordBits: 64, probes: PROBES, writes: true })[0]));

    it(`agree in machine code with seed ${seed}`, () => {
      const [plan] = samplePlans(seed, 1, { wordBits: 64, probes: 3 * PROBES, maxPhrases: 8, simple: true });
      const compiled = plan.sites.filter((site) => quickCode(plan, site, { variablesAt: 0, talliesAt: 0 }));
      expect(compiled).to.have.length.above(plan.settings.jmpMax > 5 ? PROBES : 0);
      return compare(plan);
    });
  }
});
