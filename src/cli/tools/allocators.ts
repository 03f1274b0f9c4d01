// Finds the functions that allocate and free memory, in whichever files supply them.
import path from 'node:path';
import { remembered } from '../../support/base/collections';
import { Decoded } from '../../arch/x86/decode';
import { SiteRole } from '../../model/program/binding';
import { Body, endOf } from '../../link/resolve/user/body';
import { returnPlace } from '../../link/resolve/user/return';
import { JUMP_SIZE } from '../../link/resolve/user/stretches';
import { ScriptRequest } from '../../lang/stap/build';
import { ProbedProgram } from '../../lang/stap/points/program';

/** The mangled names of an operator, with each of these parameter lists. `#` stands for size_t, of either width. */
function operators(names: readonly string[], parameters: readonly string[]): string[] {
  const spelled = names.flatMap((name) => parameters.map((list) => name + list));
  return [...new Set(spelled.flatMap((name) => ['m', 'j'].map((size) => name.replace('#', size))))];
}

const [ALIGNED, NO_THROW] = ['St11align_val_t', 'RKSt9nothrow_t'];
const VARIANTS = ['', NO_THROW, ALIGNED, ALIGNED + NO_THROW];
const NEW = operators(['_Znw#', '_Zna#'], VARIANTS);
const DELETE = operators(['_ZdlPv', '_ZdaPv'], [...VARIANTS, '#', `#${ALIGNED}`]);

/** Each group is named after a function whose arguments it shares. */
const GROUPS = {
  malloc: ['malloc', 'valloc', 'pvalloc', 'mallocx', ...NEW],
  calloc: ['calloc'],
  memalign: ['memalign', 'aligned_alloc'],
  posix_memalign: ['posix_memalign'],
  realloc: ['realloc', 'rallocx'],
  reallocarray: ['reallocarray'],
  xallocx: ['xallocx'],
  free: ['free', 'free_sized', 'free_aligned_sized', 'dallocx', 'sdallocx', ...DELETE],
  exec: ['execve', 'execveat', 'fexecve'],
} as const;

export type Group = keyof typeof GROUPS;

/** A program that has jemalloc linked in, as redis and Rust's do, calls it by such names. */
const PREFIXES = ['', 'je_', '_rjem_'];

/** The loader's own malloc serves only its start. The C++ runtimes' operators only call malloc and free. */
const PASSED_OVER = /^(ld-linux|libstdc\+\+\.|libc\+\+(abi)?\.)/;

/** Where a function ends, for one whose return probe would miss calls or take no jump. */
interface Exits {
  readonly returns: readonly bigint[];
  /** Its jumps to memset, which take the block as their first argument. */
  readonly clears: readonly bigint[];
}

export interface Supplied {
  readonly file: string;
  readonly group: Group;
  readonly name: string;
  readonly address: bigint;
  readonly exits?: Exits;
}

class Supplier {
  private readonly program: ProbedProgram;

  constructor(
    private readonly file: string,
    request: ScriptRequest,
  ) {
    this.program = new ProbedProgram(file, request);
  }

  functions(): Supplied[] {
    const byAddress = new Map<bigint, Supplied>();
    for (const group of Object.keys(GROUPS) as Group[]) {
      for (const name of PREFIXES.flatMap((prefix) => GROUPS[group].map((each) => prefix + each))) {
        for (const { address } of this.program.functions(name))
          remembered(byAddress, address, () => ({ file: this.file, group, name, address }));
      }
    }
    // glibc's reallocarray ends with a jump to realloc. That may be in another file, where its return would be missed.
    const onlyForwards = ({ group, address }: Supplied): boolean =>
      byAddress.get(this.firstJumpOf(address) ?? -1n)?.group === group ||
      address === this.addressOf('__libc_reallocarray');
    return [...byAddress.values()]
      .filter((each) => !onlyForwards(each))
      .map((each) => ({ ...each, exits: this.exitsOf(each) }));
  }

  private addressOf(name: string): bigint | undefined {
    return this.program.functions(name).at(0)?.address;
  }

  private firstJumpOf(address: bigint): bigint | undefined {
    const { module } = this.program.context;
    const first = Body.at(module, address)?.instructionAt(module.pastEndBranch(address));
    return first?.flow === 'jump' ? first.target : undefined;
  }

  private exitsOf({ name, address }: Supplied): Exits | undefined {
    const isGlibcCalloc = address === this.addressOf('__libc_calloc');
    const isJemallocNew = NEW.includes(name) && name.endsWith(NO_THROW) && this.addressOf('mallocx') !== undefined;
    if (this.program.types.wordBits !== 64 || !(isGlibcCalloc || isJemallocNew)) return undefined;
    const { sites } = returnPlace({ ...this.program.context, savesAtEntry: true }, name, address);
    const having = (...roles: readonly SiteRole[]): bigint[] =>
      sites.filter(({ role }) => roles.includes(role)).map((site) => site.address);
    const returns = having('return', 'sharedReturn');
    if (returns.length === 0) return undefined;
    // A return from memset could be seen only in the caller, and callers in system libraries are not watched.
    if (isGlibcCalloc) return { returns, clears: having('escape') };
    // jemalloc returns like this only after it has run out of memory and tried again, by malloc.
    return { returns: returns.filter((each) => !this.leavesNoRoomForJump(each)), clears: [] };
  }

  private leavesNoRoomForJump(ret: bigint): boolean {
    const isJustBefore = (call: Decoded): boolean => call.address < ret && ret + 1n - endOf(call) < JUMP_SIZE;
    const instructions = Body.at(this.program.context.module, ret)?.instructions ?? [];
    return instructions.some((each) => each.flow === 'call' && isJustBefore(each));
  }
}

export function findAllocators(files: readonly string[], request: ScriptRequest): Supplied[] {
  return files
    .filter((file) => !PASSED_OVER.test(path.basename(file)))
    .flatMap((file) => new Supplier(file, request).functions());
}
