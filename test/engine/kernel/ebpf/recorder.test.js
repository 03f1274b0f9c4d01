const fs = require('node:fs');
const { expect } = require('chai');
const { ProgramType, loadProgram } = require('../../../../dist/engine/kernel/ebpf/asm/program');
const { flushAtFatalSignal } = require('../../../../dist/engine/kernel/ebpf/recorder/flush');
const { recorderOf } = require('../../../../dist/engine/kernel/ebpf/recorder/slots');
const { flushRecorder } = require('../../../../dist/engine/kernel/recorder');
const { RecordKind } = require('../../../../dist/output/record/record');
const { objectInfo } = require('../../../../dist/support/system/bpf');
const { inGuest, needing, root } = require('../../../helpers/needs');
const { wordsOf } = require('./loaded');
const { useRareProgram, valuesOf } = require('./rare');

const EVENT = 'at event; record = ring; push arg, 2; push arg, 1; log 2';
const FLUSH = 'at failure; flush; push -1; log 1';

const countersOf = (loaded, place = 0) =>
  Object.fromEntries(['held', 'overwritten', 'ringFull'].map((name) => [name, Number(loaded.counterOf(place, name))]));

needing(root).describe('the flight recorder in eBPF', () => {
  const { loader, inBothForms, planFor, run } = useRareProgram();

  it("gives the latest records in order, before the flushing hit's own, and is then empty", () => {
    const both = inBothForms(planFor(`ring = 3; ${EVENT}; ${FLUSH}`));
    run('list', 'f', 1, 2, 3, 4, 5, 'f', 'f', 6, 'f', 7, 8);
    for (const loaded of both) {
      expect(valuesOf(loaded)).to.deep.equal([-1, 3, 4, 5, -1, -1, 6, -1]);
      expect(countersOf(loaded)).to.deep.equal({ held: 2, overwritten: 2, ringFull: 0 });
      flushRecorder(loaded.maps);
      expect(valuesOf(loaded).slice(8)).to.deep.equal([7, 8]);
      expect(countersOf(loaded).held).to.equal(0);
    }
  });

  it('counts an overwritten record for the place that made it', () => {
    const both = inBothForms(planFor(`ring = 2; ${EVENT}; at failure; record = ring`));
    run('list', 'f', 'f', 1, 2, 3, 'f');
    for (const loaded of both) {
      expect(loaded.records()).to.have.length(0);
      expect(countersOf(loaded, 0)).to.include({ held: 1, overwritten: 2 });
      expect(countersOf(loaded, 1)).to.include({ held: 1, overwritten: 2 });
    }
  });

  it('counts as dropped what the ring has no room for', () => {
    const both = inBothForms(planFor(`ring = 100; ${EVENT}; at failure; flush; abort`), { ringSize: 4096 });
    run('threads', 1, 100);
    for (const loaded of both) {
      const { length } = loaded.records();
      expect(valuesOf(loaded)).to.deep.equal([...Array(length).keys()]);
      expect(countersOf(loaded)).to.deep.equal({ held: 0, overwritten: 0, ringFull: 100 - length });
      expect(length).to.be.within(1, 99);
    }
  });

  it('tears no record and loses count of none, while threads fill and flush it', () => {
    const [threads, calls] = [8, inGuest ? 200 : 20000];
    const event = 'at event; record = ring; push arg, 1; neg; push arg, 2; push arg, 1; log 3';
    const flushing = 'at event%return; every = 101; flush; abort';
    const both = inBothForms(planFor(`ring = 16; ${event}; ${flushing}`), { ringSize: 1 << 22 });
    run('threads', threads, calls);
    for (const loaded of both) {
      const records = loaded.records().map((record) => wordsOf(record));
      const { held, overwritten, ringFull } = countersOf(loaded);
      expect(records.length + held + overwritten + ringFull).to.equal(threads * calls);
      expect(held).to.be.at.most(16);
      expect(records.length).to.be.above((threads * calls) / 101);
      expect(records.filter(([value, , inverse]) => BigInt.asUintN(64, ~value) !== inverse)).to.deep.equal([]);
      expect(new Set(records.map(String)).size).to.equal(records.length);
    }
  });

  it('has a program for fatal signals that this kernel takes', () => {
    const { maps } = loader(planFor(`ring = 3; ${EVENT}`));
    const program = loadProgram(flushAtFatalSignal(recorderOf(maps)), { type: ProgramType.RawTracepoint });
    expect(objectInfo(program, 4).readUInt32LE()).to.equal(ProgramType.RawTracepoint);
    fs.closeSync(program);
  });

  it('holds a backtrace with its record', () => {
    const both = inBothForms(planFor('ring = 2; at event; record = ring; log backtrace; at failure; flush; abort'));
    run('list', 1, 2, 3, 'f');
    for (const loaded of both) {
      expect(loaded.records().map(({ kind }) => kind)).to.deep.equal([RecordKind.Snapshot, RecordKind.Snapshot]);
    }
  });
});
