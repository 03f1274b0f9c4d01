// The kernel, a kernel module or a program, as far as probe points need to tell them apart.
import { CType } from '../../ctypes/types';
import { Attribute, Tag } from '../../dwarf/constants';
import { DebugInfo } from '../../dwarf/debug-info';
import { describedType } from '../../dwarf/types';
import { Module } from '../../program/program';
import { ValueSite, VariableBinder } from '../../resolve/source/variables';
import { TargetCode } from '../../tree/ir';
import { Placement } from '../places';
import { Root, TypeSource } from './access';

export interface FunctionSymbol {
  readonly name: string;
  /** What `ppfunc()` gives. */
  readonly func: string;
  /** As a location counts it. */
  readonly address: bigint;
  /** No other function has its name. */
  readonly isUnique: boolean;
  readonly isExported: boolean;
}

/** The variables at one place. */
export interface Variables {
  /** Without their dollars. */
  parameters(): string[];
  locals(): string[];
  /** `return` is the result. Throws a UserError. */
  root(name: string): Root;
}

export interface ProbedModule {
  readonly module: Omit<Module, 'at'>;
  readonly types: TypeSource;
  debugInfo(): DebugInfo | undefined;
  /** Throws a UserError that says how to get it. */
  requiredInfo(): DebugInfo;
  /** The functions that a name or a wildcard means. */
  functions(pattern: string): FunctionSymbol[];
  functionAt(address: bigint): FunctionSymbol | undefined;
  unknownFunction(pattern: string): Error;
  /** Why the instruction, or the return of the function that starts there, cannot be probed. */
  obstacle(address: bigint, isReturn: boolean): string | undefined;
  /** Between the addresses of the debug information and those of locations. */
  fromDebug(address: bigint): bigint | undefined;
  toDebug(address: bigint): bigint | undefined;
  binder(site: ValueSite): VariableBinder;
  /** What is known of a function's variables without debug information. */
  signature(symbol: FunctionSymbol, isReturn: boolean): Variables | undefined;
  placement?(): Placement | undefined;
  /** `linked` is its address in the debug information. Throws a UserError. */
  addressOfGlobal(name: string, linked?: bigint): TargetCode;
}

const NAMED_TYPES = [Tag.typedef, Tag.structureType, Tag.unionType, Tag.classType, Tag.enumerationType, Tag.baseType];

export function debugType(info: DebugInfo | undefined, name: string): CType | undefined {
  const die = info?.typeNamed(name.replace(/^(struct|union|class|enum)\s+/, ''), ...NAMED_TYPES);
  return info && die && !die.flag(Attribute.declaration) ? describedType(die, info.wordBits) : undefined;
}
