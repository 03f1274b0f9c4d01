// From a probe point to the modules that it names, and to the finder for its kind of place.
import { lazy } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { isGlob } from '../../../support/base/glob';
import { operation } from '../../../binary/ctypes/storage';
import { FileSearch } from '../../../link/resolve/interface';
import { loadedModuleSymbols } from '../../../link/resolve/kernel/running';
import { BindError } from '../../../link/resolve/problem';
import { locateUserModule } from '../../../link/resolve/user/locate';
import { RunningFiles } from '../../../link/resolve/user/running';
import { programOf } from '../../../support/system/process-files';
import { ScriptPlace, TargetAccess, TargetValue } from '../places';
import { readAccess } from './access';
import { NamedModule, codePlaces } from './code';
import { eventPlaces, listTracepoints, markPlaces, timerPlace, tracepointPlaces } from './events';
import { filesMatching, librariesOf } from './files';
import { ProbePointParts } from './forms';
import { modulesMatching } from './kernel';
import { ProbedModule } from './module';
import { ProbedModules } from './modules';
import { placeFrom } from './place';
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

/** The places found in any of the items. An item's error is thrown only if no item has a place. */
function inAny<Item>(items: readonly Item[], what: string, find: (item: Item) => ScriptPlace[]): ScriptPlace[] {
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
  private readonly tracepoints = lazy(listTracepoints);

  constructor(private readonly options: TargetOptions) {
    this.modules = new ProbedModules(options);
  }

  placesOfAny(points: readonly ProbePointParts[]): ScriptPlace[] {
    return inAny(points, 'probe point', (point) => this.placesOf(point));
  }

  private placesOf(point: ProbePointParts): ScriptPlace[] {
    if (point.has('process')) return this.inPrograms(point);
    const kernel = this.owner(this.modules.kernel(), point.has('kprobe') ? 'kprobe' : 'kernel');
    if (point.has('_syscall'))
      return [syscallPlace(kernel, point.get('named') as string | undefined, point.has('return'))];
    if (point.has('trace')) return tracepointPlaces(kernel, this.modules, point, this.tracepoints());
    if (point.has('event')) return eventPlaces(kernel, String(point.get('event')));
    if (point.has('timer') || point.has('perf')) return [timerPlace(kernel, point)];
    const inModule = (name: string): ScriptPlace[] => {
      const text = `${point.has('kprobe') ? 'kprobe.' : ''}module("${name}")`;
      return codePlaces(this.owner(this.modules.module(name), text), point);
    };
    if (point.has('module')) return inAny(modulesMatching(String(point.get('module'))), 'loaded module', inModule);
    // A kprobe's function may be in any module that is loaded.
    const holder = point.has('kprobe')
      ? loadedModuleSymbols().find(({ name }) => name === point.get('function'))
      : undefined;
    return inAny([undefined, ...(holder ? [holder.module] : [])], 'function', (name) =>
      name === undefined ? codePlaces(kernel, point) : inModule(name),
    );
  }

  private owner(probed: ProbedModule, text: string, selector?: ScriptPlace['selector']): NamedModule {
    const { isKernelOnly, sourceDir } = this.options;
    return {
      probed,
      text,
      sourceDir,
      placeFrom: (facts) => placeFrom(this.modules, { selector, isKernelOnly, probed, ...facts }),
    };
  }

  private programsOf(named: string | bigint | undefined): string[] {
    if (typeof named === 'string') return isGlob(named) ? filesMatching(named, this.options) : [named];
    if (named === undefined) {
      if (this.options.targetPath !== undefined) return [this.options.targetPath];
      throw new BindError('it does not say which program', 'write process("PATH"), or run the script on a command or a process');
    }
    const file = programOf(Number(named));
    if (file !== undefined) return [file];
    throw new BindError(`there is no process ${named} that you may probe`);
  }

  private inPrograms(point: ProbePointParts): ScriptPlace[] {
    const named = point.get('process');
    const selector = typeof named === 'bigint' ? { code: PROCESS_ID, values: [named] } : undefined;
    const library = point.get('library');
    // `process(PID)` means the files that the process has mapped. Linking sees only a unit's name, so use their paths.
    const ofProcess = selector && { running: new RunningFiles(Number(named)) };
    const search = ofProcess ?? this.options;
    const open = (name: string): ProbedProgram =>
      this.modules.program(ofProcess ? (locateUserModule(name, ofProcess).path ?? name) : name);
    return inAny(this.programsOf(named), 'file', (file) => {
      const program = open(file);
      const start = selector ? `process(${named})` : `process("${program.module.name}")`;
      const files =
        library === undefined ? [file] : librariesOf(ofProcess ? file : program.module.name, String(library), search);
      return inAny(files, 'library', (each) => {
        const probed = open(each);
        const text = library === undefined ? start : `${start}.library("${probed.module.name}")`;
        const owner = this.owner(probed, text, selector);
        const places = point.has('mark') ? markPlaces(owner, probed, point) : codePlaces(owner, point);
        return point.has('within') ? places.map((place) => placeWithin(place, String(point.get('within')))) : places;
      });
    });
  }
}

export function accessWithoutModule(search: FileSearch): (access: TargetAccess) => TargetValue {
  const unprobed = new ProbedModules(search);
  return (access) => readAccess(unprobed.rootOf(access), access);
}
