// The fields of a tracepoint's record, from its `format` file, as C variables.
import { Btf } from '../../../binary/btf/btf';
import { Storage, addConstant, operation } from '../../../binary/ctypes/storage';
import { CType, VOID, bare, sizeOf } from '../../../binary/ctypes/types';
import { Variable } from '../../../binary/ctypes/walk';

export interface EventField {
  readonly name: string;
  /** Without the name and any `[n]`. */
  readonly typeText: string;
  readonly offset: number;
  readonly size: number;
  readonly signed: boolean;
  /** What stands between the brackets of an array. */
  readonly dimension?: string;
  /** The field only says where its data is: from the record's start, or from the field's end. */
  readonly indirect?: 'data' | 'rel';
}

const FIELD = /^\s*field:(.+?)(\w+)(?:\[(.*)\])?;\s*offset:(\d+);\s*size:(\d+);\s*signed:(\d);/gm;
const INDIRECT = /^__(data|rel)_loc +(.*?)(\[\])?$/;

/** The fields that a handler can read. eBPF finds a pointer of its own in place of the `common_` ones. */
export function parseEventFormat(format: string): EventField[] {
  const fields = [...format.matchAll(FIELD)].map(([, type, name, dimension, offset, size, signed]): EventField => {
    const [, indirect, inner] = INDIRECT.exec(type.trim()) ?? [];
    return {
      name,
      typeText: inner ?? type.trim(),
      offset: Number(offset),
      size: Number(size),
      signed: signed === '1',
      dimension,
      indirect: indirect as EventField['indirect'],
    };
  });
  return fields.filter(({ name }) => !name.startsWith('common_'));
}

const INTEGER_WORDS = /^((un)?signed|char|short|int|long)( ((un)?signed|char|short|int|long))*$/;

function integer(name: string, size: number, signed: boolean): CType {
  return { kind: 'integer', name, size, signed };
}

/** Undefined for a name that the kernel's type information lacks. */
export function parseType(text: string, btf: () => Btf | undefined): CType | undefined {
  const plain = text.replace(/\b(const|volatile|__user|__rcu|__iomem)\b/g, '').trim();
  if (plain.endsWith('*')) return { kind: 'pointer', target: () => parseType(plain.slice(0, -1), btf) ?? VOID };
  if (INTEGER_WORDS.test(plain)) {
    const size = /char/.test(plain) ? 1 : /short/.test(plain) ? 2 : /long/.test(plain) ? 8 : 4;
    return integer(plain, size, plain !== 'char' && !plain.includes('unsigned'));
  }
  const [keyword, tag] = plain.split(/ +/);
  if (keyword === 'struct') return btf()?.struct(tag);
  if (keyword === 'union') return btf()?.named('Union', tag);
  return keyword === 'enum' ? btf()?.named('Enum', tag) : btf()?.named('Typedef', plain);
}

function typeOf(field: EventField, btf: () => Btf | undefined): CType {
  const declared = parseType(field.typeText, btf);
  if (field.indirect || field.dimension !== undefined) {
    const element = declared ?? integer(field.typeText, field.size / Number(field.dimension) || 1, field.signed);
    const length = field.indirect ? undefined : field.size / sizeOf(element, 64);
    return { kind: 'array', length, element: () => element };
  }
  // A system call's arguments are all recorded as words, so a narrower declared type wins over the field's size.
  const fits = declared !== undefined && (bare(declared).kind !== 'integer' || sizeOf(declared, 64) < field.size);
  return fits ? declared : integer(field.typeText, field.size, field.signed || isSigned(declared));
}

function isSigned(type: CType | undefined): boolean {
  const inner = type && bare(type);
  return inner?.kind === 'integer' && inner.signed;
}

function fieldStorage({ offset, size, indirect }: EventField): Storage {
  const field = [operation('PushEvent'), ...addConstant(offset)];
  if (!indirect) return { kind: 'memory', address: field };
  const start = [operation('PushEvent'), ...addConstant(indirect === 'rel' ? offset + size : 0)];
  return { kind: 'memory', address: [...field, operation('PushMem16'), ...start, operation('Add')] };
}

export function fieldVariable(field: EventField, btf: () => Btf | undefined): Variable {
  return { type: typeOf(field, btf), storage: fieldStorage(field) };
}
