// Gives the frames of a log their names and lines, from files of the very same build and from no others.
import { UserError } from '../../support/base/errors';
import { SourceLine } from '../../binary/dwarf/unit';
import { debugFileOfBuild, findDebugFile, firstOfBuild } from '../../binary/elf/debug-file';
import { fetchDebugFile, withDownloads } from '../../binary/elf/debuginfod';
import { demangle } from '../../binary/elf/demangle';
import { ElfFile, tryElf } from '../../binary/elf/file';
import { Problem, causesOf, firstFound } from '../../binary/elf/found';
import { miniDebugInfoProblem } from '../../binary/elf/symbols';
import { FrameFile } from '../record/backtrace';
import { linksTo, nameOfMapping } from '../../support/system/process-files';
import { mappingsOf, processIds } from '../../support/system/processes';
import { Build, Names, NoLinesError, namesIn } from './build';
import { BoundedCache } from './cache';
import { GivenFiles } from './given-files';
import { identify, ifReadable, withUntrustedFile } from './untrusted';

const LONGEST_SYMBOLS = 512 << 20;
const MOST_WARNINGS = 20;
const MOST_SYMBOLS = 1 << 21;
/** A build may hold open descriptors, so each weighs enough that the cache keeps at most 128. */
const FILE_WEIGHT = MOST_SYMBOLS >> 7;

export interface InlinedFrame extends Partial<SourceLine> {
  readonly symbol: string;
}

interface Named {
  readonly symbol: string;
  readonly offset: bigint;
  readonly size: bigint;
  readonly source?: SourceLine;
  readonly inlined?: readonly InlinedFrame[];
}

/** What was found of a build, and why there is no more. */
interface Gathered {
  readonly names: readonly Names[];
  readonly problems: readonly Problem[];
  readonly usesGiven?: boolean;
}

function namesOfFiles(files: readonly (string | undefined)[]): Names[] {
  return files.flatMap((file) => (file === undefined ? undefined : ifReadable(() => tryElf(file, namesIn))) ?? []);
}

function namesAtPath(logged: string, buildId: string, given: GivenFiles): Gathered | undefined {
  const named = Buffer.from(logged, 'latin1').toString();
  const read = (file: ElfFile): Gathered | undefined => {
    if (identify(file) !== buildId) return undefined;
    file.allowance = LONGEST_SYMBOLS;
    const vouched = given.madeFrom(file);
    const isDescribed = vouched.length > 0 || given.describes(buildId);
    const found = isDescribed ? undefined : ifReadable(() => findDebugFile(file, '/', named));
    const own = { ...namesIn(file), path: named };
    const cause = miniDebugInfoProblem(file)?.replace(file.path, () => named);
    const problems = [...(cause ? [{ cause }] : []), ...(found?.problems ?? [])];
    return { names: [own, ...namesOfFiles([...vouched, found?.path])], problems, usesGiven: vouched.length > 0 };
  };
  return withUntrustedFile(logged, () => true, read);
}

/** A file in a container, or one that was replaced, can be reached only through a process that still maps it. */
function namesInRunning(file: FrameFile, given: GivenFiles): Gathered | undefined {
  const name = nameOfMapping(file);
  for (const pid of processIds()) {
    const mapping = mappingsOf(pid).find((each) => each.executable && nameOfMapping(each) === name);
    for (const link of mapping ? linksTo(pid, mapping) : []) {
      const gathered = namesAtPath(link, file.buildId, given);
      if (gathered) return gathered;
    }
  }
  return undefined;
}

/** For a build whose program is not on this machine. */
function namesById({ path, buildId }: FrameFile, given: GivenFiles): Gathered {
  const differenceOf = (other: ElfFile): string | undefined =>
    identify(other) === buildId ? undefined : `its build-id is not ${buildId}`;
  const found = firstFound([
    () => firstOfBuild([debugFileOfBuild(buildId)], differenceOf),
    () => (given.describes(buildId) ? { problems: [] } : fetchDebugFile(buildId, path)),
  ]);
  return { names: namesOfFiles([found.path]), problems: found.problems };
}

