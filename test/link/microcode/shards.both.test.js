// On the kernel engine, sums and arrays keyed by the thread are in shards, and need not the data area's lock.
const { setImmediate: turn } = require('node:timers/promises');
const { expect } = require('chai');
const { createDataMap } = require('../../../dist/engine/kernel/data-map');
const { sharded, shardingFor } = require('../../../dist/engine/kernel/sharding');
const { LockField } = require('../../../dist/model/plan/micro');
const { fitShards, layOutShards } = require('../../../dist/model/program/kernel-shards');
const { declaredLines } = require('../../../dist/output/report/declared');
const { onlineCpus } = require('../../../dist/support/system/kernel');
const { planOf, useLoader } = require('../../engine/kernel/ebpf/loaded');
const { compile } = require('../../helpers/fixtures');
const { inGuest, needing, root } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { lines } = require('./machines');

const THREADS = 6;
const CALLS = inGuest ? 300 : 5000;
const SITE = 'offset = site ; opcode = any';
const ADDING = [
  'declare = calls[number], size 6 ; declare = sizes[string]: statistic ; declare = total ; declare = own[number]',
  SITE,
  'push arg, 1 ; push 1 ; bump calls ; ros 1 ; str procname ; push arg, 1 ; sample sizes ; push 1 ; bump total ; ros 1',
  'push tid ; push tid ; get own ; push 1 ; add ; set own ; finish',
];

const countOf = ({ entries }) => entries.reduce((sum, { value }) => sum + Number(value.count ?? value), 0);

needing(root).describe("the kernel engine's shards", () => {
  const built = compile('engine/kernel/ebpf/fixtures/subject.c', ['-O1', '-pthread']);
  const sandbox = useSandbox();
  const loader = useLoader();
  const areas = [];
  afterEach(() => areas.splice(0).forEach((area) => area.close()));

  function attach(source, { homes, ...request } = {}) {
    const plan = planOf(sandbox, lines(['name = TARGET ; lockwait = 2000', source]), sandbox.copy(built));
    const sharding = { ...shardingFor(plan.data.shape, [plan]), ...(homes && { homes }) };
    const area = createDataMap(plan.data.shape, sharding);
    areas.push(area);
    const loaded = loader(sharded(plan, sharding), { data: area, ...request }).attachUprobes();
    const call = (threads, calls) => sandbox.run(plan.module.name, ['threads', String(threads), String(calls)]);
    return { area, loaded, sharding, call, subject: plan.module.name };
  }

  /** As a reader would that has had the area's lock since the clock began, so that no hit waits for it. */
  function whileHeld(area, action) {
    area.bytes.writeBigUInt64LE((1n << BigInt(LockField.since)) | (BigInt(process.pid) << BigInt(LockField.pid)) | 1n);
    action();
    area.bytes.writeBigUInt64LE(0n);
  }

  for (const [how, request] of [
    ['', {}],
    [', when all CPUs have one home and the handler is interpreted', { homes: 1, interpretOnly: true }],
  ]) {
    it(`are read and reset at one instant while threads add${how}`, async () => {
      const { area, loaded, sharding, subject } = attach(ADDING, request);
      expect(sharding.sharing).to.eql(['sum', 'sum', 'sum', 'thread']);
      const totals = [];
      let runs = 0;
      // Until enough reports have come in the middle of a run.
      for (; totals.length < runs + 5; runs++) {
        let running = true;
        void sandbox.start(subject, ['threads', String(THREADS), String(CALLS)]).ended.then(() => (running = false));
        for (let isLast = false; !isLast; await turn()) {
          isLast = !running;
          const [calls, sizes, total, own] = area.read({ reset: true }).map(countOf);
          expect([calls, sizes, own]).to.eql([total, total, total]);
          if (total > 0) totals.push(total);
        }
      }
      expect(totals.reduce((a, b) => a + b)).to.equal(runs * THREADS * CALLS);
      expect(loaded.place(0)).to.include({ hits: runs * THREADS * CALLS, missed: 0, faults: 0 });
    });
  }

  it("take every hit while a reader has the area's lock, and say what the array then has no room for", () => {
    const { area, loaded, call } = attach(ADDING);
    whileHeld(area, () => call(4, 100));
    expect(loaded.place(0)).to.include({ hits: 400, missed: 0 });
    const [calls, sizes] = area.read();
    expect(calls.entries).to.have.deep.members([0n, 1n, 2n, 3n].map((key) => ({ keys: [key], value: 100n })));
    expect(sizes.entries[0].value).to.include({ count: 400n, sum: 600n, min: 0n, max: 3n });

    for (const key of ['7', '8', '9']) whileHeld(area, () => sandbox.run(loaded.plan.module.name, ['once', key]));
    expect(declaredLines('', area.read()).at(-1)).to.equal(
      '  calls was full, and 1 of its new elements were lost; raise its size',
    );
    area.read({ reset: true });
    expect(area.read()[0]).to.not.have.property('lost');
  });

  it('overflow at the first key too many, in the order of the keys, whichever CPU has each', () => {
    const { area, loaded, subject } = attach(ADDING);
    const cpus = onlineCpus();
    const keys = [5, 3, 9, 1, 8, 2, 7];
    keys.forEach((key, at) => sandbox.run('taskset', ['-c', cpus[at % cpus.length], subject, 'once', key].map(String)));
    expect(loaded.place(0)).to.include({ hits: 7, faults: 1 });
    expect(area.read()[0].entries.map(({ keys: [key] }) => Number(key))).to.eql(keys.slice(0, 6));
  });

  it('keep a hit that reads a constant array away from a reader, but not one that reads a fixed number', () => {
    const reading = (get) => ['declare = step ; declare = steps[number] ; declare = n', SITE, get, 'bump n ; finish'];
    for (const [get, kind, missed] of [
      ['get step', 'fixed', 0],
      ['push 0 ; get steps', 'constant', 10],
    ]) {
      const { area, loaded, call, sharding } = attach(reading(get));
      expect(sharding.sharing).to.include(kind);
      whileHeld(area, () => call(1, 10));
      call(1, 10);
      expect(loaded.place(0)).to.include({ hits: 20 - missed, missed });
    }
  });
});

describe("the size of the kernel engine's shards", () => {
  const array = (size, keys = ['string']) => ({ name: 'a', keys, value: 'number', size });
  const shapeOf = (...declarations) => ({ stringMax: 512, lockWait: 100, declarations });

  it('gives each of 256 CPUs its own while they are small, and stays in bounds when they are not', () => {
    expect(fitShards(shapeOf(array(2048, ['number'])), ['sum'], 256).homes).to.equal(256);
    const shape = shapeOf(array(2048), array(8192), array(2048, ['number', 'string']));
    const sharding = fitShards(shape, ['sum', 'sum', 'thread'], 256);
    expect(sharding.sharing).to.eql(['sum', 'sum', 'thread']);
    expect(layOutShards(shape, sharding).size).to.be.within(100 << 20, 210 << 20);
  });

  it('leaves the largest array locked, if the fewest shards cannot hold them all', () => {
    expect(fitShards(shapeOf(array(10), array(200_000)), ['sum', 'sum'], 4).sharing).to.eql(['sum', 'locked']);
    expect(fitShards(shapeOf(array(200_000)), ['sum'], 4)).to.equal(undefined);
  });
});
