// One interface to the kernel, a kernel module and a program, for finding places and variables.
import { CType } from '../../../binary/ctypes/types';
import { Attribute, Tag } from '../../../binary/dwarf/constants';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { Die } from '../../../binary/dwarf/die';
import { describedType } from '../../../binary/dwarf/types';
import { Module } from '../../../model/program/program';
import { ValueSite, VariableBinder } from '../../../link/resolve/source/variables';
import { TargetCode } from '../../tree/ir';
import { GoPlace, Placement } from '../places';
import { Root, TypeSource } from './access';

export interface FunctionSymbol {
  readonly name: string;
  /** What `ppfunc()` gives. */
  readonly func: string;
  /** In the form that a location takes: for the kernel, relative to the image's origin. */
  readonly address: bigint;
  /** No other function has its name. */
  readonly isUnique: boolean;
  readonly isExported: boolean;
}

/** The variables at one place. */
export interface Variables {
  /** Names without the `$`. */
  parameters(): string[];
  locals(): string[];
  /** Those of a Go function's return: `return`, `return2` and so on. */
  results?(): string[];
  /** The function, in whose class and namespaces a global is looked for first. */
  func?(): Die | undefined;
  /** `return` is the result. Throws a UserError. */
  root(name: string): Root;
}

export interface ProbedModule {
  readonly module: Omit<Module, 'at'>;
  readonly types: TypeSource;
  debugInfo(options?: { readonly isNeeded: boolean }): DebugInfo | undefined;
  /** Throws a UserError that says how to get the debug information. */
  requiredInfo(): DebugInfo;
  /** The functions that a name or a wildcard means. */
  functions(pattern: string): FunctionSymbol[];
  functionAt(address: bigint): FunctionSymbol | undefined;
  unknownFunction(pattern: string): Error;
  /** Why the instruction, or the return of the function that starts there, cannot be probed. */
  obstacle(address: bigint, isReturn: boolean): string | undefined;
  /** These convert between the addresses of the debug information and those of locations. */
  fromDebug(address: bigint): bigint | undefined;
  toDebug(address: bigint): bigint | undefined;
  binder(site: ValueSite): VariableBinder;
  /** What is known of a function's variables without debug information. */
  signature(symbol: FunctionSymbol, isReturn: boolean): Variables | undefined;
  /** In a program: the module's own function to which the PLT stub at this address leads. */
  ownFunctionBehind?(stub: bigint): bigint | undefined;
  /** In the kernel: a function with a unique name, which is loaded at a fixed distance from the address. */
  anchorFor?(address: bigint): Pick<FunctionSymbol, 'name' | 'address'>;
  goAt?(address: bigint): GoPlace | undefined;
  placement?(): Placement | undefined;
  /** Code that pushes a global's address. `linked` is its address in the debug information. Throws a UserError. */
  addressOfGlobal(name: string, linked?: bigint): TargetCode;
}

const NAMED_TYPES = [Tag.typedef, Tag.structureType, Tag.unionType, Tag.classType, Tag.enumerationType, Tag.baseType];

export function debugType(info: DebugInfo | undefined, name: string): CType | undefined {
  const die = info?.typeNamed(name.replace(/^(struct|union|class|enum)\s+/, ''), ...NAMED_TYPES);
  return info && die && !die.own(Attribute.declaration) ? describedType(die, info.wordBits) : undefined;
}
