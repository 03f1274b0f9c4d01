// The tree IR: handlers and functions with every name resolved and every shorthand expanded. It belongs to no syntax.
import { WordBits } from '../../support/base/words';
import { CType } from '../../binary/ctypes/types';
import { Build as ModuleBuild, Histogram, KeyType, Order } from '../../model/program/data';
import { Diagnostic, Position } from '../../model/program/diagnostic';
import { InstructionName } from '../../model/program/instructions';
import { Address, Location } from '../../model/program/location';
import { Module, Operation, VariableExpression, Within } from '../../model/program/program';

/** Text as UTF-8, one byte a character. */
export function bytesOf(text: string): string {
  return Buffer.from(text).toString('latin1');
}

/** Straight-line code that reads the target and pushes one word. */
export type TargetCode = readonly (
  | Operation
  | { readonly op: 'variable'; readonly expression: VariableExpression }
  | { readonly op: 'symbol'; readonly address: Required<Address> }
  /** Emits nothing, but ties the program to the build of the module whose type offsets the code contains. */
  | { readonly op: 'pin'; readonly build: ModuleBuild }
  /** Pushes the value of the access's computed part with this number. */
  | { readonly op: 'computed'; readonly number: number; readonly isChecked?: boolean; readonly anchor?: Anchor }
)[];

/** The call of a library function that finds another module than the probed one in memory. It is a computed part. */
export interface Anchor {
  readonly func: string;
  readonly args: readonly (bigint | string)[];
}

/** A C type by name, as `@cast` takes it; `module` may be a list with colons, or a header in angle brackets. */
export interface TypeName {
  readonly type: string;
  readonly module?: string;
}

/** Where a C type comes from. */
export interface TypeOrigin {
  /** The module's name, as `@cast` takes it. */
  readonly name: string;
  readonly wordBits: WordBits;
  /** Absent for a header, whose types belong to no build. */
  build?(): ModuleBuild;
}

/** What a pointer points to. */
export interface Pointee {
  readonly name: string;
  /** Two types that have the same layout are read by the same code. */
  readonly layout: string;
  readonly origin: TypeOrigin;
  type(): CType;
}

/** A pointer may have one of several types, by the branch that gave it. */
export type PointsTo = Pointee | 'several';

export function commonPointee(a: PointsTo | undefined, b: PointsTo | undefined): PointsTo | undefined {
  if (a === undefined || b === undefined || a === b) return a ?? b;
  return a !== 'several' && b !== 'several' && a.layout === b.layout ? a : 'several';
}

/** What a number's word holds: an integer, the bits of a float or a double, or bits that are none of these. */
export type Numeric = 'integer' | 'float' | 'double' | 'mixed';

/** Why it is a mistake to convert an integer of the target to a double. */
export type NoDouble = readonly [message: string, hint: string];

const COMPARISONS = ['==', '!=', '<', '<=', '>', '>='];
export const isComparison = (operator: string): boolean => COMPARISONS.includes(operator);

export type Type = KeyType | 'statistic';

/** A type that inference fills in. Cells that must agree are joined. */
export class TypeCell {
  private parent?: TypeCell;

  constructor(private known?: Type) {}

  get type(): Type | undefined {
    return this.root().known;
  }

  /** False if the two cannot agree. */
  join(other: TypeCell): boolean {
    const [a, b] = [this.root(), other.root()];
    if (a.known && b.known) return a.known === b.known;
    if (a === b) return true;
    if (a.known) b.parent = a;
    else a.parent = b;
    return true;
  }

  private root(): TypeCell {
    let root = this.parent;
    while (root?.parent) root = root.parent;
    if (root) this.parent = root;
    return root ?? this;
  }
}

/** A type that inference has left open is a number. */
export const keyTypeOf = ({ type }: TypeCell): KeyType => (type === 'string' ? 'string' : 'number');

export interface Local {
  readonly name: string;
  readonly cell: TypeCell;
  /** Set once the local has been assigned a pointer of a known type. */
  pointsTo?: PointsTo;
  /** Why the value assigned to the local has no type, to be reported if it is used as a pointer. */
  failure?: readonly Diagnostic[];
  /** Why an alias could not give the local its value, to be reported if it is read. */
  lack?: Diagnostic;
}

export interface GlobalDefinition {
  readonly name: string;
  readonly at: Position;
  /** When the array is full, a new element replaces the oldest. */
  readonly wraps: boolean;
  readonly size?: bigint;
  readonly initial?: Extract<Value, { kind: 'number' | 'string' }>;
}

export interface GlobalVariable {
  readonly definition: GlobalDefinition;
  /** It is private to the bundled library, so the user cannot set it. */
  readonly isInternal?: boolean;
  readonly cell: TypeCell;
  /** Known from its first use with or without keys. */
  keys?: TypeCell[];
  histogram?: Histogram;
}

