// From a variable or a cast pointer, through `->` and `[]`, to the code that reads or writes it.
import { UserError } from '../../../support/base/errors';
import { WordBits } from '../../../support/base/words';
import { operation } from '../../../binary/ctypes/storage';
import { Part, addressOf } from '../../../binary/ctypes/part';
import { elementAddress, extentOf, indexedSequence, referentOf, sequenceOf } from '../../../binary/ctypes/sequence';
import { isCharacter } from '../../../binary/ctypes/show';
import { CType, bare, floatTypeOf, sizeOf, typeName } from '../../../binary/ctypes/types';
import { Wanted, fetchPart, referent, step, valueOf } from '../../../binary/ctypes/walk';
import { Build } from '../../../model/program/data';
import { INSTRUCTIONS, InstructionName } from '../../../model/program/instructions';
import { Accessor, View } from '../../../model/program/program';
import { BindError } from '../../../link/resolve/problem';
import { widened } from '../../../link/resolve/widen';
import { NoDouble, Pointee, TargetCode, TypeOrigin } from '../../tree/ir';
import { IntegerView, TargetAccess, TargetStep, TargetValue } from '../places';

/** Where `@cast` looks for a type. */
export interface NamedTypes extends TypeOrigin {
  named(type: string): CType | undefined;
  /** Why it may lack a type that the program has. */
  whyIncomplete?(): string | undefined;
}

/** The types of a module. */
export interface TypeSource extends NamedTypes {
  build(): Build;
}

/** What an access starts from. It has at least one way to be read. */
export interface Root {
  readonly text: string;
  readonly type: CType;
  readonly types: TypeOrigin;
  /** Code whose path the resolver looks up by name, so that it stays valid on other builds. Throws a UserError. */
  byName?(path: readonly Accessor[], wanted?: Wanted): TargetCode;
  /** Pushes the value, which is one word. */
  readonly value?: TargetCode;
  readonly address?: TargetCode;
  /** The number of the register that holds it, if it is not in memory. */
  readonly register?: number;
  /** Whether the debug information has it, or a piece of it, in a floating-point register. */
  isInFloatRegister?(): boolean;
  /** Set if the type is only assumed, and the value may really be floating-point. */
  readonly noDouble?: NoDouble;
  readonly isInKernel?: boolean;
}

/** An object whose address, or else whose value, is on the stack. */
function onStack(text: string, type: CType, isAddress: boolean): Part {
  const storage = isAddress ? ({ kind: 'memory', address: [] } as const) : ({ kind: 'value', value: [] } as const);
  return { text, type, bitOffset: 0, storage };
}

function accessorOf({ type }: Part, next: TargetStep): Accessor {
  if (next.kind === 'member') return { ...next, arrow: bare(type).kind !== 'record' };
  return next.kind === 'index' ? next : { kind: 'index', index: 0n };
}

/** The root and the part after each step. Only their types are meaningful; their storage is a placeholder. */
function partsOf(root: Root, steps: readonly TargetStep[]): Part[] {
  const whole = onStack(root.text, root.type, true);
  const parts: Part[] = [{ ...whole, locateStatic: () => whole.storage }];
  for (const [index, next] of steps.entries())
    parts.push(step(parts[index], accessorOf(parts[index], next), root.types.wordBits));
  return parts;
}

export function typeAt(root: Root, steps: readonly TargetStep[]): CType {
  return partsOf(root, steps)[steps.length].type;
}

function byOffsets(start: Part, steps: readonly TargetStep[], wanted: Wanted, wordBits: WordBits): TargetCode {
  const code: TargetCode[number][] = [];
  let part = start;
  for (const next of steps) {
    const inner = step(part, accessorOf(part, next), wordBits);
    if (next.kind !== 'computedIndex') {
      part = inner;
      continue;
    }
    const [size, sequence] = [sizeOf(inner.type, wordBits), indexedSequence(part.type)];
    const index = { op: 'computed', number: next.number, isChecked: sequence !== undefined } as const;
    if (sequence) code.push(...extentOf(referent(part, wordBits), sequence, wordBits), index, ...elementAddress(size));
    else code.push(...valueOf(part, wordBits), index, operation('Push', size), operation('Mul'), operation('Add'));
    part = onStack(`${part.text}[...]`, inner.type, true);
  }
  if (!wanted.takesAddress) return [...code, ...fetchPart(part, wanted, wordBits)];
  if (part.bitSize !== undefined) throw new BindError(`${part.text} is a bit field, which has no address`);
  return [...code, ...addressOf(part)];
}

/** Enough for a pointer to a pointer to an array, and an end for a damaged type that points to itself. */
const LAYOUT_DEPTH = 4;

/** A name may mean another type in another file, so a structure is also told by its size, or else by its members. */
function layoutOf(type: CType, wordBits: WordBits, depth = 0): string {
  const [plain, inner] = [bare(type), pointee(type)];
  const own = `${'name' in plain ? plain.name : plain.kind} ${sizeOf(plain, wordBits)}`;
  if (inner && depth < LAYOUT_DEPTH) return `${own} ${layoutOf(inner, wordBits, depth + 1)}`;
  const members = plain.kind === 'record' && plain.name.includes('{') ? (plain.members() ?? []) : [];
  return [own, ...members.map((member) => `${typeName(member.type(), member.name)} ${member.bitOffset}`)].join();
}

