// A program or a library as a ProbedModule.
import { lazy } from '../../../support/base/collections';
import { isGlob } from '../../../support/base/glob';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { demangle, spellings } from '../../../binary/elf/demangle';
import { fingerprintOf } from '../../../binary/elf/fingerprint';
import { ElfSymbol } from '../../../binary/elf/symbols';
import { Address } from '../../../model/program/location';
import { Module } from '../../../model/program/program';
import { BindError } from '../../../link/resolve/problem';
import { userVariables } from '../../../link/resolve/source/user';
import { VariableBinder } from '../../../link/resolve/source/variables';
import { addressFetch } from '../../../link/resolve/user/address';
import { FindContext } from '../../../link/resolve/user/finder';
import { goCodeOf } from '../../../link/resolve/user/go';
import { explainIfunc } from '../../../link/resolve/user/ifunc';
import { instructionPlace } from '../../../link/resolve/user/instruction';
import { noteMatches } from '../../../link/resolve/user/kept-modules';
import { locateUserModule } from '../../../link/resolve/user/locate';
import { SymbolOptions, UserModule } from '../../../link/resolve/user/module';
import { returnPlace } from '../../../link/resolve/user/return';
import { lacksSymbols, unknownSymbol } from '../../../link/resolve/user/unknown-symbol';
import { TargetCode } from '../../tree/ir';
import { GoPlace, Placement } from '../places';
import { TypeSource } from './access';
import { FunctionSymbol, ProbedModule, debugType } from './module';

export class ProbedProgram implements ProbedModule {
  readonly module: Omit<Module, 'at'>;
  readonly types: TypeSource;
  readonly context: FindContext;
  private readonly file: UserModule;

  /** `name` is a path, a command or a library. */
  constructor(name: string, { root, running, symbolFile }: SymbolOptions) {
    const located = locateUserModule(name, { root, running });
    if (located.path === undefined)
      throw new BindError(`there is no file ${located.name}${root ? ` under ${root}` : ''}`);
    const module = UserModule.open(located.path, { root, running, symbolFile });
    this.file = module;
    const options = { verifyOpcodes: false, maxProbes: Infinity };
    this.context = { module, options, savesAtEntry: false, warn: () => undefined };
    this.module = { type: 'user', name: located.name };
    this.types = {
      name: located.name,
      wordBits: located.wordBits,
      named: (type) => debugType(this.debugInfo(), type),
      whyIncomplete: () => module.source.whyIncomplete(),
      build: lazy(() => ({ module: located.name, buildId: fingerprintOf(module.file) })),
    };
  }

  debugInfo(): DebugInfo | undefined {
    return this.file.source.ifAtHand();
  }

  requiredInfo(): DebugInfo {
    return this.file.source.required();
  }

  private described({ name, address, global, hiddenVersion, version }: ElfSymbol): FunctionSymbol {
    const spelling = hiddenVersion ? `${name}@${version}` : name;
    const isUnique = this.file.symbols.named(spelling).length === 1;
    const func = spellings(demangle(name) ?? name).at(-1) ?? name;
    return { name: spelling, func, address, isUnique, isExported: global };
  }

  functions(pattern: string): FunctionSymbol[] {
    const { symbols } = this.file;
    const named = symbols.named(pattern).filter((symbol) => symbols.isFunction(symbol));
    const ifunc = named.find(({ kind }) => kind === 'ifunc');
    if (ifunc) throw explainIfunc(this.file, ifunc);
    const found = named.length === 0 && isGlob(pattern) ? symbols.functionsMatching(pattern) : named;
    noteMatches(found.length);
    return found.filter(({ kind }) => kind !== 'ifunc').map((symbol) => this.described(symbol));
  }

  functionAt(address: bigint): FunctionSymbol | undefined {
    const { symbols, code } = this.file;
    const symbol = symbols.at(code.extentAt(address)?.start ?? address).find((each) => symbols.isFunction(each));
    return symbol && this.described(symbol);
  }

  unknownFunction(pattern: string): Error {
    if (!isGlob(pattern)) return unknownSymbol(this.file, pattern);
    return new BindError(`${this.module.name} has no such function that can be probed`, lacksSymbols(this.file));
  }

  obstacle(address: bigint, isReturn: boolean): string | undefined {
    const name = this.file.describe(address);
    const place = isReturn ? returnPlace(this.context, name, address) : instructionPlace(this.file, name, address);
    return place.refusal?.cause;
  }

  ownFunctionBehind(stub: bigint): bigint | undefined {
    const name = this.file.stubs().get(stub);
    return name === undefined
      ? undefined
      : this.file.symbols.named(name).find(({ kind }) => kind === 'function')?.address;
  }

  goAt(address: bigint): GoPlace | undefined {
    return this.file.isGo(address) ? { whyNoGoroutine: goCodeOf(this.file).whyNoGoroutine(address) } : undefined;
  }

  fromDebug(address: bigint): bigint {
    return address;
  }

  toDebug(address: bigint): bigint {
    return address;
  }

  binder(): VariableBinder {
    return userVariables(this.file);
  }

  signature(): undefined {
    return undefined;
  }

  /** A link-time address as an offset from a function whose name is unique. */
  private anchored(linked: bigint): Required<Address> | undefined {
    const { symbols } = this.file;
    const anchor = symbols.all.find((each) => each.kind === 'function' && symbols.named(each.name).length === 1);
    return anchor && { symbol: anchor.name, offset: linked - anchor.address };
  }

  placement(): Placement | undefined {
    const { loadable } = this.file.file;
    const [{ address: low }, last] = [loadable[0], loadable[loadable.length - 1]];
    const address = this.anchored(low);
    const size = last.address + last.memorySize - low;
    return address && { start: [{ op: 'symbol', address }], low, size, buildId: this.types.build().buildId };
  }

  addressOfGlobal(name: string, linked?: bigint): TargetCode {
    const { symbols } = this.file;
    let address = { symbol: name, offset: 0n };
    if (linked !== undefined && symbols.named(name).length !== 1) {
      address = this.anchored(linked) ?? address;
    }
    addressFetch(address, this.context);
    return [{ op: 'symbol', address }];
  }
}
