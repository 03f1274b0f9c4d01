// Follows the C library's tables from the thread pointer to a module's thread-local block, as `__tls_get_addr` does,
// but allocates nothing. See docs/internals/thread-local.md.
import { remembered } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { pushRegister } from '../../../binary/ctypes/storage';
import { Logic, Term, add, binary, constant, load, offset, sharing, subtract, unary } from '../../../binary/dwarf/term';
import { Tag } from '../../../binary/elf/dynamic';
import { ElfFile, withElf } from '../../../binary/elf/file';
import { dynamicSymbols } from '../../../binary/elf/symbols';
import { ThreadLocalFault } from '../../../model/program/machine';
import { knownLibraries, neededBy, wordBitsOf } from '../libraries';
import { pathToRead, rootOfSearch } from './locate';
import { UserModule } from './module';

type Share = (term: Term) => Term;

const GLIBC = 'libc.so.6';
const MUSL = /^(libc\.so$|libc\.musl-|ld-musl-)/;
/** A function of glibc whose address the start-up code of every library has in its offset table. */
const ANCHOR = '__cxa_finalize';
/** glibc lists the modules in a chain of arrays. Each has room for 62 that `dlopen` loads. */
const MODULE_ARRAYS = 4;
/** A descriptor has a distance below the thread pointer, of less than this many bits, or else a pointer. */
const DISTANCE_BITS = 26;

/** What glibc publishes for debuggers, from 2.34 on. */
interface GlibcLayout {
  /** From ANCHOR to the pointer to the loader's state. */
  readonly toLoader: bigint;
  /** Offsets: of the list of modules in that state, and of a module's id in its `link_map`. */
  readonly modules: number;
  readonly moduleId: number;
}

function readLayout(libc: ElfFile): GlibcLayout | undefined {
  const symbols = dynamicSymbols(libc).filter(({ definition }) => definition === 'section');
  const [anchor, loader, modules, moduleId] = [
    ANCHOR,
    '__nptl_rtld_global',
    '_thread_db_rtld_global__dl_tls_dtv_slotinfo_list',
    '_thread_db_link_map_l_tls_modid',
  ].map((wanted) => symbols.find(({ name }) => name === wanted)?.address);
  if (anchor === undefined || loader === undefined || modules === undefined || moduleId === undefined) return undefined;
  // A field is described by its bits, its count and its offset.
  const offsetOf = (field: bigint): number => libc.parsing('fields', () => libc.bytesAt(field, 12).readUInt32LE(8));
  return { toLoader: loader - anchor, modules: offsetOf(modules), moduleId: offsetOf(moduleId) };
}