export class Symbolizer {
  private readonly given: GivenFiles;
  private readonly builds = new BoundedCache<string, Build>(
    MOST_SYMBOLS,
    ({ index }) => index.all.length + FILE_WEIGHT,
    (build) => build.close(),
  );
  private readonly known = new BoundedCache<string, Named | false>(1 << 16);
  private wasGivenUsed = false;
  private wasAsked = false;
  private readonly problems = new Set<string>();
  /** The ends of the build-ids that `fileEndingWith` did not know. */
  private readonly unknownIds = new Set<string>();
  private readonly knownFiles: FrameFile[] = [];

  /**
   * `withLines` is not for the daemon: it must not run libdw on files that a probed process chose, nor wait for
   * debuginfod.
   */
  constructor(private readonly options: { readonly symbolFile?: string; readonly withLines?: boolean } = {}) {
    this.given = new GivenFiles(options.symbolFile);
  }

  /** Covers all the frames that have been named so far. */
  get warnings(): string[] {
    const { symbolFile } = this.options;
    const builds = [...this.given.builds.keys()].slice(0, 3).join(', ');
    const isWasted = !this.given.isEmpty && this.wasAsked && !this.wasGivenUsed;
    const wasted = builds
      ? `no frame is in the build that ${symbolFile} describes, ${builds}`
      : `${symbolFile} has no build-id, and fits no program that is here; give --sym a directory with both`;
    const unknown = [...this.unknownIds].map(
      (idEnd) => `the output has addresses in the build whose id ends with ${idEnd}; name its file with --sym`,
    );
    return [...(isWasted ? [wasted] : []), ...unknown, ...this.problems];
  }

  /** Adds files that `fileEndingWith` may give. */
  introduce(files: readonly FrameFile[]): void {
    this.knownFiles.push(...files);
  }

  /** A script's output has only the end of a build-id, and no path. */
  fileEndingWith(idEnd: string): FrameFile | undefined {
    const known = this.knownFiles.find(({ buildId }) => buildId.endsWith(idEnd));
    if (known) return known;
    for (const [buildId, [file]] of this.given.builds) {
      if (buildId.endsWith(idEnd)) return { buildId, path: Buffer.from(file).toString('latin1') };
    }
    this.wasAsked = true;
    if (this.unknownIds.size < MOST_WARNINGS) this.unknownIds.add(idEnd);
    return undefined;
  }

  /** Use it at once: it is closed when the cache needs its room. */
  buildOf(file: FrameFile): Build {
    return this.builds.get(`${file.buildId} ${file.path}`, () => this.read(file));
  }

  name(file: FrameFile, offset: bigint, isReturn: boolean): Named | undefined {
    if (file.buildId === '') return undefined;
    const key = `${file.buildId} ${file.path}`;
    const find = (): Named | false => {
      const build = this.buildOf(file);
      const inside = isReturn ? offset - 1n : offset;
      const symbol = build.holding(inside);
      if (!symbol) return false;
      const { withLines } = this.options;
      const calls = build.goCallsAt(inside);
      const own = calls.pop();
      const source = withLines ? (own ? { file: own.file, line: own.line } : this.lineAt(build, inside)) : undefined;
      const inlined = calls.length > 0 ? calls.map((call) => (withLines ? call : { symbol: call.symbol })) : undefined;
      const { name, address, size } = symbol;
      return { symbol: demangle(name) ?? name, offset: offset - address, size, source, inlined };
    };
    const make = this.options.withLines ? (): Named | false => withDownloads(find) : find;
    return this.known.get(`${offset} ${isReturn} ${key}`, make) || undefined;
  }

  private lineAt(build: Build, address: bigint): SourceLine | undefined {
    try {
      return build.lineAt(address);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      if (!(error instanceof NoLinesError)) this.warn(`lines are missing: ${error.message}`);
      return undefined;
    }
  }

  private read(file: FrameFile): Build {
    const { given } = this;
    const named = namesOfFiles(given.filesOf(file.buildId));
    const { names, problems, usesGiven } =
      namesAtPath(file.path, file.buildId, given) ?? namesInRunning(file, given) ?? namesById(file, given);
    this.wasAsked = true;
    this.wasGivenUsed ||= named.length > 0 || usesGiven === true;
    const causes = causesOf(named.length + names.length === 0 ? problems : problems.filter(({ isUsual }) => !isUsual));
    if (causes) this.warn(`names in ${Buffer.from(file.path, 'latin1').toString()} may be missing: ${causes}`);
    return new Build([...named, ...names]);
  }

  private warn(message: string): void {
    if (this.problems.size < MOST_WARNINGS) this.problems.add(message);
  }
}
