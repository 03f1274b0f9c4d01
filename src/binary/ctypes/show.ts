// From an object of any type to the code that makes its text: `{.id=7, .state=OPEN, .name="Ann", .sizes=[1, 2]}`.
import { WordBits } from '../../support/base/words';
import { Fetch } from '../../model/program/binding';
import { DISPLAY_LIMITS, DisplayStep, ELLIPSIS, Scalar, UNKNOWN, showing } from '../../model/program/display';
import { TextView } from '../../model/program/program';
import { ExpressionError, Part, addressOf, memberOf, partAt, read, wrongType } from './part';
import { extentOf, sequenceOf } from './sequence';
import { Piece, Storage, operation } from './storage';
import { BareType, CType, Member, RecordType, Variants, bare, floatTypeOf, namedMembers, sizeOf } from './types';

type Of<Kind extends BareType['kind']> = BareType & { kind: Kind };

/** More steps would not fit in a string. The rest of the limit is room for closing what is open. */
const MOST_STEPS = DISPLAY_LIMITS.steps / 4;
const MOST_DEPTH = 24;
/** Inside another object, so that one long member leaves room for the rest. */
const INNER_ELEMENTS = 32;
const INNER_BYTES = 128;

/** How gcc and clang name the pointer that they add to a class. */
const VIRTUAL_TABLE = /^_vptr[.$]/;

const bytesOf = (text: string): string => Buffer.from(text).toString('latin1');
const input = (index: number): Fetch => [operation('PushSaved', index)];

export function isCharacter(type: CType): boolean {
  const plain = bare(type);
  return plain.kind === 'integer' && plain.name === 'char' && plain.size === 1;
}

/** A base class whose members say nothing: a string or a vector, or one that is described only in its own library. */
function isShownWhole(base: RecordType): boolean {
  return base.sequence?.() !== undefined || base.members() === undefined;
}

/** Where in the whole an object is shown. */
interface Position {
  /** The inputs so far: the display's own, and one for each open list. */
  readonly inputs: number;
  /** Open lists and choices. */
  readonly nesting: number;
  /** The objects around it, and how many of those are structures. */
  readonly depth: number;
  readonly records: number;
}

class DisplayWriter {
  readonly steps: DisplayStep[] = [];
  /** Why the first part that shows as unknown cannot be read. */
  failure?: ExpressionError;
  /** A literal must not join one before this step, which belongs to a list or a case. */
  private barrier = 0;
  private parts = 0;

  constructor(
    private readonly view: TextView,
    private readonly wordBits: WordBits,
  ) {}

  private get isFull(): boolean {
    return this.steps.length >= MOST_STEPS || this.parts >= DISPLAY_LIMITS.steps;
  }

  private literal(text: string): void {
    const last = this.steps.length > this.barrier ? this.steps.at(-1) : undefined;
    if (last?.kind === 'literal') this.steps[this.steps.length - 1] = { ...last, text: last.text + bytesOf(text) };
    else this.steps.push({ kind: 'literal', text: bytesOf(text) });
  }

  /** Gives the number of steps that `write` adds. */
  private body(write: () => void): number {
    const start = (this.barrier = this.steps.length);
    write();
    return (this.barrier = this.steps.length) - start;
  }

  /** Each kind of object makes its fetches before it adds a step, so a failure leaves nothing half written. */
  show(find: () => Part, at: Position): void {
    this.parts++;
    try {
      if (at.depth > MOST_DEPTH || at.nesting >= DISPLAY_LIMITS.nesting) this.literal(ELLIPSIS);
      else this.object(find(), at);
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
      this.failure ??= error;
      this.literal(UNKNOWN);
    }
  }

  private object(part: Part, at: Position): void {
    const type = bare(part.type);
    switch (type.kind) {
      case 'integer':
        return this.integer(part, type);
      case 'float':
        if (!floatTypeOf(type)) return this.literal(`<${type.name}>`);
        return void this.steps.push({ kind: 'number', format: 'float', ...this.scalar(part) });
      case 'pointer':
        return this.pointer(part, type, at);
      case 'array':
        return this.array(part, type, at);
      case 'record':
        return this.record(part, type, at);
      default:
        throw wrongType(part, 'which has no value');
    }
  }

