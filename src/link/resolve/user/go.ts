// What a probe must know of Go code: where a call really starts, its calling convention, and its goroutine.
import { lazy, remembered } from '../../../support/base/collections';
import { GoData } from '../../../binary/elf/go-data';
import { GoFunctions } from '../../../binary/elf/go-functions';
import { STACK_CONVENTION_SUFFIX } from '../../../binary/elf/go-names';
import { isScopeRole } from '../../../model/program/binding';
import { Decoded, MAX_INSTRUCTION_LENGTH, decodeOne } from '../../../arch/x86/decode';
import { BindError } from '../problem';
import { Body } from './body';
import { FoundPlace } from './finder';
import { UserModule } from './module';

/** The longest stack check, that of a huge frame in a shared library, has fewer instructions. */
const LONGEST_CHECK = 12;
/** The code that grows the stack saves and restores each register that can hold an argument. */
const LONGEST_GROWTH = 64;
/** The prefixes of an access to thread-local storage. */
const SEGMENT_PREFIXES = [0x64, 0x65];

const TOO_OLD = 'the program is 32-bit, or its Go is older than 1.18';

export class GoCode {
  private readonly data: GoData;
  private readonly functions = lazy(() => this.parsing(() => GoFunctions.read(this.module.file, this.data)));
  private readonly idOffset = lazy(() => this.parsing(() => this.data.goroutineIdOffset()));
  private readonly checks = new Map<bigint, Decoded[]>();

  constructor(private readonly module: UserModule) {
    this.data = new GoData(module.file);
  }

  /**
   * The instruction that runs once in each call of the function that starts here. A function that finds its stack too
   * small, or is asked to yield, calls the runtime and then starts again. Past that check the stack pointer and the
   * arguments are still as the caller left them.
   */
  callStart(entry: bigint): bigint {
    const last = this.stackCheck(entry).at(-1);
    return last ? last.address + BigInt(last.length) : entry;
  }

  /** Whether a function with no stack check starts with a loop, so that no instruction runs just once. */
  loopsToEntry(entry: bigint): boolean {
    if (this.whyNoGoroutine(entry) || this.stackCheck(entry).length > 0) return false;
    return (
      Body.at(this.module, entry)?.instructions.some(({ flow, target }) => flow !== 'call' && target === entry) ?? false
    );
  }

  /** Why the code there may not have its goroutine in r14. */
  whyNoGoroutine(address: bigint): string | undefined {
    const index = this.indexAt(address);
    if (index === undefined) return this.whyUnknown(address);
    if (this.functions()?.isAssembly(index)) return "it is in Go's assembly language";
    const entry = this.module.code.extentAt(address)?.start ?? address;
    // The stack check of such a function loads r14.
    const isLoaded = this.stackCheck(entry).length > 0 && (address === entry || address >= this.callStart(entry));
    return this.takesStackArguments(entry) && !isLoaded ? "it is called from Go's assembly language" : undefined;
  }

  /** As `whyNoGoroutine`, for all hits of a place. A clock or a watchpoint may fire in any code. */
  whyNoGoroutineAt({ address, sites }: FoundPlace): string | undefined {
    const isInCode = sites.some(({ role, bytes }) => !isScopeRole(role) && bytes.length > 0);
    return isInCode ? this.whyNoGoroutine(address) : 'it can fire outside Go code';
  }

  /** Why the function that starts here may not have its arguments and results in registers. */
  whyNoRegisters(entry: bigint): string | undefined {
    return (
      this.whyNoGoroutine(entry) ?? (this.takesStackArguments(entry) ? 'it has its arguments on the stack' : undefined)
    );
  }

  /** The bytes that a caller sets aside for the function's arguments and results. */
  argumentBytes(entry: bigint): number | undefined {
    const index = this.indexAt(entry);
    return index === undefined ? undefined : this.parsing(() => this.functions()?.member(index, 'argumentBytes'));
  }

  /** Where a goroutine has its id. Throws a BindError. */
  goroutineIdOffset(): number {
    const offset = this.idOffset();
    if (offset !== undefined) return offset;
    throw new BindError(
      `${this.module.file.path} does not describe the type runtime.g, so the id of a goroutine cannot be found`,
      'r14 tells the goroutines that are alive apart',
    );
  }

  private parsing<T>(parse: () => T): T {
    return this.module.file.parsing('Go functions', parse);
  }

  private indexAt(address: bigint): number | undefined {
    const { module } = this;
    if (module.file.wordBits !== 64 || !module.isGo(address)) return undefined;
    return this.parsing(() => {
      const functions = this.functions();
      const index = functions?.indexAround(address);
      // Go's own linker lists C functions too, but knows nothing of their frames.
      return index !== undefined && functions?.member(index, 'deltas') !== 0 ? index : undefined;
    });
  }

  private whyUnknown(address: bigint): string {
    const isKnown = !this.module.isGo(address) || (this.module.file.wordBits === 64 && this.functions());
    return isKnown ? 'it is not Go code' : TOO_OLD;
  }

  private takesStackArguments(entry: bigint): boolean {
    const { symbols, file } = this.module;
    return (
      symbols.at(entry).some(({ name }) => name.endsWith(STACK_CONVENTION_SUFFIX)) ||
      this.stackCheck(entry).some(({ address }) => SEGMENT_PREFIXES.includes(file.bytesAt(address, 1)[0]))
    );
  }

  /** From the function's entry to its last branch to the code that grows the stack; empty if it has no check. */
  private stackCheck(entry: bigint): Decoded[] {
    if (!this.module.isGo(entry)) return [];
    return remembered(this.checks, entry, () => {
      const start = this.run(entry, LONGEST_CHECK, ['next', 'branch', 'call']);
      const growth = start.find(({ flow }) => flow === 'branch')?.target;
      if (growth === undefined) return [];
      const growing = this.run(growth, LONGEST_GROWTH, ['next', 'call']);
      const last = growing[growing.length - 1];
      if (last.flow !== 'jump' || last.target !== entry || !growing.some(({ flow }) => flow === 'call')) return [];
      return start.slice(0, start.findLastIndex(({ target }) => target === growth) + 1);
    });
  }

  /** Instructions in a row, up to and with the first that has none of these flows. */
  private run(start: bigint, most: number, flows: readonly Decoded['flow'][]): Decoded[] {
    const { file } = this.module;
    const bytes = file.bytesAt(start, most * MAX_INSTRUCTION_LENGTH);
    const instructions: Decoded[] = [];
    for (let at = 0; instructions.length < most;) {
      const next = decodeOne(bytes.subarray(at, at + MAX_INSTRUCTION_LENGTH), start + BigInt(at), file.wordBits);
      instructions.push(next);
      if (!flows.includes(next.flow)) break;
      at += next.length;
    }
    return instructions;
  }
}

const known = new WeakMap<UserModule, GoCode>();

export function goCodeOf(module: UserModule): GoCode {
  return remembered(known, module, () => new GoCode(module));
}

/** Where a probe of this address goes: past the stack check if a Go function starts there. */
export function siteAddress(module: UserModule, address: bigint): bigint {
  return module.isGo(address) && module.startsFunction(address) ? goCodeOf(module).callStart(address) : address;
}
