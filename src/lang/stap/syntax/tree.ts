// A script as it was written. Strings are bytes, one a character.
import { Position } from '../../../model/program/diagnostic';

type Node<Kind extends string, Fields = unknown> = Readonly<{ kind: Kind; at: Position } & Fields>;

/** A floating-point number is given by its bits. */
export type Literal =
  Node<'number', { value: bigint; numeric?: 'double'; isHex?: boolean }> | Node<'string', { value: string }>;

/** `*` in an index list: any key. */
export type Key = Expression | Node<'any'>;

export type Expression =
  | Literal
  | Node<'double', { bits: bigint }>
  | Node<'name', { name: string }>
  /** `$var`, `$$parms`, `$return`: the name has its dollars. */
  | Node<'target', { name: string }>
  /** A variable of the target as text: `$var$` has a `depth` of 1, and `$var$$` of 2. */
  | Node<'shown', { base: Expression; depth: number }>
  | Node<'member', { base: Expression; name: string }>
  /** An array's element, a histogram's bucket, or an element of the target's own array. */
  | Node<'index', { base: Expression; keys: readonly Key[] }>
  /** Also `@count(…)`, `@cast(…)`, `@defined(…)` and the like: the name has its `@`. */
  | Node<'call', { name: string; args: readonly Expression[] }>
  /** `+ - ! ~ &` */
  | Node<'unary', { operator: string; operand: Expression }>
  | Node<'step', { operator: '++' | '--'; isPrefix: boolean; target: Expression }>
  | Node<'binary', { operator: string; left: Expression; right: Expression }>
  /** `=`, `<<<`, `+=`, `.=` and the like */
  | Node<'assign', { operator: string; target: Expression; value: Expression }>
  | Node<'choice', { condition: Expression; whenTrue: Expression; whenFalse: Expression }>
  | Node<'in', { keys: readonly Key[]; array: Expression }>
  | Node<'embedded', { code: string }>;

export interface Variable {
  readonly name: string;
  readonly at: Position;
}

export interface Order {
  readonly descending: boolean;
  /** The index of a key; `value`; or an extractor such as `@sum`. */
  readonly by: number | string;
}

export type Statement =
  | Node<'block', { body: readonly Statement[] }>
  | Node<'expression', { expression: Expression }>
  | Node<'if', { condition: Expression; whenTrue: Statement; whenFalse?: Statement }>
  /** `while` too */
  | Node<'for', { start?: Expression; condition?: Expression; step?: Expression; body: Statement }>
  | Node<
      'foreach',
      {
        value?: Variable;
        keys: readonly Variable[];
        /** An array's name, or a histogram. */
        over: Expression;
        /** Only the elements with these keys. */
        slice?: readonly Key[];
        order?: Order;
        limit?: Expression;
        body: Statement;
      }
    >
  | Node<'try', { body: Statement; message?: Variable; handler: Statement }>
  | Node<'delete', { target: Expression }>
  | Node<'return', { value?: Expression }>
  | Node<'break'>
  | Node<'continue'>
  | Node<'next'>;

export type ScalarType = 'long' | 'string';

export interface Global extends Variable {
  readonly isPrivate: boolean;
  readonly wraps: boolean;
  readonly size?: bigint;
  readonly initial?: Literal;
}

export interface FunctionDefinition extends Variable {
  readonly isPrivate: boolean;
  readonly type?: ScalarType;
  readonly parameters: readonly (Variable & { readonly type?: ScalarType })[];
  /** Among functions of one name, the lowest is tried first. */
  readonly priority?: bigint;
  /** A body in C is one statement, an `embedded` expression. */
  readonly body: Statement;
}

/** One dotted part of a probe point. Its name may hold `*`. */
export interface Component {
  readonly name: string;
  readonly argument?: bigint | string;
}

/** Braces are already multiplied out. */
export interface ProbePoint {
  readonly at: Position;
  readonly components: readonly Component[];
  /** `?`: the probe point is optional. `!`: it is optional, and if it exists the rest of its list is left out. */
  readonly mark?: '?' | '!';
  readonly condition?: Expression;
}

export interface ProbeDefinition {
  readonly at: Position;
  readonly points: readonly ProbePoint[];
  readonly body: Statement;
}

export interface AliasDefinition {
  readonly at: Position;
  readonly names: readonly ProbePoint[];
  readonly points: readonly ProbePoint[];
  readonly prologue?: Statement;
  readonly epilogue?: Statement;
}

export interface Script {
  readonly globals: Global[];
  readonly functions: FunctionDefinition[];
  readonly aliases: AliasDefinition[];
  readonly probes: ProbeDefinition[];
  /** The positions of embedded C outside any function or probe. */
  readonly embedded: Position[];
}

/** Each statement and expression in a piece of a script. */
export function* nodesIn(tree: object): Generator<Expression | Statement> {
  for (const pending = [tree]; pending.length > 0;) {
    const next = pending.pop() as object;
    if ('kind' in next) yield next as Expression | Statement;
    for (const child of Object.values(next) as unknown[]) if (typeof child === 'object' && child) pending.push(child);
  }
}
