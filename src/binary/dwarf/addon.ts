// The shapes that native/dwarf hands over, and the loading of that optional addon.
import fs from 'node:fs';
import { pathOfDescriptor } from '../../support/base/descriptors';
import { UserError, causeOf, errorCode } from '../../support/base/errors';
import { builtFile, loadAddon } from '../../support/system/native';
import { withReadableCopy } from './readable-copy';

/** Names an entry of the debug information. */
export type Handle = number;

/** A number is a reference to an entry; constants and addresses are bigints. */
export type AttributeValue = Handle | bigint | string | boolean | Buffer | null;

/** From `start` up to but not including `end`. */
export interface Range {
  readonly start: bigint;
  readonly end: bigint;
}

export interface DwarfOperation {
  readonly atom: number;
  /** Operands, as unsigned 64 bits. */
  readonly first: bigint;
  readonly second: bigint;
  /** In bytes from the start of the expression. */
  readonly offset: number;
  /** Operands that libdw had to look up. */
  readonly value?: AttributeValue;
  readonly die?: Handle;
  readonly inner?: DwarfExpression;
}

export type DwarfExpression = readonly DwarfOperation[];

export interface LocationEntry extends Range {
  readonly expression: DwarfExpression;
}

export interface SymbolRange extends Range {
  readonly name: string;
}

/** What is left in the main file of a unit that `-gsplit-dwarf` has moved to the file `name`. */
export interface Skeleton {
  readonly unit: Handle;
  readonly id: bigint;
  readonly name: string;
  /** Where it was compiled. */
  readonly folder: string;
}

export interface Reader {
  close(): void;
  /** The file that `dwz` moved shared entries to. */
  supplement(): { name: string; buildId: Buffer } | undefined;
  useSupplement(other: Reader): void;
  skeletons(): Skeleton[];
  /** The ids of the units in an open .dwo file. */
  splitUnitsOf(fd: number): bigint[];
  /** Only once for each skeleton, and before any unit is read. -1 stands for no file. */
  linkSplitUnit(skeleton: Handle, fd: number, sharesTypes?: boolean): boolean;
  /** What cannot be read, as a clause. Slow: it reads every entry. */
  damage(): string | undefined;
  /** Whether libdw has complained during a search so far, so that `damage` is worth its time. */
  hasMetError(): boolean;
  units(): { unit: Handle; ranges: Range[] }[];
  /** The units whose line table lists a file with this ending. */
  unitsUsing(ending: string): Handle[];
  /** The unit's functions that have code. */
  functions(unit: Handle): Handle[];
  entry(die: Handle): { tag: number; unit: Handle; attributes: [number, AttributeValue][] };
  children(die: Handle, tags: readonly number[]): Handle[];
  ranges(die: Handle): Range[];
  /** A single expression is one entry, for all addresses. */
  locations(die: Handle, attribute: number): LocationEntry[];
  files(unit: Handle): string[];
  /** Five words a row: address, file, line, column, flags (1 statement, 2 prologue's end, 4 sequence's end). */
  lines(unit: Handle): BigUint64Array;
  /** Functions and inlined copies, with the function that holds their code; and global variables. */
  named(name: string): { die: Handle; within?: Handle }[];
  names(ofCode: boolean): string[];
  /** The structures, unions and classes of this name, in any scope: one for each scope and size. */
  definitions(name: string): Handle[];
  /** How to compute the canonical frame address there. */
  frameAddress(address: bigint): DwarfExpression | undefined;
  symbols(): SymbolRange[];
  read(address: bigint, length: bigint): Buffer | undefined;
}

interface Addon {
  readonly Reader: new (path: string, base: bigint) => Reader;
}

export class NoLibdwError extends UserError {}

let loaded: Addon | undefined;

function addon(): Addon {
  try {
    return (loaded ??= loadAddon('dwarf') as Addon);
  } catch (error) {
    if (errorCode(error) !== 'ERR_DLOPEN_FAILED') throw error;
    const remedy = fs.existsSync(builtFile('dwarf.node'))
      ? 'install the package libdw1'
      : 'install the package libdw-dev, then run "npm run build" again';
    throw new NoLibdwError(`source lines and variables need elfutils' libdw; ${remedy}`);
  }
}

/** Where the sections of a relocatable file are laid out; not 0, which marks code that the linker dropped. */
const RELOCATABLE_BASE = 0x10000n;

/** Every failure of the reader is a UserError that names the file. */
export function openReader(path: string, relocatable: boolean): Reader {
  const { Reader } = addon();
  const explained = <T>(action: () => T): T => {
    try {
      return action();
    } catch (error) {
      throw new UserError(`cannot read the debug information in ${path}: ${causeOf(error)}`);
    }
  };
  const reader = withReadableCopy(path, (copy) =>
    explained(
      () => new Reader(copy === undefined ? path : pathOfDescriptor(copy), relocatable ? RELOCATABLE_BASE : 0n),
    ),
  );
  for (const name of Object.getOwnPropertyNames(Reader.prototype)) {
    const method: (...args: unknown[]) => unknown = Reader.prototype[name];
    Object.defineProperty(reader, name, { value: (...args: unknown[]) => explained(() => method.apply(reader, args)) });
  }
  return reader;
}
