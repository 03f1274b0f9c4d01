// Loads a plan's handlers and attaches them to a private program, with none of the command or the daemon.
const fs = require('node:fs');
const { promisify } = require('node:util');
const { expect } = require('chai');
const { assemble } = require('../../../../dist/lang/rpn/assemble');
const { renderDiagnostics } = require('../../../../dist/lang/rpn/render');
const { entrySize } = require('../../../../dist/output/backtrace/complete');
const {
  Control,
  ROW_WORDS,
  Retirement,
  Counter,
  VARIABLES_SIZE,
  cookieOf,
} = require('../../../../dist/engine/kernel/ebpf/layout');
const { createHandlers } = require('../../../../dist/engine/kernel/ebpf/load');
const { UnwindTables } = require('../../../../dist/engine/kernel/unwind-tables');
const { hasEffect } = require('../../../../dist/model/plan/effects');
const { createRecorderMap } = require('../../../../dist/engine/kernel/recorder');
const { LogRecord, RecordKind } = require('../../../../dist/output/record/record');
const { bind } = require('../../../../dist/link/resolve/bind');
const { link } = require('../../../../dist/link/resolve/link');
const { locateModule } = require('../../../../dist/link/resolve/locate');
const { BpfCommand, MapFlag, MapType, bpf, createMap } = require('../../../../dist/support/system/bpf');
const { hasUprobeMulti } = require('../../../../dist/support/system/kernel');
const { Protection, cString, mapShared, unmap } = require('../../../../dist/support/system/native');
const { PerfAttr, linkPerfEvent, openPerfEvent } = require('../../../../dist/support/system/perf');
const { inGuest } = require('../../../helpers/needs');

const PAGE = 4096;
const RING_HEADER = 8;
const UPROBE_MULTI = 48;

/** The plan for a probe file, in which TARGET stands for the module. */
function planOf(sandbox, source, target) {
  const { program, diagnostics } = assemble(sandbox.write('probes.rpn', source), {
    defines: new Map([['TARGET', `"${target}"`]]),
    wordBitsOf: (module) => locateModule(module).wordBits,
  });
  const options = { verifyOpcodes: true, maxProbes: 1000 };
  const bound = program && bind(program, locateModule(program.module), options);
  const errors = [...diagnostics, ...(bound?.diagnostics ?? [])].filter(({ severity }) => severity === 'error');
  if (errors.length > 0) throw new Error(renderDiagnostics(errors));
  return link({ program, binding: bound.binding }, { ...options, probes: [...program.probes.keys()] });
}

/** Detaching waits for several grace periods, which a guest of our own may hurry. */
function hurryGracePeriods() {
  if (inGuest) fs.writeFileSync('/sys/kernel/rcu_expedited', '1');
}

class Loaded {
  constructor(plan, { ringSize = 1 << 18, data, ...request } = {}) {
    this.plan = plan;
    this.ringSize = ringSize;
    this.descriptors = [];
    this.mappings = [];
    const array = (valueSize, entries) =>
      this.own(
        createMap({ name: 'test', type: MapType.Array, keySize: 4, valueSize, entries, flags: MapFlag.Mappable }),
      );
    const rows = plan.places.length + 1;
    this.maps = {
      data: data?.fd,
      status: array(ROW_WORDS * 8, rows),
      locals: array(VARIABLES_SIZE, 1),
      globals: array(VARIABLES_SIZE, 1),
      ring: this.own(
        createMap({ name: 'test', type: MapType.RingBuffer, keySize: 0, valueSize: 0, entries: ringSize }),
      ),
    };
    if (plan.settings.ring > 0) this.maps.recorder = this.own(createRecorderMap(plan));
    if (hasEffect(plan.code, 'unwindsStack')) this.maps.unwindTables = this.own(UnwindTables.createMap());
    this.status = new BigUint64Array(this.map(this.maps.status, 0, rows * ROW_WORDS * 8, Protection.ReadWrite));
    this.status[Control.enabled] = 1n;
    const defaults = { loadId: 7, announcerId: 8, scope: { kind: 'all' }, fields: [], interpretOnly: false };
    this.handlers = createHandlers({ plan, maps: this.maps, ...defaults, ...request });
  }

  own(fd) {
    this.descriptors.push(fd);
    return fd;
  }

  map(fd, offset, length, protection = Protection.Read) {
    this.mappings.push(mapShared(fd, offset, length, protection));
    return this.mappings.at(-1);
  }

  load(hook, sites = [...this.plan.sites.keys()]) {
    try {
      return (this.programs = this.handlers.load(hook, sites));
    } catch (error) {
      throw error.cause?.verdict ? new Error(error.cause.verdict) : error;
    }
  }

