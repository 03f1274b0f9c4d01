// Finds the module that a tool probes: that of `--name`, or else the target's program and then its libraries.
import path from 'node:path';
import { UsageError, isExpected } from '../../support/base/errors';
import { withDownloads } from '../../binary/elf/debuginfod';
import { ScriptPlace, isKernelEvent, scriptString } from '../../lang/perf/to-script';
import { ScriptRequest, withProviders } from '../../lang/stap/build';
import { listPoints } from '../../lang/stap/compile';
import { librariesOf } from '../../lang/stap/points/files';
import { ProbedProgram } from '../../lang/stap/points/program';
import { LocatedModule } from '../../link/resolve/interface';
import { knownLibraries, wordBitsOf } from '../../link/resolve/libraries';
import { moduleNamed } from '../../link/resolve/locate';

/** The loader has private copies of some functions of libc. */
const isLoader = (file: string): boolean => /^ld[-.]/.test(path.basename(file));

/** The libraries that a command of ours will load first. Like the loader, this passes over those that are not there. */
function preloaded(): string[] {
  const names = process.env.LD_PRELOAD?.split(/[: ]/).filter(Boolean) ?? [];
  const located = (name: string): string | undefined =>
    name.includes('/') ? path.resolve(name) : knownLibraries('/').find((each) => each.name === name)?.path;
  return names.flatMap((name) => located(name) ?? []).filter((file) => wordBitsOf(file, '/'));
}

export class Modules {
  /** That of `--name`. */
  readonly named?: LocatedModule;
  readonly isKernel: boolean;

  /** `request` is that of the run, with no script yet. */
  constructor(
    private readonly name: string | undefined,
    readonly request: ScriptRequest,
  ) {
    this.named = name === undefined ? undefined : moduleNamed(name, request.running);
    this.isKernel = this.named !== undefined && this.named.type !== 'user';
  }

  /** The start of a probe point for each module that may be meant, the likeliest first. */
  candidates(): string[] {
    const { name } = this;
    if (this.isKernel) return [name === 'kernel' ? name : `module(${scriptString(String(name))})`];
    return this.files().map((file) => `process(${scriptString(file)})`);
  }

  /** The programs and libraries that may be meant, the likeliest first. */
  files(): string[] {
    return this.name === undefined ? this.filesOfTarget() : [this.name];
  }

  /** The target's program and then its libraries; none if there is no target. */
  filesOfTarget(): string[] {
    const { targetPath } = this.request;
    return targetPath === undefined ? [] : [targetPath, ...this.libraries(targetPath)];
  }

  /** The probe point in the first module that has the place. If none has, the compiler will say so of the first. */
  pointOf({ suffix }: Pick<ScriptPlace, 'suffix'>): string {
    if (isKernelEvent({ suffix })) {
      if (this.name === undefined || this.isKernel) return suffix;
      throw new UsageError('tracepoints and system calls belong to the kernel; give --name kernel');
    }
    if (this.isKernel && suffix.startsWith('provider('))
      throw new UsageError('a USDT probe belongs to a program or a library; give that as --name');
    const inProgram = `process(${scriptString(this.request.targetPath ?? '')}).${suffix}`;
    // It takes longer to list the libraries than to search a small program.
    if (this.name === undefined && this.has(inProgram)) return inProgram;
    const points = this.candidates().map((module) => `${module}.${suffix}`);
    const files = this.files();
    // An IFUNC ends the search, and the compiler explains it. Otherwise `strlen` would be the loader's private copy.
    const holder = points.find((point, index) => index > 0 && (this.has(point) || this.hasIfunc(files[index], suffix)));
    return holder ?? points[0];
  }

  private hasIfunc(file: string, suffix: string): boolean {
    const name = /^function\("(\w+)"\)/.exec(suffix)?.[1];
    if (name === undefined) return false;
    try {
      const { symbols } = new ProbedProgram(file, this.request).context.module;
      return symbols.named(name).some(({ kind }) => kind === 'ifunc');
    } catch (error) {
      // The search passes over a library that cannot be read.
      if (isExpected(error)) return false;
      throw error;
    }
  }

  /** The point has places, and none of them has a source line. */
  lacksDebugInfo(point: string): boolean {
    const places = this.list(point, false);
    return places.length > 0 && !places.some((place) => /@.*:\d+"\)/.test(place));
  }

  has(point: string): boolean {
    return this.list(point, false).length > 0;
  }

  /** False if no debug information names a variable there. */
  hasVariables(point: string): boolean {
    return this.list(point, true).some((line) => / \$(?!return:)\w+:/.test(line));
  }

  private list(point: string, withVariables: boolean): string[] {
    return withDownloads(() => listPoints(point, withProviders(this.request), withVariables));
  }

  private libraries(program: string): string[] {
    const files = [...(this.request.running ? [] : preloaded()), ...librariesOf(program, '*', this.request)];
    const loaded = this.request.running?.names().filter((each) => each !== program) ?? [];
    return [...new Set([...files, ...loaded])].sort((a, b) => Number(isLoader(a)) - Number(isLoader(b)));
  }
}
