// Puts a hit's records in the ring.
import os from 'node:os';
import { Facility } from '../../../../model/program/machine';
import { HEADER_SIZE, Header, LogField, RecordKind } from '../../../../output/record/record';
import { Assembly, Helper, Memory, R0, R1, R2, R3, Reg, at } from '../asm/assembly';
import { sendWithSnapshot } from '../backtrace/capture';
import { Counter } from '../layout';
import { Target } from '../machine';
import { word } from '../maps';
import { output } from '../recorder/keep';
import { UNCOUNTED } from '../recorder/slots';
import { Area, Region, SCRATCH, State, advance } from '../scratch';
import { header } from '../semantics/logging';
import { SiteRow } from '../sites';
import { COUNTERS, Kept, SITE } from './body';
import { Prologue } from './hooks';
import { currentId, currentUid } from './task';

/** Adds one to a counter of the place. */
export function count(asm: Assembly, counter: number): void {
  asm.move(R0, 1);
  asm.atomic('add', word(COUNTERS, counter), R0);
}

function identify(asm: Assembly, target: Target, record: Reg, offset: number): void {
  asm.store(at(record, offset + Header.load, 4), target.loadId | 0);
  asm.copy(at(record, offset + Header.place, 4), SiteRow.place(SITE));
}

function fillField(asm: Assembly, prologue: Prologue, field: LogField): void {
  const register = (name: string, to: Memory): void => {
    prologue.register(asm, name);
    asm.store(to, R0);
  };
  switch (field) {
    case 'PROCNAME':
      return asm.call(Helper.threadName, header(Header.name, 8), 16);
    case 'PID':
    case 'TID':
      for (const id of ['pid', 'tid'] as const) {
        currentId(asm, id);
        asm.store(header(Header[id], 4), R0);
      }
      return;
    case 'UID':
      currentUid(asm);
      return asm.store(header(Header.uid, 4), R0);
    case 'SSESP':
      register('ss', header(Header.ss, 2));
      return register('rsp', header(Header.sp, 8));
    case 'CSEIP':
      register('cs', header(Header.cs, 2));
      return register('rip', header(Header.ip, 8));
    case 'TSC':
    case 'TIME':
      asm.call(Helper.monotonicTime);
      return asm.store(header(Header.time, 8), R0);
  }
}

/** Sends the record whose data is the first `length` bytes of the region. R0 is 0 if the ring had room. */
function send(asm: Assembly, target: Target, region: Region, length: Memory): void {
  asm.set(R2, SCRATCH, '+=', region.offset - HEADER_SIZE);
  asm.load(R3, length);
  asm.atMost(R3, region.limit);
  asm.store(at(R2, Header.length, 2), R3);
  asm.compute(R3, '+=', HEADER_SIZE);
  output(asm, target);
}

function sendLog(asm: Assembly, target: Target, prologue: Prologue): void {
  const plainly = (): void => send(asm, target, target.scratch.log, State.lp);
  if (!target.scratch.snapshot) return plainly();
  asm.load(R0, State.backtraceEnd);
  asm.when(R0, '==', 0, plainly, () => sendWithSnapshot(asm, target, prologue));
}

function sendStackTrace(asm: Assembly, target: Target, region: Region): void {
  asm.load(R0, State.stp);
  asm.when(R0, '!=', 0, () => {
    asm.set(R1, SCRATCH, '+=', region.offset - HEADER_SIZE);
    for (let offset = 0; offset < HEADER_SIZE; offset += 8) asm.copy(at(R1, offset), header(offset, 8));
    asm.store(at(R1, Header.major, 4), 0);
    asm.store(at(R1, Header.kind, 1), RecordKind.StackTrace);
    asm.store(at(R1, Header.facility, 1), 0);
    if (target.recorder) {
      asm.load(R0, State.keptAs);
      asm.when(R0, '!=', 0, () => asm.store(State.keptAs, UNCOUNTED));
    }
    send(asm, target, region, State.stp);
  });
}