  /** `eventOf` opens the perf event for a site's trigger. */
  attach(hook, eventOf, sites) {
    for (const program of this.load(hook, sites)) {
      for (const site of program.sites) {
        this.own(linkPerfEvent(program.fd, eventOf(this.plan.sites[site].trigger), cookieOf(site)));
      }
    }
    return this;
  }

  /** By one link for each program where the kernel can, since each link takes long to detach. */
  attachUprobes({ multi = hasUprobeMulti(), only } = {}) {
    const file = cString(this.plan.module.name);
    if (!multi) {
      const type = Number(fs.readFileSync('/sys/bus/event_source/devices/uprobe/type', 'utf8'));
      return this.attach(
        { kind: 'uprobe', multi },
        ({ fileOffset }) =>
          openPerfEvent({ [PerfAttr.type]: type, [PerfAttr.config1]: file, [PerfAttr.config2]: fileOffset }, -1, 0),
        only,
      );
    }
    for (const { fd, sites } of this.load({ kind: 'uprobe', multi }, only)) {
      const offsets = BigUint64Array.from(sites, (site) => this.plan.sites[site].trigger.fileOffset);
      const cookies = BigUint64Array.from(sites, cookieOf);
      this.own(
        bpf(BpfCommand.LinkCreate, { 0: fd, 8: UPROBE_MULTI, 16: file, 24: offsets, 40: cookies, 48: sites.length }),
      );
    }
    return this;
  }

  /** All that the handlers have put in the ring. */
  records() {
    const memory = this.map(this.maps.ring, PAGE, PAGE + this.ringSize);
    const end = Number(new BigUint64Array(memory, 0, 1)[0]);
    const data = Buffer.from(Buffer.from(memory, PAGE, end));
    const records = [];
    for (let offset = 0; offset < end;) {
      const record = new LogRecord(undefined, data, offset + RING_HEADER);
      const size = entrySize(data, record.offset);
      if (data.readUInt32LE(offset) !== size) throw new Error('a record has the wrong length');
      if (record.kind !== RecordKind.Mapping) records.push(record);
      offset += Math.ceil((RING_HEADER + size) / 8) * 8;
    }
    return records;
  }

  variables(bank) {
    const count = bank === 'locals' ? this.plan.settings.vars : this.plan.settings.gvars;
    const values = [...new BigUint64Array(this.map(this.maps[bank], 0, VARIABLES_SIZE), 0, count)];
    return values.map((value) => BigInt.asUintN(this.plan.module.wordBits, value));
  }

  counterOf(place, counter) {
    return this.status[(place + 1) * ROW_WORDS + Counter[counter]];
  }

  /** A place's counters, in the shape that the native interpreter's runner gives. */
  place(index) {
    const [exits, aborts, overruns, faults, missed, retired] = 'exits aborts overruns faults missed retired'
      .split(' ')
      .map((counter) => Number(this.counterOf(index, counter)));
    const [code, parm1, parm2] = ['faultCode', 'faultParm1', 'faultParm2'].map((part) => this.counterOf(index, part));
    const status = retired & Retirement.Removed ? 'REMOVED' : retired ? 'DISABLED' : 'ACTIVE';
    const lastFault = faults > 0 ? { lastFault: { code, parm1, parm2 } } : {};
    return { hits: exits + aborts + overruns, aborts, overruns, faults, missed, status, ...lastFault };
  }

  /** Links detach side by side. */
  close() {
    for (const memory of this.mappings) unmap(memory);
    this.handlers.close();
    return Promise.all(this.descriptors.map((fd) => promisify(fs.close)(fd)));
  }
}

/** Gives a function that makes a Loaded, which is closed when the test ends. */
function useLoader() {
  const open = [];
  before(hurryGracePeriods);
  afterEach(() => Promise.all(open.splice(0).map((loaded) => loaded.close())));
  return (plan, request) => {
    open.push(new Loaded(plan, request));
    return open.at(-1);
  };
}

/** Attaches the plan once in each form, and makes sure that it takes that form. */
function bothForms(loader) {
  return (plan, request, attachment) =>
    ['interpreter', 'compiled'].map((form) => {
      const loaded = loader(plan, { ...request, interpretOnly: form === 'interpreter' }).attachUprobes(attachment);
      expect(new Set(loaded.programs.map((each) => each.form))).to.deep.equal(new Set([form]));
      return loaded;
    });
}

/** A record's data as words. */
function wordsOf({ data }, bits = 64) {
  const read = (index) => (bits === 64 ? data.readBigUInt64LE(index * 8) : BigInt(data.readUInt32LE(index * 4)));
  return Array.from({ length: data.length / (bits / 8) }, (_, index) => read(index));
}

module.exports = { Loaded, bothForms, planOf, useLoader, wordsOf };
