// From a probe point to the modules that it names, and to the finder for its kind of place.
import { lazy } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { isGlob } from '../../../support/base/glob';
import { resolvedUnder } from '../../../support/base/paths';
import { hex } from '../../../support/base/words';
import { operation } from '../../../binary/ctypes/storage';
import { FileSearch } from '../../../link/resolve/interface';
import { loadedModuleSymbols } from '../../../link/resolve/kernel/running';
import { BindError } from '../../../link/resolve/problem';
import { locateUserModule, rootOfSearch } from '../../../link/resolve/user/locate';
import { RunningFiles } from '../../../link/resolve/user/running';
import { programOf } from '../../../support/system/process-files';
import { ScriptPlace, TargetAccess, TargetValue } from '../places';
import { addressInProcess, fixedAddress } from './absolute';
import { readAccess } from './access';
import { calleePlaces } from './callees';
import { NamedModule, codePlaces } from './code';
import { dataPlace } from './data';
import { eventPlaces, listTracepoints, markPlaces, timerPlace, tracepointPlaces } from './events';
import { filesNamed, heirOf, librariesOf } from './files';
import { ProbePointParts } from './forms';
import { modulesMatching } from './kernel';
import { ProbedModule } from './module';
import { ProbedModules } from './modules';
import { counterPlace, perfPlace } from './perf-events';
import { placeFrom } from './place';
import { pltPlaces } from './plt';
import { isProcessEvent, processEventPlace } from './process-events';
import { ProbedProgram } from './program';
import { syscallPlace } from './syscalls';
import { placeWithin } from './within';

export interface TargetOptions extends FileSearch {
  /** The program that a bare `process` means: that of `-c` or `-x`. */
  readonly targetPath?: string;
  readonly symbolFile?: string;
  readonly sourceDir?: string;
  /** The process engine is ruled out. */
  readonly isKernelOnly?: boolean;
}

const PROCESS_ID = [operation('PushPid')];

function selectorOf(named: string | bigint | undefined): ScriptPlace['selector'] {
  return typeof named === 'bigint' ? { code: PROCESS_ID, values: [named] } : undefined;
}

function placesInModule(owner: NamedModule, point: ProbePointParts): ScriptPlace[] {
  if (point.has('data')) return [dataPlace(owner, point)];
  return point.has('callee') || point.has('callees') ? calleePlaces(owner, point) : codePlaces(owner, point);
}

/** The places found in any of the items. An item's error is thrown only if no item has a place. */
function inAny<Item, Found>(items: readonly Item[], what: string, find: (item: Item) => Found[]): Found[] {
  const errors: UserError[] = [];
  const places = items.flatMap((item) => {
    try {
      return find(item);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      errors.push(error);
      return [];
    }
  });
  if (places.length > 0) return places;
  throw errors.at(0) ?? new BindError(`no ${what} matches`);
}

export class PlaceFinder {
  private readonly modules: ProbedModules;
  private readonly counters = new Map<string, bigint>();
  private readonly tracepoints = lazy(listTracepoints);

  constructor(private readonly options: TargetOptions) {
    this.modules = new ProbedModules(options);
  }

  placesOfAny(points: readonly ProbePointParts[], isOptional: boolean): ScriptPlace[] {
    return inAny(points, 'probe point', (point) => this.placesOf(point, isOptional));
  }

  private placesOf(point: ProbePointParts, isOptional: boolean): ScriptPlace[] {
    if (point.has('process') && !point.has('perf'))
      return isProcessEvent(point) ? this.processEvents(point) : this.inPrograms(point, isOptional);
    const kernel = this.owner(this.modules.kernel(), point.has('kprobe') ? 'kprobe' : 'kernel');
    if (point.has('_syscall'))
      return [syscallPlace(kernel, point.get('named') as string | undefined, point.has('return'))];
    if (point.has('trace')) return tracepointPlaces(kernel, this.modules, point, this.tracepoints());
    if (point.has('event')) return eventPlaces(kernel, String(point.get('event')));
    if (point.has('timer')) return [timerPlace(kernel, point)];
    if (point.has('perf')) {
      const programs = point.has('process') ? this.executablesOf(point.get('process')) : [undefined];
      if (point.has('counter')) return [counterPlace(kernel, point, this.counters)];
      return programs.map((program) => perfPlace(kernel, point, program));
    }
    const inModule = (name: string): ScriptPlace[] => {
      const text = `${point.has('kprobe') ? 'kprobe.' : ''}module("${name}")`;
      return placesInModule(this.owner(this.modules.module(name), text), point);
    };
    if (point.has('module')) return inAny(modulesMatching(String(point.get('module'))), 'loaded module', inModule);
    // A kprobe's function may be in any module that is loaded.
    const holder = point.has('kprobe')
      ? loadedModuleSymbols().find(({ name }) => name === point.get('function'))
      : undefined;
    return inAny([undefined, ...(holder ? [holder.module] : [])], 'function', (name) =>
      name === undefined ? placesInModule(kernel, point) : inModule(name),
    );
  }