/** Sends the log as it stands, under the header that `fillHeader` made, and empties it. */
export function sendPart(asm: Assembly, target: Target): void {
  send(asm, { ...target, recorder: undefined }, target.scratch.log, State.lp);
  asm.when(R0, '!=', 0, () => advance(asm, State.partsLost, 1));
  for (const position of [State.lp, State.furthestLp, State.backtraceEnd]) asm.store(position, 0);
}

export function countLostParts(asm: Assembly): void {
  asm.load(R0, State.partsLost);
  asm.when(R0, '!=', 0, () => asm.atomic('add', word(COUNTERS, Counter.ringFull), R0));
}

export function fillHeader(asm: Assembly, target: Target, prologue: Prologue): void {
  const hasFacility = target.uses.has('ExitTo');
  // User space needs the thread and its address to act on `exit n`.
  const fields = new Set<LogField>([...target.fields, ...(hasFacility ? (['PID', 'CSEIP'] as const) : [])]);
  identify(asm, target, SCRATCH, Area.record);
  asm.call(Helper.processorId);
  asm.store(header(Header.cpu, 4), R0);
  for (const field of fields) fillField(asm, prologue, field);
}

/** Sets `State.keptAs`. The record of `exit n` must be acted on, so it never goes to the flight recorder. */
function chooseRecorder(asm: Assembly): void {
  asm.store(State.keptAs, 0);
  asm.load(R0, SiteRow.inRing(SITE));
  asm.load(R1, header(Header.facility, 1));
  asm.when(R0, '>', R1, () => asm.copy(State.keptAs, SiteRow.countersKey(SITE)));
}

export function sendRecords(asm: Assembly, target: Target, prologue: Prologue, mayTrace: boolean): void {
  const { trace } = target.scratch;
  fillHeader(asm, target, prologue);
  count(asm, Counter.exits);
  if (target.recorder) chooseRecorder(asm);
  sendLog(asm, target, prologue);
  asm.when(R0, '!=', 0, () => {
    count(asm, Counter.ringFull);
    // Without the record nobody would resume the process, so do not stop it.
    asm.store(header(Header.facility, 1), 0);
  });
  if (trace && mayTrace) sendStackTrace(asm, target, trace);
  if (!target.uses.has('ExitTo')) return;
  for (const facility of [Facility.Debugger, Facility.CoreDump]) {
    asm.load(R0, header(Header.facility, 1));
    asm.when(R0, '==', facility, () => asm.call(Helper.sendSignal, os.constants.signals.SIGSTOP));
  }
}

export const NOTICE = R1;

/** Sends a header-only record that is not for a sink. `fill` finds it zeroed at NOTICE, and must make no call. */
export function sendNotice(asm: Assembly, { maps }: Target, fill: () => void, ringIsFull?: () => void): void {
  const send = (): void => {
    asm.move(NOTICE, R0);
    for (let offset = 0; offset < HEADER_SIZE; offset += 8) asm.store(at(NOTICE, offset), 0);
    fill();
    asm.call(Helper.ringSubmit, NOTICE, 0);
  };
  asm.call(Helper.ringReserve, { map: maps.ring }, HEADER_SIZE, 0);
  asm.when(R0, '!=', 0, send, ringIsFull);
}

/** Adds `Kept.retirement` to the place's bits. The hit that sets the first bit sends a `Retired` record. */
export function retire(asm: Assembly, target: Target): void {
  asm.load(R1, Kept.retirement);
  asm.when(R1, '==', 0, () => asm.return(0));
  asm.atomic('fetchOr', word(COUNTERS, Counter.retired), R1);
  asm.when(R1, '!=', 0, () => asm.return(0));
  sendNotice(asm, target, () => {
    identify(asm, target, NOTICE, 0);
    asm.store(at(NOTICE, Header.kind, 1), RecordKind.Retired);
  });
}
