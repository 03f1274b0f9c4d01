// The running kernel and its modules.
import fs from 'node:fs';
import { lazy } from '../../../support/base/collections';
import { globMatcher, isGlob } from '../../../support/base/glob';
import { didYouMean } from '../../../support/base/nearest';
import { Btf } from '../../../binary/btf/btf';
import { hasKernelBtf, kernelBtf } from '../../../binary/btf/kernel';
import { bare } from '../../../binary/ctypes/types';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { Module } from '../../../model/program/program';
import { FunctionPlace, variableValue } from '../../../link/resolve/kernel/arguments';
import { moduleImage } from '../../../link/resolve/kernel/bind-module';
import { symbolNamed } from '../../../link/resolve/kernel/data';
import { parseType } from '../../../link/resolve/kernel/event-format';
import { functionsMatching, isTraceable } from '../../../link/resolve/kernel/functions';
import { KernelImage, isKernelAddress } from '../../../link/resolve/kernel/image';
import { locateKernelModule } from '../../../link/resolve/kernel/locate';
import { loadedModuleSymbols, runningKernel } from '../../../link/resolve/kernel/running';
import { KernelSymbol, isFunction } from '../../../link/resolve/kernel/symbols';
import { presentBuild } from '../../../link/resolve/pins';
import { BindError } from '../../../link/resolve/problem';
import { KernelDebug } from '../../../link/resolve/source/kernel-debug';
import { ValueSite, VariableBinder } from '../../../link/resolve/source/variables';
import { isModuleLoaded } from '../../../support/system/kernel';
import { TargetCode } from '../../tree/ir';
import { Root, TypeSource } from './access';
import { FunctionSymbol, ProbedModule, Variables } from './module';

/** The suffix of a function's clone, whose parameters the compiler may have changed. */
const CLONE = /(\.(isra|constprop|llvm|lto_priv)\.\d+)+$/;

function btfTypes(name: string, types: () => Btf | undefined, buildId: () => string): TypeSource {
  const spellings = (type: string): string[] => (/\s/.test(type) ? [type] : [`struct ${type}`, `union ${type}`, type]);
  return {
    name,
    wordBits: 64,
    named(type) {
      for (const spelling of spellings(type.trim())) {
        const found = parseType(spelling, types);
        if (found) return found;
      }
      return undefined;
    },
    build: lazy(() => ({ module: name, buildId: buildId() })),
  };
}

export const KERNEL_TYPES = btfTypes('kernel', kernelBtf, () => presentBuild('kernel').buildId);

export class ProbedKernel implements ProbedModule {
  private readonly debug = lazy(() => KernelDebug.of(this.image()));

  private constructor(
    readonly module: Omit<Module, 'at'>,
    readonly types: TypeSource,
    private readonly image: () => KernelImage,
  ) {}

  static kernel(): ProbedKernel {
    return new ProbedKernel({ type: 'kernel', name: 'kernel' }, KERNEL_TYPES, lazy(runningKernel));
  }

  /** `name` may be the path of a .ko, which is staged under `root` if there is one. */
  static module(name: string, root?: string): ProbedKernel {
    if (isBuiltIn(name)) throw new BindError(`${name} is built into this kernel`, 'use kernel.function');
    const located = locateKernelModule({ type: 'kmod', name }, root);
    const image = moduleImage(located);
    if (!image) throw new BindError(`the module ${located.name} is neither loaded nor installed`);
    const types = btfTypes(
      located.name,
      () => image.types(),
      () => image.buildId,
    );
    const installed = root === undefined ? located.path : located.path && name;
    return new ProbedKernel({ type: 'kmod', name: installed ?? located.name }, types, () => image);
  }

  debugInfo({ isNeeded } = { isNeeded: false }): DebugInfo | undefined {
    if (this.image().hidden !== undefined) return undefined;
    return isNeeded ? this.debug().source.ifObtainable() : this.debug().source.ifAtHand();
  }

  requiredInfo(): DebugInfo {
    return this.debug().info;
  }

  private described({ name, address }: KernelSymbol, isUnique: boolean): FunctionSymbol {
    const { symbols, origin } = this.image();
    return {
      name,
      func: name.replace(CLONE, ''),
      address: address - origin,
      isUnique,
      get isExported() {
        return symbols.named(`__ksymtab_${name}`).length > 0;
      },
    };
  }

