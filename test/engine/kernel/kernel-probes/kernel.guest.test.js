const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { cpus } = require('node:os');
const { setTimeout: pause } = require('node:timers/promises');
const { expect } = require('chai');
const { withElf } = require('../../../../dist/binary/elf/file');
const { readUsdtProbes } = require('../../../../dist/binary/elf/usdt');
const { fixture } = require('../support');
const { exampleNamed } = require('../../../helpers/markdown');
const { rpn } = require('../../../helpers/probing');
const { Sandbox } = require('../../../helpers/sandbox');
const { addressOf, dummyModule, kallsyms, kprobeEvents, loadDummy, onAnyKernel } = require('./any-kernel');
const { sample, unloadDummy, workload } = require('./any-kernel');
const { build, command, ok, planOf, query, scoped, source, stringOf, useKernelSandbox, wordsOf } = require('./support');

const kernel = (...lines) => source('modtype = kernel', ...lines);
const hex = (address) => `0x${BigInt.asUintN(64, address).toString(16)}`;
const upTo = (count) => Array.from({ length: count }, (_, index) => BigInt(index + 1));
const countsOf = (rows) => rows.map(({ hits, missed }) => ({ hits, missed }));
const statusesOf = (rows) => rows.map(({ status }) => status);

/** Loading and attaching take time in the guest, so the tests of a suite share one run. */
function sharedRun(text, jobs, env) {
  const sandbox = new Sandbox();
  const run = {};
  before(async () => {
    sandbox.open();
    sandbox.write('data', 'some data');
    Object.assign(
      run,
      await scoped(sandbox, ['--insert', sandbox.write('probes.rpn', text())], [workload, ...jobs], env),
    );
  });
  after(() => sandbox.close());
  return run;
}

describe('kernel functions', () => {
  const run = sharedRun(
    () =>
      kernel(
        'offset = __x64_sys_getpgid; opcode = 0xe8; minor = 1; push u, rdi; log 1',
        `address = ${hex(addressOf('__x64_sys_getpgid') + 5n)}; opcode = any; minor = 2; push r, rip; push jiffies; log 2`,
        'offset = __x64_sys_getpgid%return; minor = 3; push retval; log 1',
        'offset = do_sys_openat2; opcode = 0x0f; minor = 4; push 100; push $filename; log str',
        'offset = do_sys_openat2%return; minor = 5; push $retval; push $dfd; log 2',
        'offset = ksys_read%return; minor = 6; push arg, 3; push retval; log 2',
        'offset = ep_loop_check_proc%return; minor = 7; push $depth; log 1',
        'offset = "__x64_sys_get?gid"; minor = 8; abort',
        'offset = do_int3; opcode = any; minor = 9',
        'offset = native_sched_clock; opcode = any; minor = 9',
        'offset = start_kernel; opcode = any; minor = 9',
        'offset = vfs_read+1; opcode = any; minor = 10',
        'offset = vfs_write; opcode = 0x55; minor = 11',
        'offset = find_task_by_vpid; opcode = any; maxhits = 3; minor = 12',
        'offset = find_task_by_vpid%return; within = __x64_sys_getpgid; every = 100; minor = 13; abort',
        'offset = syscall:getpgid%return; within = __x64_sys_getpgid; minor = 14; abort',
      ),
    ['calls', 'files', 'blocked', 'nested'],
  );

  it('are counted exactly, and see the registers of the process', () => {
    expect(countsOf([1, 2, 3].flatMap(run.rows))).to.deep.equal(Array(3).fill({ hits: 1000, missed: 0 }));
    expect(run.of(1).flatMap(wordsOf)).to.deep.equal(upTo(1000).map((call) => -call));
  });

  it('are probed at an address inside, and know where symbols are under KASLR', () => {
    expect(wordsOf(run.of(2)[0])).to.deep.equal([addressOf('jiffies'), addressOf('__x64_sys_getpgid') + 5n]);
  });

  it('give arguments by name, user memory and results', () => {
    expect(wordsOf(run.of(3)[0])).to.deep.equal([-3n]);
    expect(run.of(4).map(stringOf)).to.include('/no/such/file');
    expect(run.of(5).map(wordsOf)).to.deep.include([-77n, -2n]);
  });

  it('keep the arguments of 200 blocked threads apart', () => {
    const pairs = new Set(run.of(6).map((record) => wordsOf(record).join()));
    expect(upTo(200).filter((size) => !pairs.has(`${size},${size}`))).to.deep.equal([]);
    expect(run.rows(6)[0].missed).to.equal(0);
  });

  it('keep the arguments of recursive calls apart', () => {
    expect(run.of(7).flatMap(wordsOf).map(Number)).to.deep.equal([0, 1, 0, 2, 1, 0, 3, 2, 1, 0]);
  });

  it('are matched by a wildcard', () => {
    expect(run.rows(8).map(({ location, hits }) => `${location} ${hits}`)).to.have.members([
      '__x64_sys_getegid 0',
      '__x64_sys_getpgid 1000',
    ]);
  });

  it('are refused one by one, with the others applied', () => {
    expect(statusesOf(run.rows(9))).to.deep.equal(Array(3).fill('EXCLUDED REGION'));
    expect(statusesOf([10, 11].flatMap(run.rows))).to.deep.equal(['INVALID OFFSET', 'MISMATCH']);
  });

  it('stop at maxhits', () => expect(run.rows(12)[0]).to.include({ status: 'DISABLED', hits: 3 }));

  it('keep within a function', () => {
    expect([13, 14].flatMap(run.rows).map(({ hits }) => hits)).to.deep.equal([10, 0]);
  });

  it('leave nothing in tracefs', () => expect(kprobeEvents()).to.equal(''));
});

