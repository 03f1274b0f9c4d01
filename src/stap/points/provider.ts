// From a probe point to the modules that it names, and to the finder for its kind of place.
import { lazy } from '../../base/collections';
import { UserError } from '../../base/errors';
import { isGlob } from '../../base/glob';
import { operation } from '../../ctypes/storage';
import { loadedModuleSymbols } from '../../resolve/kernel/running';
import { BindError } from '../../resolve/problem';
import { FileSearch, locateUserModule } from '../../resolve/user/locate';
import { RunningFiles } from '../../resolve/user/running';
import { programOf } from '../../system/process-files';
import { Match, TargetAccess, TargetValue } from '../matches';
import { readAccess } from './access';
import { Owner, codeMatches } from './code';
import { clockMatch, listTracepoints, markMatches, tracepointMatches } from './events';
import { filesMatching, librariesOf } from './files';
import { Point } from './forms';
import type { TargetOptions } from './index';
import { modulesMatching } from './kernel';
import { matchAt } from './match';
import { ProgramSubject } from './program';
import { Subject } from './subject';
import { Subjects } from './subjects';
import { syscallMatch } from './syscalls';

const PROCESS_ID = [operation('PushPid')];

/** The matches in all of them. One that has none is an error only if they all have none. */
function inAny<Item>(items: readonly Item[], what: string, find: (item: Item) => Match[]): Match[] {
  const errors: UserError[] = [];
  const matches = items.flatMap((item) => {
    try {
      return find(item);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      errors.push(error);
      return [];
    }
  });
  if (matches.length > 0) return matches;
  throw errors.at(0) ?? new BindError(`no ${what} matches`);
}

export class PointFinder {
  private readonly subjects: Subjects;
  private readonly tracepoints = lazy(listTracepoints);

  constructor(private readonly options: TargetOptions) {
    this.subjects = new Subjects(options);
  }

  matchesOfAny(points: readonly Point[]): Match[] {
    return inAny(points, 'probe point', (point) => this.matchesOf(point));
  }

  private matchesOf(point: Point): Match[] {
    if (point.has('process')) return this.inPrograms(point);
    const kernel = this.owner(this.subjects.kernel(), point.has('kprobe') ? 'kprobe' : 'kernel');
    if (point.has('_syscall'))
      return [syscallMatch(kernel, point.get('named') as string | undefined, point.has('return'))];
    if (point.has('trace')) return tracepointMatches(kernel, this.subjects, point, this.tracepoints());
    if (point.has('timer') || point.has('perf')) return [clockMatch(kernel, point)];
    const inModule = (name: string): Match[] => {
      const text = `${point.has('kprobe') ? 'kprobe.' : ''}module("${name}")`;
      return codeMatches(this.owner(this.subjects.module(name), text), point);
    };
    if (point.has('module')) return inAny(modulesMatching(String(point.get('module'))), 'loaded module', inModule);
    // A kprobe's function may be in any module that is loaded.
    const holder = point.has('kprobe')
      ? loadedModuleSymbols().find(({ name }) => name === point.get('function'))
      : undefined;
    return inAny([undefined, ...(holder ? [holder.module] : [])], 'function', (name) =>
      name === undefined ? codeMatches(kernel, point) : inModule(name),
    );
  }

  private owner(subject: Subject, text: string, selector?: Match['selector']): Owner {
    return { subject, text, matchAt: (place) => matchAt(this.subjects, { selector, ...place, subject }) };
  }

  private programsOf(named: string | bigint | undefined): string[] {
    if (typeof named === 'string') return isGlob(named) ? filesMatching(named, this.options) : [named];
    if (named === undefined) {
      if (this.options.targetPath !== undefined) return [this.options.targetPath];
      throw new BindError('it does not say which program', 'write process("PATH"), or use -c or -x');
    }
    const file = programOf(Number(named));
    if (file !== undefined) return [file];
    throw new BindError(`there is no process ${named} that you may probe`);
  }

  private inPrograms(point: Point): Match[] {
    const named = point.get('process');
    const selector = typeof named === 'bigint' ? { code: PROCESS_ID, values: [named] } : undefined;
    const library = point.get('library');
    // The files of `process(PID)` are that process's, and a unit is linked by its name alone.
    const ofProcess = selector && { running: new RunningFiles(Number(named)) };
    const search = ofProcess ?? this.options;
    const open = (name: string): ProgramSubject =>
      this.subjects.program(ofProcess ? (locateUserModule(name, ofProcess).path ?? name) : name);
    return inAny(this.programsOf(named), 'file', (file) => {
      const program = open(file);
      const start = selector ? `process(${named})` : `process("${program.module.name}")`;
      const files =
        library === undefined ? [file] : librariesOf(ofProcess ? file : program.module.name, String(library), search);
      return inAny(files, 'library', (each) => {
        const subject = open(each);
        const text = library === undefined ? start : `${start}.library("${subject.module.name}")`;
        const owner = this.owner(subject, text, selector);
        return point.has('mark') ? markMatches(owner, subject, point) : codeMatches(owner, point);
      });
    });
  }
}

export function accessWithoutModule(search: FileSearch): (access: TargetAccess) => TargetValue {
  const unprobed = new Subjects(search);
  return (access) => readAccess(unprobed.rootOf(access), access);
}
