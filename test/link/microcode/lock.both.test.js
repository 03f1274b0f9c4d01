// Handlers are atomic over declared variables, and what cannot be had is counted.
const { spawnSync } = require('node:child_process');
const { setImmediate: turn } = require('node:timers/promises');
const { expect } = require('chai');
const { createDataMap } = require('../../../dist/engine/kernel/data-map');
const { LOCK_TICK_BITS, LockField } = require('../../../dist/model/plan/micro');
const { AreaHeader } = require('../../../dist/model/program/data-layout');
const { planOf, useLoader, wordsOf } = require('../../engine/kernel/ebpf/loaded');
const { compile } = require('../../helpers/fixtures');
const { inGuest, needing, root } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { lines } = require('./machines');

const THREADS = 8;
const CALLS = inGuest ? 1000 : 10000;
const NO_CPU = 8191n;

/** A host that is busy with other work may keep a whole virtual CPU waiting. */
const PATIENT = 'lockwait = 2000';
const COUNTING = [
  'declare = calls[number], size 4 ; declare = names[string], size 4 ; declare = total',
  'offset = site ; opcode = any',
  'push arg, 1 ; push 3 ; and ; dup 2 ; get calls ; push 1 ; add ; set calls',
  'str procname ; str procname ; get names ; push 1 ; add ; set names',
  'get total ; push 1 ; add ; set total ; finish',
];

const sumOf = ({ entries }) => entries.reduce((sum, { value }) => sum + Number(value), 0);

needing(root).describe('the lock of a data area', () => {
  const built = compile('engine/kernel/ebpf/fixtures/subject.c', ['-O1', '-pthread']);
  const cold = compile('link/microcode/fixtures/cold.c', ['-O1', '-pthread']);
  const sandbox = useSandbox();
  const loader = useLoader();
  const areas = [];
  afterEach(() => areas.splice(0).forEach((area) => area.close()));

  function attach(source, request, program = built) {
    const plan = planOf(sandbox, lines(['name = TARGET', source]), sandbox.copy(program));
    const area = createDataMap(plan.data.shape);
    areas.push(area);
    return { area, loaded: loader(plan, { data: area, ...request }).attachUprobes(), subject: plan.module.name };
  }

  function hold(area, pid) {
    const since = process.hrtime.bigint() >> BigInt(LOCK_TICK_BITS);
    const [cpuAt, pidAt, sinceAt] = [LockField.cpu, LockField.pid, LockField.since].map(BigInt);
    area.bytes.writeBigUInt64LE(
      BigInt.asUintN(64, (since << sinceAt) | (BigInt(pid) << pidAt) | (NO_CPU << cpuAt) | 1n),
    );
  }

  it('gives reports that agree and add up, while threads count and a reader resets', async () => {
    const { area, loaded, subject } = attach([PATIENT, COUNTING]);
    const totals = [];
    let runs = 0;
    // Until enough reports have come in the middle of a run.
    for (; totals.length < runs + 5; runs++) {
      let running = true;
      void sandbox.start(subject, ['threads', String(THREADS), String(CALLS)]).ended.then(() => (running = false));
      for (let isLast = false; !isLast; await turn()) {
        isLast = !running;
        const [calls, names, total] = area.read({ reset: true }).map(sumOf);
        expect([calls, names]).to.deep.equal([total, total]);
        if (total > 0) totals.push(total);
      }
    }
    expect(totals.reduce((a, b) => a + b)).to.equal(runs * THREADS * CALLS);
    expect(loaded.place(0)).to.include({ hits: runs * THREADS * CALLS, missed: 0 });
  });

  it('is not waited for once it has been held too long, and is taken back from the dead', () => {
    const { area, loaded, subject } = attach(['lockwait = 20', COUNTING]);
    hold(area, process.pid);
    // If each of these hits waited, the test would time out.
    sandbox.run(subject, ['threads', '1', '20000']);
    expect(loaded.place(0)).to.include({ hits: 0, missed: 20000 });
    expect(() => area.read()).to.throw('a stopped process holds the lock');

    hold(area, spawnSync('true').pid);
    expect(area.read().map(sumOf)).to.deep.equal([0, 0, 0]);
    sandbox.run(subject, ['once']);
    expect(area.read().map(sumOf)).to.deep.equal([1, 1, 1]);
  });

  it('is let go however a hit ends', () => {
    const endings = ['exit', 'abort', 'str "x" ; throw', 'again: jmp again', 'remove'];
    const dispatch = endings.map((ending, at) => `dup 2 ; push ${at + 1} ; eq ; jf not${at} ; ${ending} ; not${at}:`);
    const source = ['stepmax = 1000 ; declare = n', 'offset = site ; opcode = any ; push 1 ; bump n', dispatch];
    const { area, loaded, subject } = attach(source);
    sandbox.run(subject, ['threads', '1', '9']);
    expect(loaded.place(0)).to.include({ hits: 5, aborts: 1, faults: 1, overruns: 1, missed: 0, status: 'REMOVED' });
    expect(area.bytes.readBigUInt64LE(0)).to.equal(0n);
  });

  it('may be held while a backtrace and memory are logged', () => {
    const logging = 'log backtrace ; push 8 ; push arg, 2 ; log str';
    const { loaded, subject } = attach(['declare = n ; offset = site ; opcode = any', logging, 'get n', logging]);
    sandbox.run(subject, ['once']);
    expect(loaded.place(0)).to.include({ hits: 1, faults: 0 });
  });

  for (const form of ['compiled', 'interpreter']) {
    it(`is kept while a hit waits for a page, and other hits wait their turn (${form})`, () => {
      const reading = 'push 1 ; bump turn ; ros 1 ; get turn ; push arg, 1 ; push mem, u8 ; get turn ; log 3';
      const source = [PATIENT, 'declare = turn ; offset = see ; opcode = any', reading, 'str ustack'];
      const { area, loaded, subject } = attach(source, { interpretOnly: form === 'interpreter' }, cold);
      expect(loaded.programs.map((each) => each.form)).to.eql([form]);
      expect(sandbox.run(subject, ['3', '5'])).to.include({ status: 0, stderr: '' });
      const expected = Array.from({ length: 15 }, (_, index) => [index + 1, 'p'.charCodeAt(0), index + 1].map(BigInt));
      expect(loaded.records().map((record) => wordsOf(record))).to.eql(expected);
      expect(area.bytes.readBigUInt64LE(AreaHeader.sleepers)).to.equal(0n);
    });
  }

  it('counts each record of a hit that the ring has no room for', () => {
    const printing = 'offset = site ; opcode = any ; push 1000 ; more: dup 2 ; print "%d" ; loop more';
    const { loaded, subject } = attach(['logmax = 0', printing], { ringSize: 1 << 14 });
    sandbox.run(subject, ['once']);
    const kept = loaded.records().length;
    expect(kept).to.be.within(1, 999);
    expect(Number(loaded.counterOf(0, 'ringFull'))).to.equal(1000 - kept);
  });
});
