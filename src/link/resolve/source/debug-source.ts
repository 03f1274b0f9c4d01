// Finds and opens a module's debug information, or says how to get it.
import { spawnSync } from 'node:child_process';
import path from 'node:path';
import { lazy } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { resolvedPath, stagedPath } from '../../../support/base/paths';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { debugFileOfBuild, whereInstalled } from '../../../binary/elf/debug-file';
import { ElfFile, FileType, SectionType, isElf, tryElf, withElf } from '../../../binary/elf/file';
import { buildIdOf } from '../../../binary/elf/notes';
import { BindError } from '../problem';

function hasDwarf(file: ElfFile): boolean {
  return file.sections.some(({ name, type }) => /^\.z?debug_info$/.test(name) && type !== SectionType.NoBits);
}

/** The Debian package that owns the file. Its list may spell the path with or without /usr. */
function packageOf(file: string): string | undefined {
  const real = resolvedPath(file);
  const spellings = [real, real.replace(/^\/usr\//, '/')].map((each) => each.replace(/[*?[\\]/g, '\\$&'));
  const { stdout } = spawnSync('dpkg-query', ['--search', ...spellings], { encoding: 'utf8' });
  return /^([a-z0-9][a-z0-9+.-]+)(?::\w+)?[:,] /m.exec(stdout ?? '')?.[1];
}

export function missingDebugInformation(file: string): BindError {
  const owner = packageOf(file);
  const hasOwnName = owner !== undefined && /^(libc6|linux-image-.*)$/.test(owner);
  const remedy =
    owner === undefined
      ? 'build it with -g, install its debug package (on Debian, PACKAGE-dbgsym)'
      : `install the package ${hasOwnName ? `${owner}-dbg` : `${owner}-dbgsym from the debian-debug archive`}`;
  return new BindError(`${file} has no debug information`, `${remedy}, or name its debug file with --sym`);
}

export interface DebugCandidates {
  /** The ELF file with the code; absent for a running kernel that has none at hand. */
  readonly code?: string;
  /** Files of the same build that may hold its debug information, best first. */
  readonly others: readonly (string | undefined)[];
  readonly root?: string;
  missing(): UserError;
}

function open({ code, others, root = '/' }: DebugCandidates): DebugInfo | undefined {
  const debug = [code, ...others].find((each) => each !== undefined && tryElf(each, hasDwarf));
  if (debug === undefined) return undefined;
  const findSupplement = (name: string, buildId: string): string | undefined => {
    const { roots } = whereInstalled(debug, root);
    const named = path.isAbsolute(name) ? roots.map((tree) => stagedPath(name, tree)) : [];
    const beside = path.resolve(path.dirname(resolvedPath(debug)), name);
    const candidates = [...named, beside, ...roots.map((tree) => debugFileOfBuild(buildId, tree))];
    return candidates.find((each) => isElf(each) && tryElf(each, buildIdOf) === buildId);
  };
  const { wordBits, type } = withElf(debug, (file) => file);
  const relocatable = type === FileType.Relocatable;
  return new DebugInfo({ debug, code: code ?? debug, wordBits, relocatable, findSupplement });
}

/** A module's debug information, which is looked for when it is first needed. */
export class DebugSource {
  private outcome?: DebugInfo | (() => UserError);

  constructor(private readonly candidates: () => DebugCandidates) {}

  private attempt(): DebugInfo | (() => UserError) {
    const candidates = this.candidates();
    try {
      // The error's hint runs dpkg-query, so the error is made only when it is thrown.
      return open(candidates) ?? lazy(candidates.missing);
    } catch (error) {
      if (error instanceof UserError) return () => error;
      throw error;
    }
  }

  /** Undefined if there is no debug information, for callers that can do without. */
  ifAtHand(): DebugInfo | undefined {
    this.outcome ??= this.attempt();
    return typeof this.outcome === 'object' ? this.outcome : undefined;
  }

  required(): DebugInfo {
    this.outcome ??= this.attempt();
    if (typeof this.outcome === 'object') return this.outcome;
    throw this.outcome();
  }

  close(): void {
    if (typeof this.outcome === 'object') this.outcome.close();
  }
}
