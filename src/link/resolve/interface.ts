// What `locateModule`, `bind` and `link` take and give, for every type of module.
import { WordBits } from '../../support/base/words';
import { Binding } from '../../model/program/binding';
import { Diagnostic, Diagnostics, inReadingOrder } from '../../model/program/diagnostic';
import { ModuleType } from '../../model/program/location';
import { Program } from '../../model/program/program';
import type { RunningFiles } from './user/running';

/** Where the name of a module is looked up. With neither member, it is among our own files. */
export interface FileSearch {
  /** A staging directory that stands for `/`. */
  readonly root?: string;
  /** The files that the probed process has mapped. */
  readonly running?: RunningFiles;
}

export interface LocatedModule {
  readonly type: ModuleType;
  /** Becomes `Binding.name`. */
  readonly name: string;
  /** The file to read; absent if a user module's path does not exist yet. */
  readonly path?: string;
  readonly wordBits: WordBits;
}

export interface BindOptions extends FileSearch {
  readonly symbolFile?: string;
  readonly verifyOpcodes: boolean;
  /** The most places that one location may name. */
  readonly maxProbes: number;
  readonly sourceDir?: string;
  /** The program of a scoped run, where `within` looks for a function, and a return probe for callers. */
  readonly executable?: string;
}

export interface BindResult {
  /** Incomplete if any diagnostic is an error. */
  readonly binding: Binding;
  readonly diagnostics: Diagnostic[];
}

export interface LinkOptions {
  /** The indexes of the probes to apply. */
  readonly probes: readonly number[];
  readonly verifyOpcodes: boolean;
  readonly maxProbes: number;
  /** The files that the probed process has mapped. */
  readonly running?: RunningFiles;
}

/** A binding with no places, in which every symbol is left to be looked up where the program is applied. */
export function emptyBinding(program: Program, name: string, verifyOpcodes: boolean, wordBits: WordBits = 64): Binding {
  return { name, wordBits, buildId: '', verifyOpcodes, places: [], symbols: program.symbols.map(() => []) };
}

export function bindResult(binding: Binding, diagnostics: Diagnostics): BindResult {
  return { binding, diagnostics: inReadingOrder(diagnostics.all) };
}
