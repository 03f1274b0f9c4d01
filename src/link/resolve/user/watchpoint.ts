// `first:last`, or one symbol, in a debug register.
import { hex } from '../../../support/base/words';
import { ElfFile } from '../../../binary/elf/file';
import { Watchpoint } from '../../../model/plan/plan';
import { Refusal } from '../../../model/program/binding';
import { Address, LocationOf } from '../../../model/program/location';
import { BindError } from '../problem';
import { invalidRange, rangeRefusal } from '../watchpoints';
import { definedSymbol, mayBeCopied } from './address';
import { Finder, refusedPlace } from './finder';
import { explainIfunc } from './ifunc';
import { instructionPlace, offsetText } from './instruction';

/** Why a debug register cannot watch this range of the file. */
export function watchRefusal(file: ElfFile, range: Omit<Watchpoint, 'kind'>): Refusal | undefined {
  const isThere = range.access === 'io' || file.segmentAt(range.address);
  const outside = isThere ? undefined : invalidRange(`${hex(range.address)} is not in the memory of ${file.path}`);
  return rangeRefusal(range) ?? outside;
}

function textOf({ symbol, offset }: Address): string {
  return symbol === undefined ? hex(offset) : symbol + offsetText(offset);
}

export const findWatchpoint: Finder<LocationOf<'watchpoint'>> = ({ access, first, last }, context) => {
  const { module, warn } = context;
  const addressOf = ({ symbol, offset }: Address): bigint =>
    BigInt.asUintN(64, (symbol === undefined ? 0n : definedSymbol(module, symbol).address) + offset);
  const symbol = first.symbol === undefined ? undefined : definedSymbol(module, first.symbol);
  const name = last ? `${textOf(first)}:${textOf(last)}` : textOf(first);
  const address = addressOf(first);
  if (symbol?.kind === 'ifunc') throw explainIfunc(module, symbol);
  if (!last && access !== 'x' && (!symbol?.size || first.offset !== 0n)) {
    throw new BindError(
      `the size of what is at ${name} is not known`,
      `write a range, such as ${name}:${textOf({ ...first, offset: first.offset + 3n })}`,
    );
  }
  const length = Number(last ? addressOf(last) - address + 1n : access === 'x' ? 1 : symbol?.size);
  const refusal =
    watchRefusal(module.file, { address, length, access }) ??
    (access === 'x' ? instructionPlace(module, name, address).refusal : undefined);
  if (refusal) return [refusedPlace(name, address, refusal.status, refusal.cause)];
  if (symbol && mayBeCopied(module, symbol.address)) {
    warn(
      `a program that refers to "${first.symbol}" may have its own copy, which the library then uses, and this watchpoint misses`,
      `if "readelf -r" shows a COPY relocation for it in the program, watch it with the program as the module`,
    );
  }
  return [{ name, address, length, sites: [{ role: 'hit', address, bytes: new Uint8Array() }] }];
};
