import { WordBits } from '../../support/base/words';
import { VARIABLES_SIZE } from './ebpf/layout';
import { createMappableArray } from './ebpf/maps';
import { HistogramCounts } from '../../output/report/report';
import { bucketWords } from '../../model/program/machine';
import { sizesOf } from '../../support/system/bpf';
import { Protection, mapShared, unmap } from '../../support/system/native';

export function createVariablesMap(name: string): number {
  return createMappableArray(name, VARIABLES_SIZE);
}

export interface VariableRange {
  readonly first: number;
  /** One past the last. */
  readonly end: number;
  /** Zeroes each variable atomically as it is read, so that no concurrent `inc` is lost. */
  readonly reset?: boolean;
}

export function readVariables(map: number, { first, end, reset }: VariableRange, wordBits: WordBits): bigint[] {
  // The map of an earlier release has no room for histograms.
  const memory = mapShared(map, 0, sizesOf(map).valueSize, Protection.ReadWrite);
  const words = new BigUint64Array(memory);
  const values: bigint[] = [];
  for (let index = first; index < end; index++) {
    values.push(BigInt.asUintN(wordBits, reset ? Atomics.exchange(words, index, 0n) : Atomics.load(words, index)));
  }
  unmap(memory);
  return values;
}

export function readHistograms(locals: number, names: readonly string[] = [], reset = false): HistogramCounts[] {
  return names.map((name, index) => ({ name, counts: readVariables(locals, { ...bucketWords(index), reset }, 64) }));
}
