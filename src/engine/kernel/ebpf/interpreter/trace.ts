// The stack traces of exceptions. Each piece is written whole or not at all, and the first that does not fit ends the
// trace.
import { STACK_WORDS, TraceToken } from '../../../../model/program/machine';
import { Assembly, R0, R1, R2, R3, R7, R8, R9, Reg, Routine, Source, at } from '../asm/assembly';
import { Meanings, Target } from '../machine';
import { Job, Probe, Region, SCRATCH, State, advance, pointInto, repeat, routine } from '../scratch';
import { PREFIX_SIZE, copyWords, variablesFrom, writePrefix } from '../semantics/items';
import { popPosition, pushState } from '../semantics/logging';
import { SLOT_MASK } from '../semantics/operand-stack';
import { Level, Stepper, loadIndex, pointAtCurrentLevel, pointAtLevel } from './stepper';

const TRACED = [
  ['stack', TraceToken.Slots],
  ['locals', TraceToken.Locals],
  ['globals', TraceToken.Globals],
] as const;

/** Returns 1 from the function unless the piece fits. */
function needRoom(asm: Assembly, region: Region, size: Source): void {
  asm.set(R0, State.stp, '+=', size);
  asm.when(R0, '>', region.limit, () => asm.return(1));
}

/** Reserves `size` bytes of the trace, and points `pointer` at them. Clobbers R0 and R1. */
function take(asm: Assembly, region: Region, pointer: Reg, size: Source): void {
  asm.load(pointer, State.stp);
  pointInto(asm, pointer, region);
  advance(asm, State.stp, size);
  asm.load(R0, State.furthestStp);
  asm.when(R1, '>', R0, () => asm.store(State.furthestStp, R1));
}

/** The module's name, with its prefix, then the probe's address, `id`, major, minor and the prefix of the traces. */
function headingOf({ plan }: Target): { name: Buffer; size: number } {
  const name = Buffer.from(plan.module.name);
  return { name, size: PREFIX_SIZE + name.length + 8 + 3 * 2 + PREFIX_SIZE };
}

function writeHeading(asm: Assembly, target: Target, region: Region): void {
  const { name, size } = headingOf(target);
  const afterName = PREFIX_SIZE + name.length;
  asm.store(State.traces, 0);
  take(asm, region, R2, size);
  asm.set(R2, SCRATCH, '+=', region.offset);
  writePrefix(asm, R2, TraceToken.Module, name.length);
  const padded = Buffer.concat([name, Buffer.alloc(3)]);
  for (let done = 0; done < name.length; done += 4) asm.store(at(R2, PREFIX_SIZE + done, 4), padded.readInt32LE(done));
  asm.copy(at(R2, afterName), Probe.address);
  asm.store(at(R2, afterName + 8, 2), target.plan.settings.id);
  asm.copy(at(R2, afterName + 10, 4), Probe.codes);
  writePrefix(asm, R2, TraceToken.Traces, 0, size - PREFIX_SIZE);
}

function writeException(asm: Assembly, target: Target, region: Region): void {
  const word = target.wordSize;
  const words = [State.last.code, State.lastHandler, State.last.parm1, State.last.parm2];
  const size = words.length * word + PREFIX_SIZE;
  needRoom(asm, region, size);
  take(asm, region, R2, size);
  words.forEach((value, index) => asm.copy(at(R2, index * word, word), value));
  writePrefix(asm, R2, TraceToken.Frames, 0, words.length * word);
  asm.set(R0, State.stp, '-=', 2);
  asm.store(State.frameCountAt, R0);
  advance(asm, State.traces, 1);
  asm.set(R2, SCRATCH, '+=', region.offset);
  asm.store(at(R2, headingOf(target).size - 2, 2), R1);
}

/** Writes the frame that is R1 levels out from the innermost. */
function writeFrame(asm: Assembly, target: Target, region: Region): void {
  const word = target.wordSize;
  const [level, count, frames] = [R7, R8, R9];
  asm.set(frames, R1, '+=', 1);
  asm.set(level, State.depth, '-=', R1);
  pointAtLevel(asm, level);
  asm.move(count, 2);
  for (const [source] of TRACED) {
    asm.load(R0, Level[source].count(level));
    asm.compute(count, '+=', R0);
  }
  asm.compute(count, '*=', word, '+=', TRACED.length * PREFIX_SIZE);
  needRoom(asm, region, count);

  take(asm, region, R2, 2 * word);
  asm.copy(at(R2, 0, word), Level.called(level));
  loadIndex(asm, R0, Level.returnTo(level));
  asm.store(at(R2, word, word), R0);
  for (const [source, token] of TRACED) {
    asm.load(count, Level[source].count(level));
    asm.copy(Job.from, Level[source].first(level));
    asm.set(R0, State.stp, '+=', PREFIX_SIZE);
    asm.store(Job.to, R0);
    asm.set(R3, count, '*=', word, '+=', PREFIX_SIZE);
    take(asm, region, R2, R3);
    writePrefix(asm, R2, token, count);
    copyWords(asm, target, source, region, count);
  }
  asm.load(R2, State.frameCountAt);
  pointInto(asm, R2, region);
  asm.store(at(R2, 0, 2), frames);
}

export function logStackTrace(target: Target): Routine {
  return routine('log stack trace', (asm) => {
    const region = target.scratch.trace;
    if (!region || headingOf(target).size > region.limit) return asm.return(1);
    asm.load(R0, State.stp);
    asm.when(R0, '==', 0, () => writeHeading(asm, target, region));
    writeException(asm, target, region);
    asm.set(R1, State.depth, '+=', 1);
    repeat(asm, R1, 'write frame', (asm) => writeFrame(asm, target, region));
    asm.return(0);
  });
}

export function purgeStackTrace(asm: Assembly): void {
  asm.store(State.stp, 0);
  asm.store(State.furthestStp, 0);
}

const setRange = (source: (typeof TRACED)[number][0]) => (m: Stepper) => {
  const { asm } = m;
  const [count, first] = [R7, R8];
  m.pop(count);
  m.pop(first);
  if (source === 'stack') asm.move(R1, STACK_WORDS);
  else variablesFrom(asm, m.target, source, first, R1);
  asm.atMost(count, R1);
  asm.compute(first, '&=', SLOT_MASK);
  pointAtCurrentLevel(asm, R1);
  asm.store(Level[source].first(R1), first);
  asm.store(Level[source].count(R1), count);
};

export const TRACES: Meanings<Stepper> = {
  TracePv: setRange('stack'),
  TraceLv: setRange('locals'),
  TraceGv: setRange('globals'),
  LogSt: (m) => m.asm.call(logStackTrace(m.target), SCRATCH),
  PurgeSt: (m) => purgeStackTrace(m.asm),
  PushStp: pushState(State.stp),
  PopStp: popPosition(State.stp, State.furthestStp),
};
