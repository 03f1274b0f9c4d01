// The least that any tool built on uprobes pays: a program that only returns, attached in the cheapest way.
const fs = require('node:fs');
const { Assembly } = require('../../dist/engine/kernel/ebpf/asm/assembly');
const { ProgramType, loadProgram } = require('../../dist/engine/kernel/ebpf/asm/program');
const { uprobeEventType } = require('../../dist/engine/kernel/attach/uprobe');
const { BpfCommand, bpf } = require('../../dist/support/system/bpf');
const { hasUprobeMulti } = require('../../dist/support/system/kernel');
const { cString } = require('../../dist/support/system/native');
const { PerfAttr, linkPerfEvent, openPerfEvent } = require('../../dist/support/system/perf');

const ATTACH_UPROBE_MULTI = 48;

function link(program, file, offset) {
  if (hasUprobeMulti()) {
    const sites = { 16: cString(file), 24: BigUint64Array.of(offset), 48: 1 };
    return bpf(BpfCommand.LinkCreate, { 0: program, 8: ATTACH_UPROBE_MULTI, ...sites });
  }
  const event = { [PerfAttr.type]: uprobeEventType(), [PerfAttr.config1]: cString(file), [PerfAttr.config2]: offset };
  return linkPerfEvent(program, openPerfEvent(event, -1, 0), 0n);
}

function withEmptyProgram(bench, site, action) {
  const listing = bench.run('objdump', ['-F', `--disassemble=${site}`, bench.hot], { LC_ALL: 'C' });
  const offset = BigInt(/File Offset: (0x\w+)/.exec(listing)[1]);
  const asm = new Assembly();
  asm.return(0);
  const held = [loadProgram(asm, { type: ProgramType.Kprobe, attachType: hasUprobeMulti() ? ATTACH_UPROBE_MULTI : 0 })];
  try {
    held.push(link(held[0], bench.hot, offset));
    return action();
  } finally {
    for (const fd of held) fs.closeSync(fd);
  }
}

module.exports = { withEmptyProgram };