export interface Routine {
  readonly name: string;
  readonly at: Position;
  /** Our code, not the user's: a call whose result is unused may be dropped even if it can raise an error. */
  readonly isInternal: boolean;
  readonly parameters: readonly Local[];
  readonly result: TypeCell;
  hasResult: boolean;
  pointsTo?: PointsTo;
  /** How deep its body nests, with the functions that it calls. */
  depth: number;
  body: Action;
}

/** A text, a number, or the code of a procedure that pushes a value. */
export type Constant = string | bigint | TargetCode;

/** What the places that share a handler keep among their constants, from the index `first` on. */
export interface PlaceConstants {
  readonly first: number;
  readonly byPlace: ReadonlyMap<Place, readonly Constant[]>;
}

type Node<Kind extends string, Fields = unknown> = Readonly<{ kind: Kind; at: Position } & Fields>;

export type Element = Node<'global', { global: GlobalVariable; keys: readonly Value[] }>;
export type Storage = Node<'local', { local: Local }> | Element;
export type Embedded = Operation | { readonly op: InstructionName; readonly text: string };

export type Value =
  | Node<'number', { value: bigint; numeric?: Numeric; isHex?: boolean }>
  | Node<'string', { value: string }>
  | Storage
  /**
   * An access to the target. If it `writes`, it has no value, and if it `givesString` its code pushes a string. With
   * `asString` it is a number, unless a string is needed, which that code then pushes. If it `toleratesFaults`, a bad
   * address gives 0 or "".
   */
  | Node<
      'target',
      {
        code: TargetCode;
        computed: readonly Value[];
        pointsTo?: Pointee;
        numeric?: Numeric;
        noDouble?: NoDouble;
        writes?: boolean;
        givesString?: boolean;
        asString?: TargetCode;
        toleratesFaults?: boolean;
      }
    >
  /** Its arguments are pushed, and then its instructions run. */
  | Node<
      'raw',
      {
        code: readonly Embedded[];
        args: readonly Value[];
        takes: readonly (KeyType | undefined)[];
        /** How it takes an argument that is floating-point: see `Use` in float-uses.ts. */
        argumentUses?: readonly ('doubleBits' | 'floatBits' | 'suspectBits' | 'integer')[];
        gives?: KeyType;
        numeric?: Numeric;
        isPure: boolean;
        constants?: PlaceConstants;
      }
    >
  | Node<'call', { routine: Routine; args: readonly Value[] }>
  /** With no `format`, prints each argument by its type, with `delimiter` between them and `ending` after them. */
  | Node<'print', { givesString: boolean; format?: string; delimiter: string; ending: string; args: readonly Value[] }>
  /** An instruction on an array's element or a statistic, with a number after the keys if it takes one. */
  | Node<'access', { op: InstructionName; element: Element; operand?: Value }>
  | Node<'unary', { operator: string; operand: Value }>
  | Node<'binary', { operator: string; left: Value; right: Value }>
  /** `operator` is that of `+=` without the `=`, and empty for `=`. */
  | Node<'assign', { operator: string; storage: Storage; value: Value; givesOld?: boolean }>
  | Node<'choice', { condition: Value; whenTrue: Value; whenFalse: Value }>
  | Node<'sequence', { first: Action; value: Value }>
  /**
   * A compile error. It is reported unless it `mayVanish` and its value is never used. One that `isSkipped` is only a
   * warning, and gives 0 or "". One that `isDefined` names something that exists, but is out of reach.
   */
  | Node<'fault', { diagnostics: readonly Diagnostic[]; mayVanish: boolean; isSkipped?: boolean; isDefined?: boolean }>;

export type Action =
  | Node<'block', { body: readonly Action[] }>
  | Node<'evaluate', { value: Value }>
  | Node<'if', { condition: Value; whenTrue: Action; whenFalse: Action }>
  /** `cost` is what each iteration takes from the MAXACTION budget. */
  | Node<'loop', { condition: Value; step: Action; body: Action; cost: number }>
  | Node<
      'each',
      { global: GlobalVariable; keyLocals: readonly Local[]; order?: Order; limit?: Value; body: Action; cost: number }
    >
  /** Takes `cost` from the MAXACTION budget. */
  | Node<'spend', { cost: number }>
  | Node<'clear', { global: GlobalVariable }>
  | Node<'try', { body: Action; message?: Local; handler: Action }>
  /** The block that `next` jumps out of: a handler, or one overload of a function. */
  | Node<'attempt', { body: Action }>
  | Node<'return', { value?: Value }>
  | Node<'break'>
  | Node<'continue'>
  | Node<'next'>;