function pointeeOf(type: CType, origin: TypeOrigin): Pointee | undefined {
  if (['void', 'function'].includes(bare(type).kind)) return undefined;
  return {
    name: typeName(type),
    // The size of a structure that a file only declares takes a search of the other files.
    get layout() {
      return layoutOf(type, origin.wordBits);
    },
    origin,
    type: () => type,
  };
}

function pointee(type: CType): CType | undefined {
  const outer = bare(type);
  return outer.kind === 'pointer' ? outer.target() : outer.kind === 'array' ? outer.element() : undefined;
}

/** The offsets of members, the names of an enumeration and the length of an array may differ in another build. */
function dependsOnBuild(type: CType, { view }: Wanted): boolean {
  const plain = bare(type);
  const inner = plain.kind === 'pointer' ? bare(plain.target()) : plain;
  const isLaidOut = inner.kind === 'record' || inner.kind === 'array';
  return view !== undefined && (isLaidOut || (inner.kind === 'integer' && inner.name.startsWith('enum ')));
}

function codeOf(root: Root, parts: readonly Part[], steps: readonly TargetStep[], wanted: Wanted): TargetCode {
  const path = steps.map((next, index) => accessorOf(parts[index], next));
  const computed = steps.findIndex(({ kind }) => kind === 'computedIndex');
  if (root.byName && computed < 0 && !wanted.takesAddress) return root.byName(path, wanted);

  const pin = (): TargetCode => (root.types.build ? [{ op: 'pin', build: root.types.build() }] : []);
  const from = (code: TargetCode, index: number, isAddress: boolean): TargetCode => [
    ...(index < steps.length || dependsOnBuild(parts[index].type, wanted) ? pin() : []),
    ...code,
    ...byOffsets(
      onStack(parts[index].text, parts[index].type, isAddress),
      steps.slice(index),
      wanted,
      root.types.wordBits,
    ),
  ];
  // Names cannot express a computed index or `&`: use them up to the last pointer or array before it, then offsets.
  const end = computed < 0 ? steps.length : computed + 1;
  const isIndexed = ({ type }: Part, index: number): boolean =>
    path.at(index)?.kind === 'index' && indexedSequence(type) !== undefined;
  const cut = parts
    .slice(0, end)
    .findLastIndex((part, index) => pointee(part.type) !== undefined || isIndexed(part, index));
  if (root.byName && cut >= 0 && isIndexed(parts[cut], cut)) {
    const next = steps[cut];
    const first = root.byName(path.slice(0, cut + 1), { takesAddress: true });
    if (next.kind !== 'computedIndex') return from(first, cut + 1, true);
    // The index is checked first, so that the error of an empty sequence names it.
    const index = [
      { op: 'computed', number: next.number, isChecked: true } as const,
      ...root.byName(path.slice(0, cut), { view: 'length' }),
    ];
    const size = operation('Push', sizeOf(parts[cut + 1].type, root.types.wordBits));
    return from(
      [...pin(), ...index, operation('CheckIndex'), size, operation('Mul'), ...first, operation('Add')],
      cut + 1,
      true,
    );
  }
  if (root.byName && cut >= 0) {
    return from(root.byName(path.slice(0, cut)), cut, bare(parts[cut].type).kind === 'array');
  }
  if (root.address) return from(root.address, 0, true);
  if (root.value) return from(root.value, 0, false);
  throw new BindError(`the address of ${root.text} is not known here`);
}

/** Adapts code for 32-bit words to a script's 64-bit ones. The linker widens the instructions that it adds. */
function inWideWords(code: TargetCode): TargetCode {
  return code.flatMap((each): TargetCode => {
    // An index that is checked stays whole, so that 2^32 is not taken for 0.
    if (each.op === 'computed') return each.isChecked ? [each] : [each, operation('PzlN', 32)];
    return 'operand' in each && INSTRUCTIONS[each.op].stage !== 'source' ? widened([each]) : [each];
  });
}

/** Extends a 32-bit program's value to 64 bits. It is on the stack as one word, or the high and then the low word. */
function extension({ type, bitSize }: Part): TargetCode {
  const plain = bare(type);
  if (plain.kind !== 'integer' && plain.kind !== 'float') return [];
  if ((bitSize ?? plain.size * 8) > 32) return [operation('Xchg'), operation('ShlN', 32), operation('Or')];
  return plain.kind === 'integer' && plain.signed ? [operation('PblN', 32)] : [];
}

const AN_ADDRESS: NoDouble = ['this is an address, and a floating-point number is needed', 'add [0] for what is there'];