  private scalar(part: Part): Scalar {
    const type = bare(part.type);
    const signed = type.kind === 'integer' && type.signed;
    const bits = part.bitSize ?? sizeOf(type, this.wordBits) * 8;
    if (bits <= 0 || bits > 64) throw wrongType(part, 'which does not fit in 64 bits');
    return { fetch: read(part, bits, signed, this.wordBits), bits, signed };
  }

  private integer(part: Part, type: Of<'integer'>): void {
    if (type.size === 0) return this.literal('()');
    if (type.size === 16 && part.bitSize === undefined) {
      const halves = [64, 0].map((offset) => read(part, 64, false, this.wordBits, offset));
      this.literal('0x');
      for (const fetch of halves) this.steps.push({ kind: 'number', format: 'digits', fetch, bits: 64, signed: false });
      return;
    }
    const scalar = this.scalar(part);
    const enumerators = type.enumerators?.().slice(0, DISPLAY_LIMITS.names);
    if (!enumerators) {
      return void this.steps.push({
        kind: 'number',
        format: type.name === 'char' ? 'character' : 'decimal',
        ...scalar,
      });
    }
    const extend = type.signed ? BigInt.asIntN : BigInt.asUintN;
    const names = enumerators.map(({ name, value }) => ({
      name: bytesOf(name),
      value: BigInt.asIntN(64, extend(type.size * 8, value)),
    }));
    // As in gdb, an enumeration is a set of flags if none of its names has two bits.
    const isFlagSet = names.filter(({ value }) => value !== 0n).length > 1 && names.every(({ value }) => isFlag(value));
    this.steps.push({ kind: 'name', names, isFlagSet, ...scalar });
  }

  private string(fetch: Fetch, endsAtNul: boolean, { depth }: Position): void {
    const quoted = depth > 0 || this.view === 'brief' || this.view === 'full';
    const most = depth > 0 && !endsAtNul ? INNER_BYTES : DISPLAY_LIMITS.elements;
    this.steps.push({ kind: 'string', fetch, endsAtNul, quoted, most });
  }

  /** Inside another object, only a reference to something small or to a sequence is followed. */
  private pointer(part: Part, type: Of<'pointer'>, at: Position): void {
    const scalar = this.scalar(part);
    const target = bare(type.target());
    if (!type.isReference && isCharacter(target))
      return this.string([...scalar.fetch, operation('Push', -1)], true, at);
    const isSequence = sequenceOf(target) !== undefined;
    const isRecord = target.kind === 'record' && (isSequence || target.members() !== undefined);
    const isPlain = ['integer', 'float', 'array', 'pointer'].includes(target.kind);
    const isFollowed = type.isReference
      ? isSequence || isPlain || (isRecord && at.depth === 0)
      : isRecord && at.depth === 0;
    if (!isFollowed || this.isFull) return void this.steps.push({ kind: 'number', format: 'address', ...scalar });
    this.show(() => partAt(part, part.text, target, scalar.fetch), at);
  }

  private array(part: Part, type: Of<'array'>, at: Position): void {
    const element = type.element();
    const { length = 0 } = type;
    if (part.storage.kind === 'memory' && isCharacter(element)) {
      return this.string([...addressOf(part), operation('Push', length || -1)], true, at);
    }
    if (type.pointer) return this.show(() => ({ ...part, type: element }), at);
    if (part.storage.kind === 'memory' && length > 0) {
      return this.list(part, [...addressOf(part), operation('Push', length)], element, at);
    }
    // An array in registers has no address to step through. Of one with no length, only the first element is certain.
    const bits = sizeOf(element, this.wordBits) * 8;
    const elements = Array.from({ length: Math.min(length || 1, INNER_ELEMENTS) }, (_, index) => () => {
      const inner = { ...at, depth: at.depth + 1 };
      this.show(() => ({ ...part, type: element, bitOffset: part.bitOffset + index * bits }), inner);
    });
    this.enclosed('[]', elements.length === length ? elements : [...elements, () => this.literal(ELLIPSIS)]);
  }