describe('events', () => {
  const run = sharedRun(
    () =>
      kernel(
        'offset = syscall:openat; minor = 1; push 100; push arg, 2; log str',
        'offset = syscall:openat%return; minor = 2; push retval; push $flags; push $dfd; log 3',
        'offset = "syscall:get?gid"; minor = 3; push arg, 1; log 1',
        'offset = tracepoint:sched:sched_process_exec; minor = 4; push 100; push $filename; log str',
        'offset = "tracepoint:sched:sched_process_ex?t"; minor = 5; push 16; push $comm; log str',
        'offset = tracepoint:raw_syscalls:sys_enter; minor = 6; push $id; push 121; sub; jz ours; abort; ours: push $args[0]; log 1',
        'offset = profile:100hz; minor = 7; abort',
        'offset = __sysvec_apic_timer_interrupt; opcode = any; minor = 8; push $regs->cs; log 1',
      ),
    ['calls', 'files', 'child', 'spin'],
  );

  it("show a system call's path, and at its return its arguments and result", () => {
    expect(run.of(1).map(stringOf)).to.include('/no/such/file');
    expect(run.of(2).map(wordsOf)).to.deep.include([-77n, BigInt(fs.constants.O_NOFOLLOW), -2n]);
  });

  it('count system calls exactly, by name and by number', () => {
    const calls = upTo(1000).map((call) => -call);
    expect(run.of(3).flatMap(wordsOf)).to.deep.equal(calls);
    expect(run.of(6).flatMap(wordsOf)).to.deep.equal(calls);
  });

  it("show a tracepoint's strings", () => {
    expect(run.of(4).map(stringOf)).to.include('/bin/true');
    expect(run.of(5).map(stringOf)).to.include.members(['true', 'workload']);
  });

  it('tick in a task that runs', () => expect(run.rows(7)[0].hits).to.be.above(0));

  it('include interrupt handlers', () => {
    const segments = run.of(8).flatMap(wordsOf);
    expect(segments).not.to.be.empty;
    expect([0x10n, 0x33n]).to.include.members([...new Set(segments)]);
  });
});

describe('a kernel without kprobes', () => {
  const run = sharedRun(
    () =>
      kernel(
        'offset = __x64_sys_getpgid; opcode = 0xe8; minor = 1; push $regs->di; log 1',
        'offset = do_sys_openat2%return; minor = 2; push retval; push $dfd; log 2',
        'offset = vfs_read+5; opcode = any; minor = 3',
        'offset = ep_loop_check_proc%return; minor = 4; push $depth; log 1',
      ),
    ['calls', 'files', 'nested'],
    { DPROBES_KPROBES: 'no' },
  );

  it('has its entries and returns probed through fentry and fexit', () => {
    expect(run.of(1).flatMap(wordsOf)).to.deep.equal(upTo(1000).map((call) => -call));
    expect(run.of(2).map(wordsOf)).to.deep.include([-77n, -2n]);
    expect(run.of(4).flatMap(wordsOf).map(Number)).to.deep.equal([0, 1, 0, 2, 1, 0, 3, 2, 1, 0]);
  });

  it('says why it cannot probe inside a function', () => {
    expect(statusesOf(run.rows(3))).to.deep.equal(['EXCLUDED REGION']);
    expect(run.stderr).to.include('no kprobes');
  });
});