/** Where a handler runs. */
export interface Place {
  /** Places whose modules have the same `type` and `name` go into one unit. */
  readonly module: Omit<Module, 'at'>;
  readonly location: Location;
  /** Two places of one module with the same text share one probe. It is what `--query` shows. */
  readonly locationText: string;
  readonly within?: Omit<Within, 'at'>;
  /** The probe fires for other events too. The handler runs only if the code leaves one of the values. */
  readonly selector?: { readonly code: TargetCode; readonly values: readonly bigint[] };
}

export interface Handler {
  readonly at: Position;
  readonly place: Place;
  readonly body: Action;
}

export type Tree = Value | Action;

const present = (...trees: (Tree | undefined)[]): Tree[] => trees.filter((tree) => tree !== undefined);

/** The node's children, in the order in which they run. */
export function childrenOf(tree: Tree): readonly Tree[] {
  switch (tree.kind) {
    case 'global':
      return tree.keys;
    case 'target':
      return tree.computed;
    case 'raw':
    case 'call':
    case 'print':
      return tree.args;
    case 'access':
      return present(tree.element, tree.operand);
    case 'unary':
      return [tree.operand];
    case 'binary':
      return [tree.left, tree.right];
    case 'assign':
      return [tree.storage, tree.value];
    case 'choice':
    case 'if':
      return [tree.condition, tree.whenTrue, tree.whenFalse];
    case 'sequence':
      return [tree.first, tree.value];
    case 'block':
      return tree.body;
    case 'evaluate':
    case 'return':
      return present(tree.value);
    case 'loop':
      return [tree.condition, tree.body, tree.step];
    case 'each':
      return present(tree.limit, tree.body);
    case 'try':
      return [tree.body, tree.handler];
    case 'attempt':
      return [tree.body];
    default:
      return [];
  }
}

/** A copy of the action, with `change` applied to each action directly below it. */
export function mapActions(action: Action, change: (inner: Action) => Action): Action {
  switch (action.kind) {
    case 'block':
      return { ...action, body: action.body.map(change) };
    case 'if':
      return { ...action, whenTrue: change(action.whenTrue), whenFalse: change(action.whenFalse) };
    case 'try':
      return { ...action, body: change(action.body), handler: change(action.handler) };
    case 'loop':
    case 'each':
    case 'attempt':
      return { ...action, body: change(action.body) };
    default:
      return action;
  }
}

export function visit(tree: Tree, see: (node: Tree) => void): void {
  see(tree);
  for (const child of childrenOf(tree)) visit(child, see);
}

/** Builders of small trees, all at one position. */
export class Build {
  constructor(readonly at: Position) {}

  number(value: number | bigint): Value {
    return { kind: 'number', at: this.at, value: BigInt(value) };
  }

  string(value: string): Value {
    return { kind: 'string', at: this.at, value };
  }

  local(local: Local = { name: '', cell: new TypeCell() }): Storage & { kind: 'local' } {
    return { kind: 'local', at: this.at, local };
  }

  element(global: GlobalVariable, keys: readonly Value[] = []): Element {
    return { kind: 'global', at: this.at, global, keys };
  }

  binary(left: Value, operator: string, right: Value): Value {
    return { kind: 'binary', at: this.at, operator, left, right };
  }

  instruction(op: InstructionName, gives: KeyType | undefined, ...args: [Value, KeyType][]): Value {
    const [values, takes] = [args.map(([value]) => value), args.map(([, type]) => type)];
    return {
      kind: 'raw',
      at: this.at,
      code: [{ op, operand: 0n }],
      args: values,
      takes,
      gives,
      isPure: gives !== undefined,
    };
  }

  assign(storage: Storage, value: Value, operator = ''): Value {
    return { kind: 'assign', at: this.at, operator, storage, value };
  }

  set(storage: Storage, value: Value, operator = ''): Action {
    return this.evaluate(this.assign(storage, value, operator));
  }

  delete(element: Element): Action {
    return this.evaluate(this.access('Delete', element));
  }

  access(op: InstructionName, element: Element, operand?: Value): Value {
    return { kind: 'access', at: this.at, op, element, operand };
  }

  loop(condition: Value, step: Action, body: Action, cost: number): Action {
    return { kind: 'loop', at: this.at, condition, step, body, cost };
  }

  evaluate(value: Value): Action {
    return { kind: 'evaluate', at: this.at, value };
  }

  block(...body: Action[]): Action {
    return this.all(body);
  }

  all(body: readonly Action[]): Action {
    return { kind: 'block', at: this.at, body };
  }

  when(condition: Value, whenTrue: Action, whenFalse = this.block()): Action {
    return { kind: 'if', at: this.at, condition, whenTrue, whenFalse };
  }

  jump(kind: 'break' | 'continue' | 'next' | 'return'): Action {
    return { kind, at: this.at };
  }

  sequence(first: Action, value: Value): Value {
    return { kind: 'sequence', at: this.at, first, value };
  }
}