  private enclosed([open, close]: string, items: readonly (() => void)[]): void {
    this.literal(open);
    for (const [index, item] of items.entries()) {
      if (index > 0) this.literal(', ');
      if (this.isFull) return this.literal(ELLIPSIS + close);
      item();
    }
    this.literal(close);
  }

  private list(part: Part, fetch: Fetch, element: CType, at: Position): void {
    const stride = sizeOf(element, this.wordBits);
    const record = bare(element);
    if (stride >= 2 ** 31 || (record.kind === 'record' && stride === 0 && !record.members())) {
      throw wrongType(part, 'whose elements have no known size');
    }
    const most = at.depth > 0 ? INNER_ELEMENTS : DISPLAY_LIMITS.elements;
    const head = { kind: 'list', fetch, stride, most, steps: 0 } as const;
    const index = this.steps.push(head) - 1;
    const inner = { ...at, inputs: at.inputs + 1, nesting: at.nesting + 1, depth: at.depth + 1 };
    const steps = this.body(() => this.show(() => partAt(part, part.text, element, input(at.inputs)), inner));
    this.steps[index] = { ...head, steps };
  }

  private record(part: Part, type: RecordType, at: Position): void {
    const sequence = type.sequence?.();
    if (sequence) {
      const extent = extentOf(part, sequence, this.wordBits);
      return sequence.isText ? this.string(extent, false, at) : this.list(part, extent, sequence.element(), at);
    }
    const variants = type.variants?.();
    if (variants) return this.variants(part, variants, at);
    if (!type.members()) throw wrongType(part, `but "${type.name}" is not defined in the type information`);
    if (at.records > 0 && this.view === 'brief') return this.literal(`{${ELLIPSIS}}`);
    this.members(
      part,
      namedMembers(type, isShownWhole).filter(({ name }) => !VIRTUAL_TABLE.test(name)),
      at,
    );
  }

  /** Rust numbers the members of a tuple. */
  private members(part: Part, members: readonly Member[], at: Position): void {
    const isTuple = members.length > 0 && members.every(({ name }) => /^__\d+$/.test(name));
    const inner = { ...at, depth: at.depth + 1, records: at.records + Number(!isTuple) };
    const items = members.map((member) => () => {
      if (!isTuple && member.name !== '') this.literal(`.${member.name}=`);
      this.show(() => memberOf(part, member, `${part.text}.${member.name}`, this.wordBits), inner);
    });
    this.enclosed(isTuple ? '()' : '{}', items);
  }

  private variants(part: Part, { tag, cases }: Variants, at: Position): void {
    const variant = (member: Member): void => {
      const type = bare(member.type());
      const members = type.kind === 'record' ? namedMembers(type) : [];
      this.literal(member.name);
      if (members.length === 0) return;
      this.members(memberOf(part, member, part.text, this.wordBits), members, { ...at, nesting: at.nesting + 1 });
    };
    if (!tag) return cases.slice(0, 1).forEach(({ member }) => variant(member));
    const scalar = { ...this.scalar(memberOf(part, tag, part.text, this.wordBits)), signed: false };
    const index = this.steps.push({ kind: 'choice', cases: [], ...scalar }) - 1;
    const ordered = cases.toSorted((a, b) => Number(a.value === undefined) - Number(b.value === undefined));
    const shown: { value?: bigint; steps: number }[] = [];
    for (const { value, member } of ordered) {
      if (this.steps.length >= 2 * MOST_STEPS) {
        shown.push({ steps: this.body(() => this.literal(ELLIPSIS)) });
        break;
      }
      const steps = this.body(() => variant(member));
      shown.push(
        value === undefined ? { steps } : { value: BigInt.asIntN(64, BigInt.asUintN(scalar.bits, value)), steps },
      );
    }
    this.steps[index] = { kind: 'choice', cases: shown, ...scalar };
  }
}