describe('inserted kernel probes', () => {
  const sandbox = useKernelSandbox();
  const gated = fixture('gated');
  const rowsOnce = async (isDone) => {
    for (;;) {
      const found = await query(sandbox);
      if (isDone(found)) return found;
      await pause(50);
    }
  };

  it('watch jiffies and tick, and have four debug registers', async () => {
    const bytes = [8, 9, 10, 11].map(
      (at) => `offset = linux_banner+${at}:linux_banner+${at}; watchpoint = w; minor = 1`,
    );
    const more = source(...bytes, 'offset = timer:10ms; minor = 2; maxhits = 5');
    const file = sandbox.write('watch.rpn', fs.readFileSync(sample('jiffies.rpn'), 'utf8') + more);
    expect((await command(sandbox, '--insert', file, '--json', '--log-to', 'log')).status).to.equal(3);
    const found = await rowsOnce(([jiffies, , , , , timer]) => jiffies.hits === 10 && timer.hits === 5);
    expect(statusesOf(found)).to.deep.equal([
      'DISABLED',
      'ACTIVE',
      'ACTIVE',
      'ACTIVE',
      'DEBUG REG UNAVAIL',
      'DISABLED',
    ]);
    await ok(sandbox, '--remove', '--all');
    const writes = sandbox.records('log').filter(({ minor }) => minor === 0);
    const values = writes.map((record) => wordsOf(record)[0]);
    expect(new Set(values).size).to.equal(10);
    expect(Number(wordsOf(writes[0])[1] - addressOf('tick_do_update_jiffies64'))).to.be.within(0, 512);
  });

  it('count as missed the ticks of a clock that the kernel throttles', async () => {
    const RATE = '/proc/sys/kernel/perf_event_max_sample_rate';
    const usual = fs.readFileSync(RATE);
    const clocks = ['timer:250us', 'profile:4000hz'].map((clock) => `offset = ${clock}; maxhits = 200; abort`);
    const start = performance.now();
    fs.writeFileSync(RATE, '100');
    try {
      await ok(sandbox, '--insert', sandbox.write('clocks.rpn', kernel(...clocks)), '--log-to', 'log');
      const found = await rowsOnce((rows) => rows.every(({ status }) => status === 'DISABLED'));
      const due = 4 * (performance.now() - start) * cpus().length;
      // The kernel lets through one or two of the 16 ticks in a jiffy.
      for (const { hits, missed } of found) expect(missed).to.be.within(2 * hits, due - hits);
    } finally {
      fs.writeFileSync(RATE, usual);
    }
  });

  // The kernel logs a warning at this.
  it('name the clash of a plain probe with a USDT semaphore of another load', async () => {
    const app = sandbox.copy(gated);
    const [{ address }] = withElf(app, readUsdtProbes);
    const insert = (location, ...options) =>
      command(sandbox, '--insert', sandbox.write('a.rpn', rpn({ name: app }, [location])), ...options);
    expect((await insert('usdt:app:gated', '--log-to', 'log')).status).to.equal(0);
    const { stderr } = await insert(hex(address), '--engine', 'kernel', '--log-to', 'other', '--', 'true');
    expect(stderr).to.match(/EXCLUDED REGION.*another uprobe is on this nop/);
  });

  it('watch an address from arm until disarm', async () => {
    const file = kernel(
      'offset = syscall:getpgid; maxhits = 1; push jiffies; arm clock; abort',
      'offset = dynamic:8; watchpoint = w; label = clock; push jiffies; push mem, u64; log 1; disarm clock',
    );
    await ok(sandbox, '--insert', sandbox.write('dynamic.rpn', file), '--json', '--log-to', 'log');
    expect((await query(sandbox))[1]).to.include({ status: 'ACTIVE', hits: 0 });
    execFileSync(workload, ['calls']);
    await rowsOnce(([, clock]) => clock.records > 0);
    execFileSync(workload, ['spin']);
    expect((await query(sandbox))[1]).to.include({ hits: 1, missed: 0 });
  });

  it('cause no storm on the path that their own records take', async () => {
    const path = ['devkmsg_write', 'bpf_ringbuf_notify', 'vfs_write', 'ep_poll_callback', 'try_to_wake_up', 'schedule'];
    const probes = [...path, 'tracepoint:sched:sched_switch'].map((name) => `offset = ${name}; opcode = any`);
    const start = performance.now();
    await ok(sandbox, '--insert', sandbox.write('storm.rpn', kernel(...probes)));
    execFileSync('busybox', ['sh', '-c', 'echo one line >/dev/kmsg']);
    const found = await rowsOnce((rows) => rows[0].records > 0 && rows.at(-1).records >= 100);
    const [logging, wakeUps] = found;
    expect(logging).to.include({ hits: 1, records: 1 });
    // The reader rests between batches, however slow or fast the machine is.
    expect(wakeUps.hits + wakeUps.missed).to.be.within(1, (performance.now() - start) / 4);
  });

  it("clear what a killed run left in tracefs, and leave other tools' kprobes alone", async () => {
    const change = (line) => fs.appendFileSync('/sys/kernel/tracing/kprobe_events', `${line}\n`);
    change('p:dprobes/run_4000000_abc_0 vfs_rename');
    change('p:other/tool vfs_rename');
    await scoped(sandbox, ['--insert', sample('open-files.rpn')], [workload]);
    const left = kprobeEvents();
    change('-:other/tool');
    expect(left).to.equal('p:other/tool vfs_rename\n');
  });

  it('are verified beneath the kprobes of others, and of the program that they replace', async () => {
    const inside = () => {
      const lines = upTo(24).map((offset) => `offset = do_getpgid+${offset}; opcode = any`);
      return planOf(build(sandbox, kernel(...lines))).places.map(({ opcode, refusal }) => opcode ?? refusal.status);
    };
    const clean = inside();
    const offsets = upTo(24).filter((_, index) => typeof clean[index] === 'number');
    const chosen = [offsets[0], offsets[1], offsets.at(-2)].map(
      (offset) => `offset = do_getpgid+${offset}; opcode = any`,
    );
    await ok(sandbox, '--insert', sandbox.write('first.rpn', kernel(...chosen)), '--log-to', 'log');
    expect(inside()).to.deep.equal(clean);
  });

  it('count as missed the hits that the kernel skips inside another probe', async () => {
    const file = kernel(
      'offset = __x64_sys_getpgid; opcode = any; push jiffies; push mem, u8; abort',
      'offset = copy_from_kernel_nofault_allowed+5; opcode = any; abort',
    );
    await ok(sandbox, '--insert', sandbox.write('nested.rpn', file), '--log-to', 'log');
    execFileSync(workload, ['calls']);
    const [outer, inner] = await query(sandbox);
    expect(outer.hits).to.equal(1000);
    expect(inner.missed).to.be.at.least(1000);
  });
});