  private owner(probed: ProbedModule, text: string, selector?: ScriptPlace['selector']): NamedModule {
    const { isKernelOnly, sourceDir } = this.options;
    return {
      probed,
      text,
      sourceDir,
      selector,
      placeFrom: (facts) =>
        placeFrom(this.modules, { selector, isKernelOnly, probed, counters: this.counters, ...facts }),
    };
  }

  private programsOf(named: string | bigint | undefined): string[] {
    if (typeof named === 'string') return filesNamed(named, this.options);
    if (named === undefined) {
      if (this.options.targetPath !== undefined) return filesNamed(this.options.targetPath, this.options, false);
      throw new BindError(
        'it does not say which program',
        'write process("PATH"), or run the script on a command or a process',
      );
    }
    const file = programOf(Number(named));
    if (file !== undefined) return [file];
    throw new BindError(`there is no process ${named} that you may probe`);
  }

  /** The programs by the paths that the kernel has for them. */
  private executablesOf(named: string | bigint | undefined): string[] {
    const paths = inAny(this.programsOf(named), 'file', (file) => {
      const { module, context } = this.modules.program(file);
      if (context.module.dynamic().isLibrary)
        throw new BindError(`${module.name} is a library, which no process runs`, 'name the program');
      return [resolvedUnder(module.name, rootOfSearch(this.options))];
    });
    return [...new Set(paths)];
  }

  private processEvents(point: ProbePointParts): ScriptPlace[] {
    const named = point.get('process');
    const owner = (text: string): NamedModule => this.owner(this.modules.kernel(), text, selectorOf(named));
    if (typeof named === 'string')
      return this.executablesOf(named).map((path) => processEventPlace(owner(`process("${path}")`), point, path));
    // This throws if there is no such process.
    if (named !== undefined) this.programsOf(named);
    return [processEventPlace(owner(named === undefined ? 'process' : `process(${named})`), point)];
  }

  /** `.statement(ADDRESS).absolute` and `.data(ADDRESS)` give an address in the memory of a process. */
  private atAbsoluteAddress(point: ProbePointParts, address: bigint): ScriptPlace[] {
    const named = point.get('process');
    const pid = typeof named === 'bigint' ? Number(named) : this.options.running?.pid;
    const found =
      pid === undefined
        ? fixedAddress(this.programsOf(named)[0], address, this.options)
        : addressInProcess(pid, address);
    const start = typeof named === 'bigint' ? `process(${named})` : `process("${found.name}")`;
    const owner = this.owner(this.modules.program(found.name), start, selectorOf(named));
    if (point.has('data')) return [dataPlace(owner, point, found.address)];
    const places = codePlaces(owner, new Map([['statement', found.address]]));
    return places.map((place) => ({ ...place, point: `${start}.statement(${hex(address)}).absolute` }));
  }

  private inPrograms(point: ProbePointParts, isOptional: boolean): ScriptPlace[] {
    const absolute = point.get(point.has('absolute') ? 'statement' : 'data');
    if (typeof absolute === 'bigint') return this.atAbsoluteAddress(point, BigInt.asUintN(64, absolute));
    const named = point.get('process');
    const selector = selectorOf(named);
    const library = point.get('library');
    // `process(PID)` means the files that the process has mapped. Linking sees only a unit's name, so use their paths.
    const ofProcess = selector && { running: new RunningFiles(Number(named)) };
    const search = ofProcess ?? this.options;
    const open = (name: string): ProbedProgram =>
      this.modules.program(ofProcess ? (locateUserModule(name, ofProcess).path ?? name) : name);
    const inFile = (probed: ProbedProgram, text: string): ScriptPlace[] => {
      const owner = this.owner(probed, text, selector);
      if (point.has('plt')) return pltPlaces(owner, probed, point);
      const places = point.has('mark') ? markPlaces(owner, probed, point) : placesInModule(owner, point);
      return point.has('within') ? places.map((place) => placeWithin(place, String(point.get('within')))) : places;
    };
    // A script that makes the point optional may name the heir too, and would then see each call twice.
    const inFileOrHeir = (file: string, textOf: (name: string) => string): ScriptPlace[] => {
      const probed = open(file);
      try {
        return inFile(probed, textOf(probed.module.name));
      } catch (error) {
        const heir = error instanceof UserError ? heirOf(probed.module.name, search) : undefined;
        if (heir === undefined || isOptional || isGlob(String(library))) throw error;
        return inFile(open(heir), textOf(heir));
      }
    };
    return inAny(this.programsOf(named), 'file', (file) => {
      const startOf = (name: string): string => (selector ? `process(${named})` : `process("${name}")`);
      if (library === undefined) return inFileOrHeir(file, startOf);
      const { name } = open(file).module;
      return inAny(librariesOf(ofProcess ? file : name, String(library), search), 'library', (each) =>
        inFileOrHeir(each, (own) => `${startOf(name)}.library("${own}")`),
      );
    });
  }
}

export function accessWithoutModule(search: FileSearch): (access: TargetAccess) => TargetValue {
  const unprobed = new ProbedModules(search);
  return (access) => readAccess(unprobed.rootOf(access), access);
}