function isFlag(value: bigint): boolean {
  return value >= 0n && (value & (value - 1n)) === 0n;
}

/** The code for each word that says where an object is, and the object as a display finds it from those inputs. */
interface Inputs {
  readonly words: readonly Fetch[];
  readonly part: Part;
}

function inputsOf(part: Part, wordBits: WordBits): Inputs {
  const words: Fetch[] = [];
  const taken = (fetch: Fetch): Fetch =>
    fetch.length === 1 && fetch[0].op === 'Push' ? fetch : input(words.push(fetch) - 1);
  const size = part.bitSize ?? (sizeOf(part.type, wordBits) * 8 || Infinity);
  const replaced = (storage: Storage, start: number): Storage => {
    if (storage.kind === 'memory') return { ...storage, address: taken(storage.address) };
    if (storage.kind === 'value') return { ...storage, value: taken(storage.value) };
    let end = start;
    const pieces = storage.pieces.map(({ bitSize, storage: inner }): Piece => {
      end += bitSize;
      const isNeeded = end > part.bitOffset && end - bitSize < part.bitOffset + size;
      const fits = words.length < DISPLAY_LIMITS.inputs;
      return inner && isNeeded && fits ? { bitSize, storage: replaced(inner, end - bitSize) } : { bitSize };
    });
    return { ...storage, pieces };
  };
  return { words, part: { ...part, storage: replaced(part.storage, 0) } };
}

/** The `bits` of a part, as one value for each word. */
function wordsOf(part: Part, bits: number, wordBits: WordBits): Piece[] {
  if (bits > DISPLAY_LIMITS.inputs * wordBits) throw wrongType(part, 'which is too large to keep', 'name a member');
  return Array.from({ length: Math.ceil(bits / wordBits) }, (_, index): Piece => {
    const bitSize = Math.min(wordBits, bits - index * wordBits);
    return { bitSize, storage: { kind: 'value', value: read(part, bitSize, false, wordBits, index * wordBits) } };
  });
}

/** The same object with its words read from memory, for when that memory will not last. */
export function copied(part: Part, wordBits: WordBits): Part {
  const { storage, type } = part;
  if (storage.kind === 'value' || sequenceOf(type)?.layout.kind === 'inline') return part;
  const bits = part.bitSize ?? sizeOf(type, wordBits) * 8;
  if (storage.kind === 'memory')
    return { ...part, bitOffset: 0, storage: { kind: 'pieces', pieces: wordsOf(part, bits, wordBits) } };
  let end = 0;
  const pieces = storage.pieces.flatMap((piece): Piece[] => {
    const start = end;
    end += piece.bitSize;
    const [from, to] = [Math.max(start, part.bitOffset), Math.min(end, part.bitOffset + bits)];
    if (piece.storage?.kind !== 'memory' || from >= to) return [piece];
    const words = wordsOf({ ...part, bitOffset: from }, to - from, wordBits);
    return [{ bitSize: from - start }, ...words, { bitSize: end - to }];
  });
  return { ...part, storage: { kind: 'pieces', pieces } };
}

/** Leaves the display's inputs, and ends with the `StrShow` that takes them. Throws an ExpressionError. */
export function textOf(whole: Part, view: TextView, wordBits: WordBits): Fetch {
  const { words, part } = inputsOf(whole, wordBits);
  const writer = new DisplayWriter(view, wordBits);
  writer.show(() => part, { inputs: words.length, nesting: 0, depth: 0, records: 0 });
  const { steps, failure } = writer;
  if (failure && steps.every(({ kind }) => kind === 'literal')) throw failure;
  const raises = view === 'string' && steps.length === 1;
  return [...words.flat(), showing({ wordBits, inputs: words.length, raises, steps })];
}