function findLayout({ file, options }: UserModule): GlibcLayout | undefined {
  const root = rootOfSearch(options);
  const fits = ({ name, path }: { name: string; path: string }): boolean =>
    name === GLIBC && wordBitsOf(path, root) === file.wordBits;
  try {
    const libc = neededBy(file.path, file.path, root).get(GLIBC) ?? knownLibraries(root).find(fits)?.path;
    return libc === undefined ? undefined : withElf(pathToRead(libc, options), readLayout);
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

const knownLayouts = new WeakMap<UserModule, GlibcLayout | undefined>();

const both = (a: Term, b: Term): Term => binary('And', a, b);
const times = (a: Term, b: Term): Term => binary('Mul', a, b);
const linked = (value: bigint): Term => ({ kind: 'address', value });

/**
 * Each public method gives a whole term. A term cannot branch, so a read that must not happen is turned to the thread
 * pointer, which is always readable, and a fault is raised by reading an address that never is.
 */
export class ThreadBlocks {
  private readonly logic: Logic;
  private readonly word: number;
  private readonly isMusl: boolean;

  constructor(private readonly module: UserModule) {
    this.logic = new Logic(module.file.wordBits);
    this.word = module.file.wordBits / 8;
    this.isMusl = module
      .dynamic()
      .texts(Tag.Needed)
      .some((name) => MUSL.test(name));
  }

  /** The first word of the segment points to itself. Reading it faults in a program that has not set one up yet. */
  threadPointer(): Term {
    const base = pushRegister(this.word === 8 ? 'fs_base' : 'gs_base');
    return this.wordAt({ kind: 'computed', operands: [], code: [base] });
  }

  /** For the initial-exec model. */
  byDistance(slot: bigint): Term {
    return add(this.threadPointer(), this.wordAt(linked(slot)));
  }

  /** A descriptor's second word is a distance, or points to a module's id, an offset and a generation. */
  byDescriptor(slot: bigint): Term {
    const { logic } = this;
    return sharing((share) => {
      const thread = share(this.threadPointer());
      const argument = share(this.wordAt(linked(slot), 1));
      const isDynamic = share(logic.isNotZero(unary('ShrN', unary('Neg', argument), DISTANCE_BITS)));
      const details = share(logic.choose(isDynamic, argument, thread));
      const vector = share(this.wordAt(thread, 1));
      const id = share(times(isDynamic, this.wordAt(details)));
      const { block, isAllocated } = this.entryOf(vector, id, share);
      const isCurrent = this.isMusl ? constant(1) : this.isAtLeast(this.wordAt(vector), this.wordAt(details, 2));
      const isThere = binary('Or', logic.not(isDynamic), both(isAllocated, isCurrent));
      share(this.demand(isThere, ThreadLocalFault.unallocated, thread));
      return logic.choose(isDynamic, add(block, this.wordAt(details, 1)), add(thread, argument));
    });
  }

  /**
   * For the dynamic models, whose slot has a module's id and then a variable's offset. `ownBlock` is for a slot that
   * may have the id of another module, which is then a fault.
   */
  byModule(slot: bigint, wanted: 'variable' | 'block' | 'ownBlock'): Term {
    return sharing((share) => {
      const thread = share(this.threadPointer());
      const vector = share(this.wordAt(thread, 1));
      const id = share(this.wordAt(linked(slot)));
      const { block, isAllocated } = this.entryOf(vector, id, share);
      share(this.demand(isAllocated, ThreadLocalFault.unallocated, thread));
      if (!this.isMusl || wanted === 'ownBlock') this.checkOwner({ thread, vector, id }, wanted === 'ownBlock', share);
      return wanted === 'variable' ? add(block, this.wordAt(linked(slot), 1)) : block;
    });
  }

  private wordAt(address: Term, index = 0): Term {
    return load(offset(address, index * this.word), this.word);
  }

  /** For counts, which have no top bit. */
  private isAtLeast(a: Term, b: Term): Term {
    return this.logic.not(unary('ShrN', subtract(a, b), this.word * 8 - 1));
  }

  private isSame(a: Term, b: Term): Term {
    return this.logic.not(this.logic.isNotZero(subtract(a, b)));
  }

  private demand(truth: Term, fault: number, thread: Term): Term {
    return load(this.logic.choose(truth, thread, constant(fault)), 1);
  }

  /** The entry in the thread's vector of blocks. glibc's has two words, and its length lies before the first. */
  private entryOf(vector: Term, id: Term, share: Share): { block: Term; isAllocated: Term } {
    const words = this.isMusl ? 1 : 2;
    const isListed = share(this.isAtLeast(this.wordAt(vector, this.isMusl ? 0 : -words), id));
    const block = share(this.wordAt(add(vector, times(times(isListed, id), constant(words * this.word)))));
    // 0 and -1 both stand for no block.
    return { block, isAllocated: both(isListed, this.logic.isNotZero(unary('ShrN', offset(block, 1), 1))) };
  }

  /**
   * After `dlclose` another library gets the id, and a thread keeps the old block until it next asks for one. So its
   * vector must be of the module's generation or a later one. Generation 1 has only modules that are never unloaded.
   */
  private checkOwner(
    { thread, vector, id }: Record<'thread' | 'vector' | 'id', Term>,
    mustBeOwn: boolean,
    share: Share,
  ): void {
    const { logic, module } = this;
    const generation = share(this.wordAt(vector));
    const isInDoubt = mustBeOwn ? constant(1) : share(logic.isNotZero(unary('ShrN', generation, 1)));
    const ifInDoubt = (truth: Term): Term => binary('Or', logic.not(isInDoubt), truth);
    const anchor = this.isMusl ? undefined : module.offsetTable().imported.get(ANCHOR);
    const layout = anchor === undefined ? undefined : remembered(knownLayouts, module, () => findLayout(module));
    if (anchor === undefined || !layout) {
      share(this.demand(logic.not(isInDoubt), ThreadLocalFault.unknown, thread));
      return;
    }
    const read = (address: Term): Term => share(this.wordAt(logic.choose(isInDoubt, address, thread)));
    const loader = read(offset(this.wordAt(linked(anchor)), layout.toLoader));
    // An array has its length, the next array, and then a generation and a `link_map` for each module.
    let [array, index] = [read(offset(loader, layout.modules)), id];
    for (let passed = 1; passed < MODULE_ARRAYS; passed++) {
      const length = read(array);
      const isBeyond = share(this.isAtLeast(index, length));
      array = share(logic.choose(isBeyond, read(offset(array, this.word)), array));
      index = share(subtract(index, times(isBeyond, length)));
    }
    const entry = share(add(array, times(offset(index, 1), constant(2 * this.word))));
    const linkMap = read(offset(entry, this.word));
    // The process may have another build of glibc than the layout is from, so what was found must prove itself.
    const isFound = mustBeOwn
      ? both(this.isSame(read(linkMap), linked(0n)), this.isSame(read(offset(linkMap, layout.moduleId)), id))
      : this.isSame(read(offset(linkMap, layout.moduleId)), id);
    share(this.demand(ifInDoubt(isFound), ThreadLocalFault.unknown, thread));
    share(this.demand(ifInDoubt(this.isAtLeast(generation, read(entry))), ThreadLocalFault.unallocated, thread));
  }
}
