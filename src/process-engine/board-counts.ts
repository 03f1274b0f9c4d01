// Reads what a board has counted, while hits go on, or from a copy that has outlived its plans.
import { PLACE_COUNTERS } from '../jit/counters';
import { Header, RecordKind } from '../record/record';
import type { CounterTable, UnitLayout } from './board';
import { TALLY_WORDS, TallyWord, VARIABLES_WORDS } from './tally';

/** `Recorder` in native/agent/recorder.h. */
export const [RECORDER_HEAD_BYTES, STAMP_BYTES] = [128, 8];

export interface UnitCounts {
  readonly variables: BigUint64Array;
  /** A `vm::Counters` for each place. */
  readonly tallies: BigUint64Array;
}

/** A copy, with what the first `writers` threads have counted by themselves. */
export function countsOn(board: ArrayBuffer, unit: UnitLayout, table: CounterTable, writers: number): UnitCounts {
  const { variablesAt, talliesAt, ownCountsAt, ownWords, placeCount } = unit;
  const variables = new BigUint64Array(board, variablesAt, VARIABLES_WORDS).slice();
  const tallies = new BigUint64Array(board, talliesAt, placeCount * TALLY_WORDS).slice();
  const placeWords = PLACE_COUNTERS * placeCount;
  for (let writer = 0; writer < Math.min(writers, table.count); writer++) {
    const own = new BigUint64Array(board, table.at + writer * table.bytes + ownCountsAt, placeWords + ownWords.length);
    for (let index = 0; index < placeWords; index++) {
      tallies[Math.floor(index / PLACE_COUNTERS) * TALLY_WORDS + TallyWord.exits + (index % PLACE_COUNTERS)] +=
        own[index];
    }
    ownWords.forEach((word, index) => (variables[word] += own[placeWords + index]));
  }
  return { variables, tallies };
}

/** The place of each record that the unit's flight recorder has. A target may have written any number there. */
export function heldPlaces(board: ArrayBuffer, { recorderAt, recorderSlots, recorderSlotBytes }: UnitLayout): number[] {
  const view = new DataView(board, recorderAt + RECORDER_HEAD_BYTES);
  const places = [];
  for (let at = 0; at < recorderSlots * recorderSlotBytes; at += recorderSlotBytes) {
    const isLog = view.getUint8(at + STAMP_BYTES + Header.kind) !== RecordKind.StackTrace;
    if (view.getBigUint64(at, true) !== 0n && isLog) places.push(view.getUint32(at + STAMP_BYTES + Header.place, true));
  }
  return places;
}
