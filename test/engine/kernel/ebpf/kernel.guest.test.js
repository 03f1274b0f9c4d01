// The prologues of the hooks in the kernel. Each watches this process alone call kill(pid, 0).
const fs = require('node:fs');
const { expect } = require('chai');
const { kernelBtf } = require('../../../../dist/binary/btf/kernel');
const { cookieOf } = require('../../../../dist/engine/kernel/ebpf/layout');
const { INSTRUCTIONS } = require('../../../../dist/model/program/instructions');
const { PLAIN_PROBE } = require('../../../../dist/model/program/program');
const { LOG_FIELDS } = require('../../../../dist/output/record/record');
const { BpfCommand, bpf } = require('../../../../dist/support/system/bpf');
const { PerfAttr, PerfType, openPerfEvent } = require('../../../../dist/support/system/perf');
const { cString } = require('../../../../dist/support/system/native');
const { eventId } = require('../../../../dist/support/system/tracefs');
const { registerNamed } = require('../../../../dist/arch/x86/registers');
const { samplePlans } = require('../../../helpers/random-programs');
const { useLoader, wordsOf } = require('./loaded');

const FUNCTION = 'kill_pid_info';
const KILL = 62n;
const scope = { kind: 'process', pid: process.pid };

/** `Op operand; …`, where an operand is a number or a register. */
function code(text) {
  return text.split(';').map((statement) => {
    const [op, operand = '0'] = statement.trim().split(' ');
    return { op, operand: BigInt(registerNamed(operand)?.number ?? operand) };
  });
}

/** A plan of one place, from `[role, trigger, code]` for each site. */
function planWith(type, ...sites) {
  const settings = { ...PLAIN_PROBE, major: 1, minor: 1 };
  let end = 0;
  return {
    module: { type, name: 'kernel', wordBits: 64 },
    settings: { id: 0, vars: 0, gvars: 0, jmpMax: 9, logMax: 256, exLogMax: 0, heapMax: 0, autoStackTrace: false },
    code: sites.flatMap(([, , each]) => each),
    places: [{ settings, address: 0n }],
    sites: sites.map(([role, trigger, { length }]) => ({ place: 0, role, trigger, start: (end += length) - length })),
  };
}