describe('kernel symbols', () => {
  const sandbox = useKernelSandbox();
  const PROBE = kernel('offset = vfs_read+5; opcode = any; push jiffies');
  /** As the kernel's build would have written it, before KASLR. */
  const linkedMap = (change = (line) => line) => {
    const symbols = kallsyms();
    const slide = addressOf('_stext', symbols) + 0x7f000000n;
    const lines = symbols.match(/^ffff\w+ . (_stext|jiffies|vfs_\w+|__x64_sys_\w+)$/gm).map(change);
    const moved = lines.map((line) => (BigInt(`0x${line.slice(0, 16)}`) - slide).toString(16) + line.slice(16));
    return sandbox.write('System.map', `${moved.join('\n')}\n`);
  };

  it('come from a System.map, with its addresses moved as KASLR moved the kernel', () => {
    const symbolFile = linkedMap();
    const linked = BigInt(`0x${/^(\w+) . vfs_write$/m.exec(sandbox.read('System.map'))[1]}`);
    const plan = planOf(build(sandbox, `${PROBE}address = ${hex(linked)}\nopcode = 0xe8\n`, { symbolFile }));
    const wanted = [addressOf('vfs_read') + 5n, addressOf('vfs_write')];
    expect(plan.sites.map(({ trigger }) => hex(trigger.address))).to.deep.equal(wanted.map(hex));
    expect(plan.code[0]).to.include({ op: 'Push', operand: addressOf('jiffies') });
  });

  it("are not taken from another build's map", () => {
    const symbolFile = linkedMap((line) =>
      line.includes('__x64_sys') ? `${line.slice(0, 15)}8${line.slice(16)}` : line,
    );
    expect(() => planOf(build(sandbox, PROBE, { symbolFile }))).to.throw('the symbol map is from another build');
  });

  it("are not taken from Debian's placeholder", () => {
    const symbolFile = process.env.DPROBES_GUEST_CONFIG.replace('/config-', '/System.map-');
    expect(build(sandbox, PROBE, { symbolFile }).errors.join()).to.include('only a placeholder');
  });

  it('are asked for by name where kptr_restrict hides them', () => {
    const setting = '/proc/sys/kernel/kptr_restrict';
    const before = fs.readFileSync(setting);
    fs.writeFileSync(setting, '2');
    const { status, stderr } = sandbox.dprobes('--insert', sandbox.write('hidden.rpn', PROBE));
    fs.writeFileSync(setting, before);
    expect(stderr).to.include('kernel.kptr_restrict is 2');
    expect(status).to.equal(1);
  });

  it('name every static function that shares a name', () => {
    const count = kallsyms().match(/ t type_show$/gm).length;
    const { sites } = planOf(build(sandbox, kernel('offset = type_show; opcode = any')));
    expect(count).to.be.above(1);
    expect(new Set(sites.map(({ trigger }) => trigger.address)).size).to.equal(count);
  });

  for (const [probe, complaint] of [
    ['offset = vfs_read; opcode = any; push $fiel', 'vfs_read has no argument "fiel"; did you mean "file"?'],
    ['offset = vfs_read; opcode = any; push $file->f_indoe', 'did you mean "f_inode"?'],
    ['offset = tracepoint:sched:sched_swich', 'did you mean "sched:sched_switch"?'],
    ['offset = tracepoint:sched:sched_switch; push $next_pdi', 'did you mean "next_pid"?'],
    ['offset = syscall:opneat', 'did you mean "openat"?'],
    ['offset = p9_client_rpc; opcode = any', 'write "modtype = kmod" and "name = 9pnet"'],
    ['offset = vfs_read', 'add the line "opcode = 0x0f"'],
  ]) {
    it(`explain what is wrong with ${probe}`, () => {
      expect(build(sandbox, kernel(probe)).errors.join()).to.include(complaint);
    });
  }
});