  functions(pattern: string): FunctionSymbol[] {
    const image = this.image();
    let found = isGlob(pattern) ? functionsMatching(image, pattern) : image.symbols.named(pattern).filter(isFunction);
    if (found.length === 0) {
      const isWanted = globMatcher(pattern);
      found = functionsMatching(image, `${pattern}.*`).filter(({ name }) => isWanted(name.replace(CLONE, '')));
    }
    // A `.part` symbol is the tail of a split function; probing it would count one call twice.
    found = found.filter(({ name }) => name === pattern || !name.includes('.part.'));
    const repeated = new Map<string, boolean>();
    for (const { name } of found) repeated.set(name, repeated.has(name));
    return found.map((symbol) => this.described(symbol, !repeated.get(symbol.name)));
  }

  functionAt(address: bigint): FunctionSymbol | undefined {
    const { symbols, origin } = this.image();
    const symbol = symbols.holding(origin + address);
    return symbol && this.described(symbol, symbols.named(symbol.name).length === 1);
  }

  anchorFor(address: bigint): Pick<FunctionSymbol, 'name' | 'address'> {
    const { symbols, origin, title } = this.image();
    const anchor = symbols.anchorFor(origin + address);
    if (!anchor) throw new BindError(`${title} has no function with a unique name near that one`);
    return { name: anchor.name, address: anchor.address - origin };
  }

  unknownFunction(pattern: string): Error {
    const { title, symbols } = this.image();
    const hint = lazy(() => {
      const owner = loadedModuleSymbols().find(({ name }) => name === pattern)?.module;
      const inlined = "it may have been inlined, which only the kernel's debug package can tell";
      return owner === undefined ? (didYouMean(pattern, symbols.names()) ?? inlined) : `it is in module("${owner}")`;
    });
    // The hint is slow to find, and is never read for an optional probe point.
    const error = new BindError(`${title} has no such function that can be probed`);
    return Object.defineProperty(error, 'hint', { get: hint });
  }

  obstacle(address: bigint): string | undefined {
    const image = this.image();
    const func = image.symbols.holding(image.origin + address);
    return func && isTraceable(image, func) ? undefined : 'the kernel forbids probes in that function';
  }

  fromDebug(address: bigint): bigint | undefined {
    const inImage = this.debug().toImage(address);
    return inImage === undefined ? undefined : inImage - this.image().origin;
  }

  toDebug(address: bigint): bigint | undefined {
    return this.debug().fromImage(this.image().origin + address);
  }

  binder(site: ValueSite): VariableBinder {
    return this.debug().variables(site);
  }

  signature({ name: func, isUnique }: FunctionSymbol, isReturn: boolean): Variables | undefined {
    const image = this.image();
    const type = hasKernelBtf() && isUnique ? image.types()?.function(func)?.type : undefined;
    if (!type) return undefined;
    const point: FunctionPlace = { name: func, func, position: isReturn ? 'return' : 'entry' };
    const root = (name: string): Root => {
      const isResult = isReturn && name === 'return';
      const variable = isResult ? 'retval' : name;
      const parameter = type.parameters().find((each) => each.name === name);
      const declared = isResult ? type.result() : parameter?.type();
      if (isResult && bare(type.result()).kind === 'void') throw new BindError(`${func} returns no value`);
      // For an unknown name this throws the resolver's error, which says what names there are.
      if (!declared) variableValue({ variable, path: [] }, point, image);
      return {
        text: `$${name}`,
        type: declared ?? type.result(),
        types: this.types,
        byName(path, wanted) {
          variableValue({ variable, path, ...wanted }, point, image);
          return [{ op: 'variable', expression: { variable, path, ...wanted } }];
        },
      };
    };
    return { parameters: () => type.parameters().map(({ name }) => name), locals: () => [], root };
  }

  addressOfGlobal(name: string): TargetCode {
    const image = this.image();
    const { address } = symbolNamed(image, name);
    if (image.isRunning && image.hidden === undefined && !isKernelAddress(address)) {
      throw new BindError(`${name} is a per-CPU variable, which a script cannot read`);
    }
    return [{ op: 'symbol', address: { symbol: name, offset: 0n } }];
  }
}

export function isBuiltIn(module: string): boolean {
  return /^[\w-]+$/.test(module) && fs.existsSync(`/sys/module/${module}`) && !isModuleLoaded(module);
}

/** A wildcard stands for the modules that are loaded. */
export function modulesMatching(pattern: string): string[] {
  if (!isGlob(pattern)) return [pattern];
  return fs.readdirSync('/sys/module').filter(globMatcher(pattern)).filter(isModuleLoaded);
}