describe('eBPF handlers in the kernel', () => {
  const loader = useLoader();
  let address;
  before(() => {
    address = BigInt(`0x${fs.readFileSync('/proc/kallsyms', 'latin1').match(`(\\w+) T ${FUNCTION}\n`)[1]}`);
  });

  /** The words of the one record that each form logs. */
  function observe(plan, attach) {
    const both = [true, false].map((interpretOnly) => loader(plan, { scope, interpretOnly, fields: LOG_FIELDS }));
    both.forEach(attach);
    process.kill(process.pid, 0);
    expect(both.map((loaded) => loaded.programs[0].form)).to.deep.equal(['interpreter', 'compiled']);
    return both.map((loaded) => {
      expect(loaded.place(0)).to.include({ hits: 1, faults: 0, missed: 0 });
      return loaded.records()[0];
    });
  }

  function openKprobe({ symbol, offset, isReturn }) {
    const type = Number(fs.readFileSync('/sys/bus/event_source/devices/kprobe/type', 'utf8'));
    const place = { [PerfAttr.config1]: cString(symbol), [PerfAttr.config2]: offset };
    return openPerfEvent({ [PerfAttr.type]: type, [PerfAttr.config]: BigInt(isReturn), ...place }, -1, 0);
  }

  const attachKprobes = (loaded) => loaded.attach({ kind: 'kprobe' }, openKprobe);
  /** As in a kernel module, where addresses count from the section's start. */
  const kprobe = (offset, isReturn = false) => ({
    kind: 'kprobe',
    symbol: FUNCTION,
    offset,
    address: offset,
    isReturn,
  });

  for (const offset of [0n, 5n]) {
    it(`give a kprobe at offset ${offset} its address, its bias, kernel memory and the user's registers`, () => {
      const name = kernelBtf().offsetOf('task_struct', 'comm');
      const handler = code(
        `PushTask; Push ${name}; Add; PushMem32; PushU rdi; PushU cs; PushAddress 1; PushR rip; LogN 5; Exit`,
      );
      for (const record of observe(planWith('kmod', ['hit', kprobe(offset), handler]), attachKprobes)) {
        const ip = address + offset;
        const letters = BigInt(record.name.readUInt32LE());
        expect(wordsOf(record)).to.deep.equal([ip, address + 1n, 0x33n, BigInt(process.pid), letters]);
        expect(record).to.include({ ip, cs: 0x10, pid: process.pid });
      }
    });
  }

  const entry = code('Push 77; PushR rdi; Add; PopSaved 1; Abort');
  const leaving = code('PushAddress 1; PushSaved 1; PushR rax; LogN 3; Exit');
  const returning = planWith('kmod', ['entry', kprobe(0n), entry], ['return', kprobe(0n, true), leaving]);

  it("carry a frame from a kprobe to the function's return", () => {
    for (const record of observe(returning, attachKprobes))
      expect(wordsOf(record)).to.deep.equal([0n, 77n, address + 1n]);
  });

  it('carry a frame from fentry to fexit', () => {
    const attach = (loaded) =>
      ['fentry', 'fexit'].forEach((kind, site) => {
        const [{ fd }] = loaded.load({ kind, btfId: kernelBtf().function(FUNCTION).id }, [site]);
        loaded.own(bpf(BpfCommand.LinkCreate, { 0: fd, 8: 24 + site, 24: cookieOf(site) }));
      });
    for (const record of observe(returning, attach)) expect(wordsOf(record)).to.deep.equal([0n, 77n, address + 1n]);
  });

  it('refuse under fentry a register that it cannot know', () => {
    const loaded = loader(planWith('kernel', ['hit', kprobe(0n), code('PushR rbx; Exit')]));
    const hook = { kind: 'fentry', btfId: kernelBtf().function(FUNCTION).id };
    expect(() => loaded.load(hook)).to.throw(/a handler reads rbx, but this kernel has no kprobes/);
  });

  it("read a tracepoint's record, at a system call's entry for its return", () => {
    const tracepoint = (name) => ({ kind: 'tracepoint', group: 'syscalls', name });
    const plan = planWith(
      'kernel',
      ['entry', tracepoint('sys_enter_kill'), code('PushEvent; Push 16; Add; PushMem64; PopSaved 0; Abort')],
      ['return', tracepoint('sys_exit_kill'), code('PushEvent; Push 8; Add; PushMem32; PushSaved 0; LogN 2; Exit')],
    );
    const open = ({ group, name }) =>
      openPerfEvent({ [PerfAttr.type]: PerfType.Tracepoint, [PerfAttr.config]: BigInt(eventId(group, name)) }, -1, 0);
    for (const record of observe(plan, (loaded) => loaded.attach({ kind: 'tracepoint' }, open))) {
      expect(wordsOf(record)).to.deep.equal([BigInt(process.pid), KILL]);
      expect(record.ip).not.to.equal(0n);
    }
  });

  it('load with every instruction that the engine has, under every hook', () => {
    const [random] = samplePlans(1, 1, { wordBits: 64, probes: 1 });
    // Microcode needs a data area, and has a test of its own.
    const runnable = ([op, { need, stage, operand }]) =>
      !op.startsWith('Micro') && stage !== 'source' && operand !== 'procedure' && [undefined, 'task'].includes(need);
    const everything = Object.entries(INSTRUCTIONS)
      .filter(runnable)
      // A jump over each instruction keeps the next within reach.
      .flatMap(([op], index) => [
        { op: 'Jz', operand: BigInt(2 * index + 2) },
        { op, operand: 1n },
      ]);
    const plan = {
      ...planWith('kmod', ['return', kprobe(0n), [...everything, ...code('Call 0; PopMem64; Exit')]]),
      settings: { ...random.settings, logMax: 0xffff, exLogMax: 0xffff, autoStackTrace: true },
    };
    const loaded = loader(plan, { fields: LOG_FIELDS, scope: { kind: 'descendants', pid: process.pid } });
    const btfId = kernelBtf().function(FUNCTION).id;
    for (const kind of ['uprobe', 'kprobe', 'tracepoint', 'perfEvent', 'profile', 'fexit']) {
      expect(loaded.load({ kind, btfId, multi: false })).to.have.length(1);
    }
  });
});
