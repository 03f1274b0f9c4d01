// Finds and opens a module's debug information, or says how to get it.
import { spawnSync } from 'node:child_process';
import path from 'node:path';
import { lazy } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { resolvedPath, stagedPath } from '../../../support/base/paths';
import { NoLibdwError } from '../../../binary/dwarf/addon';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { linkSplitUnits } from '../../../binary/dwarf/split-files';
import { debugFileOfBuild, firstOfBuild, hasDwarf, whereInstalled } from '../../../binary/elf/debug-file';
import { fetchDebugFile } from '../../../binary/elf/debuginfod';
import { ElfFile, FileType, tryElf, withElf } from '../../../binary/elf/file';
import { Found, Problem, causesOf, firstFound } from '../../../binary/elf/found';
import { buildIdOf } from '../../../binary/elf/notes';
import { debugLinkOf } from '../../../binary/elf/same-build';
import { BindError } from '../problem';

/** The Debian package that owns the file. Its list may spell the path with or without /usr. */
function packageOf(file: string): string | undefined {
  const real = resolvedPath(file);
  const spellings = [real, real.replace(/^\/usr\//, '/')].map((each) => each.replace(/[*?[\\]/g, '\\$&'));
  const { stdout } = spawnSync('dpkg-query', ['--search', ...spellings], { encoding: 'utf8' });
  return /^([a-z0-9][a-z0-9+.-]+)(?::\w+)?[:,] /m.exec(stdout ?? '')?.[1];
}

/** `problems` are those of the search for its debug file. */
export function missingDebugInformation(file: ElfFile, problems: readonly Problem[]): BindError {
  const owner = packageOf(file.path);
  const link = owner === undefined ? debugLinkOf(file) : undefined;
  const absent =
    link && problems.every(({ isUsual }) => isUsual) ? [{ cause: `its debug file ${link.name} is missing` }] : [];
  const causes = causesOf([...absent, ...problems]);
  const hasOwnName = owner !== undefined && /^(libc6|linux-image-.*)$/.test(owner);
  const remedy =
    owner === undefined
      ? `${causes ? '' : 'build it with -g, '}install its debug package (on Debian, PACKAGE-dbgsym)`
      : `install the package ${hasOwnName ? `${owner}-dbg` : `${owner}-dbgsym from the debian-debug archive`}`;
  return new BindError(
    `${file.path} has no debug information${causes && `: ${causes}`}`,
    `${remedy}, or name its debug file with --sym`,
  );
}

export interface DebugCandidates {
  /** The ELF file with the code; absent for a running kernel that has none at hand. */
  readonly code?: string;
  /** Files of the same build that may hold its debug information, best first. */
  readonly others: readonly (string | undefined)[];
  readonly root?: string;
  /** A search that is too dear for a caller that can do without. */
  fetch?(): Found;
  /** `problems` are those of `fetch`. */
  missing(problems: readonly Problem[]): UserError;
}

function findSupplement(debug: string, root: string, name: string, buildId: string): string {
  const { roots } = whereInstalled(debug, root);
  const named = path.isAbsolute(name) ? roots.map((tree) => stagedPath(name, tree)) : [];
  const beside = path.resolve(path.dirname(resolvedPath(debug)), name);
  const candidates = [...named, beside, ...roots.map((tree) => debugFileOfBuild(buildId, tree))];
  const differenceOf = (other: ElfFile): string | undefined =>
    buildIdOf(other) === buildId ? undefined : `its build-id is not ${buildId}`;
  const found = firstFound([() => firstOfBuild(candidates, differenceOf), () => fetchDebugFile(buildId, name)]);
  if (found.path !== undefined) return found.path;
  const causes = causesOf(found.problems);
  throw new UserError(
    `${debug} keeps part of its debug information in ${name}, which is missing${causes && `: ${causes}`}`,
  );
}

function open({ code, others, root = '/' }: DebugCandidates): DebugInfo | undefined {
  const files = [code, ...others].filter((each) => each !== undefined);
  const debug = files.find((each) => tryElf(each, hasDwarf));
  if (debug === undefined) return undefined;
  const { wordBits, type, buildId } = withElf(debug, (file) => ({ ...file, buildId: buildIdOf(file) }));
  return new DebugInfo({
    debug,
    code: code ?? debug,
    wordBits,
    buildId,
    relocatable: type === FileType.Relocatable,
    findSupplement: (name, id) => findSupplement(debug, root, name, id),
    linkSplitUnits: (reader) => linkSplitUnits(reader, files, root),
  });
}

/** Why there is no debug information. The hint may run dpkg-query, so the error is made only when it is thrown. */
interface Failure {
  error(): UserError;
  /** It is there, but cannot be read. */
  readonly isBroken?: boolean;
  /** `fetch` has not been tried. */
  readonly mayImprove?: boolean;
}

function attempt(candidates: DebugCandidates, mayFetch: boolean): DebugInfo | Failure {
  try {
    const atHand = open(candidates);
    if (atHand) return atHand;
    const found = mayFetch ? candidates.fetch?.() : undefined;
    const fetched = found?.path === undefined ? undefined : open({ ...candidates, others: [found.path] });
    const mayImprove = !mayFetch && candidates.fetch !== undefined;
    return fetched ?? { error: lazy(() => candidates.missing(found?.problems ?? [])), mayImprove };
  } catch (error) {
    if (error instanceof UserError) return { error: () => error, isBroken: !(error instanceof NoLibdwError) };
    throw error;
  }
}

/** A module's debug information, which is looked for when it is first needed. */
export class DebugSource {
  private outcome?: DebugInfo | Failure;

  constructor(private readonly candidates: () => DebugCandidates) {}

  private find(mayFetch: boolean): DebugInfo | Failure {
    const { outcome } = this;
    const isSettled = outcome && ('error' in outcome ? !(mayFetch && outcome.mayImprove) : true);
    return isSettled ? outcome : (this.outcome = attempt(this.candidates(), mayFetch));
  }

  /** Undefined if there is no debug information, for callers that can do without. */
  ifAtHand(): DebugInfo | undefined {
    const outcome = this.find(false);
    return 'error' in outcome ? undefined : outcome;
  }

  /** As `ifAtHand`, for callers that will fail without it, but have a better error than `required`. */
  ifObtainable(): DebugInfo | undefined {
    const outcome = this.find(true);
    return 'error' in outcome ? undefined : outcome;
  }

  required(): DebugInfo {
    const outcome = this.find(true);
    if ('error' in outcome) throw outcome.error();
    return outcome;
  }

  /** Why debug information that has been asked for, and is there, cannot be read in whole. */
  get problem(): string | undefined {
    const { outcome } = this;
    if (!outcome || !('error' in outcome)) return outcome?.problem;
    return outcome.isBroken ? outcome.error().message : undefined;
  }

  /** Why there is no debug information, or why a part of it cannot be read. Slow, so only for an error's hint. */
  whyIncomplete(): string | undefined {
    const outcome = this.find(false);
    return 'error' in outcome ? outcome.error().message : outcome.whyIncomplete();
  }

  close(): void {
    if (this.outcome && !('error' in this.outcome)) this.outcome.close();
  }
}
