// What surrounds a handler: its context, the gate, concurrency, frames and the records' headers.
const fs = require('node:fs');
const os = require('node:os');
const { expect } = require('chai');
const { hasUprobeMulti } = require('../../../../dist/support/system/kernel');
const { whyNot } = require('../../../../dist/engine/kernel/ebpf/abilities');
const { Control } = require('../../../../dist/engine/kernel/ebpf/layout');
const { LOG_FIELDS, RecordKind } = require('../../../../dist/output/record/record');
const { compile } = require('../../../helpers/fixtures');
const { inGuest, multilib, needing, onHostNeeding, program, root } = require('../../../helpers/needs');
const { MEMORY } = require('../../../helpers/random-programs');
const { useSandbox } = require('../../../helpers/sandbox');
const { bothForms, planOf, useLoader, wordsOf } = require('./loaded');

// Before uprobe_multi, the kernel holds a per-CPU lock around a handler, so only one handler on each CPU can sleep.
const uprobeMulti = { met: hasUprobeMulti, reason: 'it needs Linux 6.6 or later', packages: [] };

const FLAGS = ['-O2', '-pthread', '-fcf-protection=none'];

needing(root, multilib).describe('eBPF handlers at uprobes', () => {
  const subjects = Object.fromEntries(
    [32, 64].map((bits) => [bits, compile('engine/kernel/ebpf/fixtures/subject.c', [...FLAGS, `-m${bits}`])]),
  );
  const sled = compile('engine/kernel/ebpf/fixtures/sled.c', ['-O1', '-m64']);
  const sleepers = compile('engine/kernel/ebpf/fixtures/sleepers.c', FLAGS);
  const sandbox = useSandbox();
  const loader = useLoader();
  const inBothForms = bothForms(loader);

  /** The handler is written with semicolons for line ends. */
  function planFor(handler, { at = 'site', header = '', target = subjects[64] } = {}) {
    const source = `name = TARGET; vars = 2; ${header}; offset = ${at}; opcode = any; ${handler}`;
    return planOf(sandbox, source.replaceAll(';', '\n'), sandbox.copy(target));
  }

  /** Gives the process id. */
  function run(plan, ...args) {
    const { status, stdout } = sandbox.run(plan.module.name, args.map(String));
    expect(status).to.equal(0);
    return Number(stdout);
  }

  describe('the context', () => {
    it('fills the header, and gives the ids, the time and addresses under ASLR', () => {
      const plan = planFor(`major = 3; minor = 4; push global; push mem, u64; push site; push r, eip; push r, esp;
        push pid; push tid; push uid; push procid; push task; push time; log 10`);
      const both = inBothForms(plan, { fields: LOG_FIELDS }, { multi: false });
      const before = process.hrtime.bigint();
      const pid = run(plan, 'once');
      for (const loaded of both) {
        const [record] = loaded.records();
        const [time, task, cpu, uid, tid, logged, sp, ip, site, global] = wordsOf(record);
        expect({ global, ip, uid, pids: [logged, tid] }).to.deep.equal({
          global: 1234n,
          ip: site,
          uid: 0n,
          pids: [pid, pid].map(BigInt),
        });
        expect(before < time && time <= record.time && record.time < process.hrtime.bigint()).to.equal(true);
        expect(task >> 63n).to.equal(1n);
        expect(record).to.include({ load: 7, place: 0, major: 3, minor: 4, kind: RecordKind.Log, cpu: Number(cpu) });
        expect(record).to.include({ pid, tid: pid, uid: 0, ip, sp, cs: 0x33, ss: 0x2b });
        expect(String(record.name)).to.equal('subject');
      }
    });

    for (const [bits, segment] of [
      [64, 'fs'],
      [32, 'gs'],
    ]) {
      it(`finds a thread's own variable through ${segment} in a ${bits}-bit program`, () => {
        const plan = planFor(
          `push r, ${segment}; push -${bits / 8}; seg2lin; push mem, u32;
           push r, ${segment}_base; push arg, 2; sub; log 2`,
          { target: subjects[bits] },
        );
        const both = inBothForms(plan);
        run(plan, 'once');
        const distance = BigInt.asUintN(bits, BigInt(-bits / 8));
        for (const loaded of both) expect(wordsOf(loaded.records()[0], bits)).to.deep.equal([distance, 5678n]);
      });
    }

    it('reads a string from pages that are not resident', () => {
      const start = 4096 - 4;
      const plan = planFor(`push 200; push ${MEMORY.address + BigInt(start)}; log str`, { at: 'sled', target: sled });
      const string = MEMORY.bytes.subarray(start, MEMORY.bytes.indexOf(0, start));
      expect(string.length).to.be.above(10);
      // The first handler to read them brings the pages in, so each form has a run of its own.
      for (const interpretOnly of [true, false]) {
        const loaded = loader(plan, { interpretOnly }).attachUprobes();
        run(plan, sandbox.write('memory', MEMORY.bytes), 1);
        loaded.status[Control.enabled] = 0n;
        expect(loaded.records()[0].data).to.deep.equal(Buffer.from([1, string.length, 0, ...string]));
      }
    });
  });

  describe('the gate', () => {
    const counter = 'inc lv, 0; abort';
    const hits = (loaded) => Number(loaded.variables('locals')[0]);
    const generations = (loaded) => loaded.records().map((record) => Number(wordsOf(record)[0]));

    it('lets nothing through while it is disabled', () => {
      const plan = planFor(counter);
      const loaded = loader(plan).attachUprobes();
      loaded.status[Control.enabled] = 0n;
      run(plan, 'once');
      expect([hits(loaded), loaded.place(0).hits]).to.deep.equal([0, 0]);
    });

    it("passes over root's processes with our name, but no other user's", () => {
      const plan = planFor(counter);
      const loaded = loader(plan).attachUprobes();
      run(plan, 'named', 0);
      expect(hits(loaded)).to.equal(0);
      run(plan, 'named', 65534);
      expect(hits(loaded)).to.equal(1);
    });

    it('keeps to a process, to descendants, to both, and away from receivers', async () => {
      const plan = planFor('push arg, 1; log 1');
      const family = sandbox.start(plan.module.name, ['family', '16']);
      const [one, below, tree, receiving] = ['process', 'descendants', 'tree', 'all'].map((kind) =>
        loader(plan, { scope: { kind, pid: family.pid } }).attachUprobes(),
      );
      receiving.status.set([1n, BigInt(family.pid)], Control.receivers);
      run(plan, 'once', 99);
      await family.finish();
      const later = Array.from({ length: 15 }, (_, index) => index + 1);
      expect([one, below, tree, receiving].map(generations)).to.deep.equal([[0], later, [0, ...later], [99, ...later]]);
    });

    needing(program('unshare', 'util-linux')).it("gives ids as the loader's pid namespace has them", () => {
      const script = require.resolve('./fixtures/in-namespace');
      const inside = sandbox.run('unshare', ['--pid', '--fork', process.execPath, script, sandbox.copy(subjects[64])]);
      expect(inside.stderr).to.equal('');
      const { child, nested, seen } = JSON.parse(inside.stdout);
      expect(child).to.be.below(100);
      // In a namespace inside ours, the subject is the next process after `unshare`.
      expect(seen).to.deep.equal([child, nested + 1].map((pid) => [pid, pid, pid]));
    });
  });

  describe('many threads at once', () => {
    const [THREADS, CALLS] = inGuest ? [16, 20] : [64, 200];

    it('run a handler exactly maxhits times, and one says that the place has retired', () => {
      const plan = planFor('ignore = 50; maxhits = 100; inc lv, 0');
      const both = inBothForms(plan);
      run(plan, 'threads', THREADS, CALLS);
      for (const loaded of both) {
        expect(loaded.variables('locals')[0]).to.equal(100n);
        expect(loaded.place(0)).to.include({ hits: 100, status: 'DISABLED' });
        const kinds = loaded.records().map(({ kind }) => kind);
        expect(kinds.sort()).to.deep.equal([...Array(100).fill(RecordKind.Log), RecordKind.Retired]);
      }
    });

    it('count every record that a full ring cannot take', () => {
      const plan = planFor('log 3');
      const both = inBothForms(plan, { ringSize: 4096 });
      run(plan, 'threads', THREADS, CALLS);
      for (const loaded of both) {
        expect(loaded.place(0).hits).to.equal(THREADS * CALLS);
        expect(Number(loaded.counterOf(0, 'ringFull'))).to.equal(THREADS * CALLS - loaded.records().length);
      }
    });

    const sleeping = onHostNeeding(uprobeMulti);
    sleeping.it(
      'keep their own stack and log while they sleep in a handler, and are missed if no memory is free',
      () => {
        const threads = 300;
        const handler = 'push arg, 1; dup 2; log 1; push arg, 2; push mem, u8; push tid; log 3';
        const plan = planFor(handler, { target: sleepers });
        for (const interpretOnly of [true, false]) {
          const loaded = loader(plan, { interpretOnly, fields: ['PID'] }).attachUprobes();
          run(plan, threads);
          loaded.status[Control.enabled] = 0n;
          const { hits, missed } = loaded.place(0);
          expect(hits).to.be.at.least(128);
          expect(missed).to.equal(threads - hits);
          // With very many CPUs the pool has room for them all.
          if (os.cpus().length < 64) expect(missed).to.be.above(0);
          const seen = loaded.records().map((record) => {
            const [before, tid, byte, after] = wordsOf(record).map(Number);
            return { before, after, byte, isOwn: tid === record.tid };
          });
          const expected = Array.from({ length: hits }, (_, n) => ({ before: n, after: n, byte: 0, isOwn: true }));
          expect(seen.sort((a, b) => a.before - b.before)).to.deep.equal(expected);
        }
      },
    );
  });

  describe('frames', () => {
    const logging = 'push retval; push arg, 1; log 2';
    const pairs = (loaded, bits) => loaded.records().map((record) => wordsOf(record, bits).map(Number));

    for (const bits of [64, 32]) {
      it(`follow a recursion 300 deep in a ${bits}-bit program`, () => {
        const plan = planFor(logging, { at: 'recurse%return', target: subjects[bits] });
        const both = inBothForms(plan);
        run(plan, 'recurse', 300);
        const expected = Array.from({ length: 301 }, (_, depth) => [depth, depth]);
        for (const loaded of both) expect(pairs(loaded, bits)).to.deep.equal(expected);
      });
    }

    it('wait for 300 blocked threads', () => {
      const plan = planFor(logging, { at: 'block%return' });
      const both = inBothForms(plan);
      run(plan, 'blocked', 300);
      const expected = Array.from({ length: 300 }, (_, number) => [number, 2 * number]);
      for (const loaded of both) expect(pairs(loaded).sort(([a], [b]) => a - b)).to.deep.equal(expected);
    });

    it('that longjmp left behind are not taken for those of another call', () => {
      const plan = planFor(logging, { at: 'head%return' });
      expect(plan.sites.map(({ role }) => role)).to.include('sharedReturn');
      const both = inBothForms(plan);
      run(plan, 'longjmp');
      for (const loaded of both) expect(pairs(loaded)).to.deep.equal([[0, 9]]);
    });

    it('are taken in the caller after a tail call by a pointer', () => {
      const plan = planFor(logging, { at: 'by_pointer%return' });
      const both = inBothForms(plan);
      run(plan, 'longjmp');
      for (const loaded of both) expect([pairs(loaded), loaded.place(0).missed]).to.deep.equal([[[0, 9]], 1]);
    });

    it('are missed at a return with no entry, and at an escape', () => {
      const plan = planFor(logging, { at: 'recurse%return' });
      const withoutEntry = { ...plan, sites: plan.sites.filter(({ role }) => role !== 'entry') };
      const escaping = plan.sites.map((site) => (site.role === 'entry' ? site : { ...site, role: 'escape' }));
      const all = [...inBothForms(withoutEntry), ...inBothForms({ ...plan, sites: escaping })];
      run(plan, 'recurse', 4);
      for (const loaded of all) expect(loaded.place(0)).to.include({ hits: 0, missed: 5 });
    });
  });

  it('stops the process at "exit 1", once the record says where', async () => {
    const plan = planFor('push site; log 1; exit 1');
    const loaded = loader(plan).attachUprobes();
    const subject = sandbox.start(plan.module.name, ['once']);
    const state = () => fs.readFileSync(`/proc/${subject.pid}/stat`, 'utf8').split(' ')[2];
    while (!'TZ'.includes(state()));
    expect(state()).to.equal('T');
    const [record] = loaded.records();
    expect(record).to.include({ facility: 1, pid: subject.pid, tid: subject.pid, ip: wordsOf(record)[0] });
    subject.child.kill('SIGCONT');
    expect(await subject.ended).to.equal(0);
  });

  it('writes across pages wholly or not at all, if the kernel allows writing', () => {
    const across = (page) => `push arg, 1; push ${page * 4096 - 2}; add`;
    const write = (page) => `sx after${page}; ${across(page)}; push 0x05040302; pop mem, u32; after${page}:`;
    const plan = planFor([1, 2, 3].map((page) => `${write(page)}; ${across(page)}; push mem, u32; log 1`).join(';'));
    const refusal = whyNot('writeMemory', plan);
    if (refusal && !inGuest) return expect(refusal).to.match(/^this kernel does not let eBPF write memory/);
    for (const interpretOnly of [true, false]) {
      const loaded = loader(plan, { interpretOnly }).attachUprobes();
      run(plan, 'pages');
      loaded.status[Control.enabled] = 0n;
      expect(wordsOf(loaded.records()[0])).to.deep.equal([0x05040302n, 0x01010101n, 0x01010101n]);
    }
  });

  it('ends a hit that runs too long, or moves too much', () => {
    const spin = (work) => `push 60000; again:; ${work}; loop again`;
    const long = 'nop;'.repeat(20);
    const cases = [
      [long, false],
      [long, true],
      // Compiled code moves no word for this.
      ...(inGuest ? [] : [['push 1; dup 255; ros 255;'.repeat(2), true]]),
    ];
    for (const [work, interpretOnly] of cases) {
      const plan = planFor(spin(work));
      const loaded = loader(plan, { interpretOnly }).attachUprobes();
      run(plan, 'once');
      expect(loaded.place(0)).to.include({ hits: 1, overruns: 1 });
      expect(loaded.records()).to.have.length(0);
    }
  });

  it('serves thousands of sites with a few programs', () => {
    const count = inGuest ? 1000 : 10000;
    const one = planFor('push 0; log 1', { at: 'sled', target: sled });
    const withHandlers = (operandOf) => ({
      ...one,
      code: Array.from({ length: count }, (_, n) => one.code.with(0, { ...one.code[0], operand: operandOf(n) })).flat(),
      places: Array(count).fill(one.places[0]),
      sites: Array.from({ length: count }, (_, n) => ({ ...one.sites[0], place: n, start: n * one.code.length })),
    });
    const programsFor = (plan) => loader(plan).load({ kind: 'uprobe', multi: false });
    expect(programsFor(withHandlers(() => 5n))).to.have.length(1);
    const distinct = programsFor(withHandlers(BigInt));
    expect(distinct.length).to.be.at.most(count / 250);
    expect(distinct.flatMap(({ form, sites }) => (form === 'compiled' ? sites : []))).to.have.length(count);
  });
});