describe('modules by name', () => {
  const sandbox = useKernelSandbox();
  afterEach(unloadDummy);

  it('are probed unseen, and report a function that turns out not to exist', async () => {
    const file = source(
      'modtype = kmod; name = dummy',
      'offset = dummy_xmit; opcode = any',
      'offset = dummy_typo; opcode = any',
    );
    await ok(sandbox, '--insert', sandbox.write('unseen.rpn', file), '--log-to', 'log');
    loadDummy(1);
    execFileSync(workload, ['packets']);
    const probes = await query(sandbox);
    expect(probes.map(({ status, hits }) => `${status} ${hits}`)).to.deep.equal(['ACTIVE 25', 'INVALID OFFSET 0']);
  });

  it('are read from memory while loaded, and found again after a reload', async () => {
    loadDummy(1);
    const file = source(
      'modtype = kmod; name = dummy',
      'offset = dummy_xmit+5; opcode = any; push dummy_netdev_ops; log 1',
    );
    await ok(sandbox, '--insert', sandbox.write('loaded.rpn', file), '--json', '--log-to', 'log');
    unloadDummy();
    loadDummy(1);
    execFileSync(workload, ['packets']);
    await ok(sandbox, '--remove', '--all');
    expect(sandbox.records('log').flatMap(wordsOf)).to.deep.equal(
      Array(25).fill(addressOf('dummy_netdev_ops', kallsyms())),
    );
  });
});

describe('kernel samples', () => {
  const sandbox = useKernelSandbox();
  afterEach(unloadDummy);
  const runSample = (name, job, ...args) => {
    sandbox.write('data', 'some data');
    return scoped(sandbox, ['--insert', sample(name), ...args], [workload, job]);
  };

  it('kernel-function.rpn', async () => {
    const run = await runSample('kernel-function.rpn', 'files');
    expect(run.of(1).map(stringOf)).to.deep.equal(['data']);
    expect(run.local).to.deep.equal(['1', '1']);
  });

  it('open-files.rpn', async () => {
    const [absent, present] = (await runSample('open-files.rpn', 'files')).of(0).slice(-2);
    expect([absent, present].map(stringOf)).to.deep.equal(['/no/such/file', 'data']);
    expect(absent.data).to.match(/feffffffffffffff$/);
  });

  it("the manual's first example", async () => {
    sandbox.write('data', 'some data');
    const file = sandbox.write('example.rpn', exampleNamed('docs/kernel-probes.md', 'opens'));
    const absent = (await scoped(sandbox, ['--insert', file], [workload, 'files'])).of(0).at(-2);
    expect(stringOf(absent)).to.equal('/no/such/file');
    expect(absent.data).to.match(/feffffffffffffff$/);
  });

  it('kernel-module.rpn', async () => {
    loadDummy(1);
    const run = await runSample('kernel-module.rpn', 'packets', '-D', `MODULE=${dummyModule()}`);
    expect(run.of(0).map(stringOf)).to.deep.equal(Array(25).fill('dummy0'));
  });
});

onAnyKernel();