/** Throws a UserError. */
export function read(root: Root, steps: readonly TargetStep[], wantsAddress = false): TargetValue {
  const parts = partsOf(root, steps);
  const last = parts[steps.length];
  // The address of an array is that of its first element.
  const target = wantsAddress && bare(last.type).kind !== 'array' ? last.type : pointee(last.type);
  const code = codeOf(root, parts, steps, wantsAddress ? { takesAddress: true } : {});
  return {
    code: root.types.wordBits === 64 ? code : [...inWideWords(code), ...(wantsAddress ? [] : extension(last))],
    numeric: wantsAddress || bare(last.type).kind !== 'float' ? 'integer' : (floatTypeOf(last.type) ?? 'mixed'),
    noDouble: target ? AN_ADDRESS : root.noDouble,
    pointsTo: target && pointeeOf(target, root.types),
  };
}

/** Code that pushes the length, or the text. Throws a UserError. */
export function viewOf(root: Root, steps: readonly TargetStep[], view: View): TargetCode {
  const code = codeOf(root, partsOf(root, steps), steps, { view });
  return root.types.wordBits === 64 ? code : inWideWords(code);
}

/** An enumeration, a boolean and a reference to a string are numbers that also serve where a string is needed. */
function stringFor(root: Root, steps: readonly TargetStep[], type: CType): TargetCode | undefined {
  const [plain, referred] = [bare(type), referentOf(type)];
  if (plain.kind === 'integer' ? !plain.enumerators : !(referred && sequenceOf(referred)?.isText)) return undefined;
  try {
    return viewOf(root, steps, 'string');
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

function hasText(type: CType): boolean {
  const [plain, inner] = [bare(type), pointee(type)];
  if (plain.kind === 'integer') return plain.enumerators !== undefined;
  return (inner !== undefined && isCharacter(inner)) || sequenceOf(inner ?? type)?.isText === true;
}

const LOADS: Readonly<Partial<Record<number, InstructionName>>> = { 8: 'PushMem8', 16: 'PushMem16', 32: 'PushMem32' };

/** The bits of a number, whatever its type. Of an array or a structure, they are those of its first bytes. */
function readInteger(root: Root, steps: readonly TargetStep[], view: IntegerView): TargetValue {
  const { type, bitSize } = partsOf(root, steps)[steps.length];
  const { kind } = bare(type);
  const bits = view.bits ?? bitSize ?? Math.min(sizeOf(type, root.types.wordBits) * 8, 64);
  const load = LOADS[bits] ?? (bits === 64 ? 'PushMem64' : undefined);
  const isAggregate = (kind === 'array' || kind === 'record') && view.bits !== undefined && load !== undefined;
  const { code } = read(root, steps, isAggregate && kind === 'record');
  const isAddress = kind === 'array' && !isAggregate;
  const extend = bits > 0 && bits < 64 && !isAddress ? [operation(view.signed ? 'PblN' : 'PzlN', bits)] : [];
  return { code: [...code, ...(isAggregate ? [operation(load)] : []), ...extend], numeric: 'integer' };
}

/** `@cast` names the object, so its address is the pointer that it was given. */
export function readAccess(root: Root, { root: { kind }, steps, wantsAddress, view }: TargetAccess): TargetValue {
  if (wantsAddress) return read(root, steps, kind !== 'cast' || steps.length > 0);
  const type = typeAt(root, steps);
  if (typeof view === 'object') return readInteger(root, steps, view);
  const isText = view === 'stringIfText' ? hasText(type) : sequenceOf(type)?.isText;
  const wanted = view !== undefined && view !== 'stringIfText' ? view : isText && 'string';
  if (wanted) return { code: viewOf(root, steps, wanted), givesString: wanted !== 'length' };
  return { ...read(root, steps), asString: stringFor(root, steps, type) };
}

const STORES: Readonly<Partial<Record<number, InstructionName>>> = {
  1: 'PopMem8',
  2: 'PopMem16',
  4: 'PopMem32',
  8: 'PopMem64',
};

/** Code that assigns the computed part with this number to a program's variable or member. Throws a UserError. */
export function store(root: Root, steps: readonly TargetStep[], number: number): TargetCode {
  if (root.isInKernel) throw new BindError("only a program's variables can be changed, not the kernel's");
  const type = typeAt(root, steps);
  const plain = bare(type);
  const { wordBits } = root.types;
  const bytes = sizeOf(type, wordBits);
  const op = STORES[bytes];
  if ((plain.kind !== 'integer' && plain.kind !== 'pointer') || !op) {
    throw new BindError(`only an integer or a pointer can be changed, and this has the type "${typeName(type)}"`);
  }
  const value = { op: 'computed', number } as const;
  if (steps.length > 0 || root.address) return [...read(root, steps, true).code, value, operation(op)];
  const { register, text } = root;
  if (register === undefined || bytes * 8 > wordBits) {
    throw new BindError(`${text} cannot be changed here, where it is neither in memory nor in one register`);
  }
  // Compilers count on a short value being extended to 32 bits, and on nothing being above those.
  const extend = plain.kind === 'integer' && plain.signed ? 'PblN' : 'PzlN';
  const fitting = bytes < 8 ? [operation(extend, bytes * 8), operation('PzlN', 32)] : [];
  return [value, ...fitting, operation('PopR', register)];
}
