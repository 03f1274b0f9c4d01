// `$$parms` and `$var$`: the target's variables as text.
import { UserError } from '../../../support/base/errors';
import { BareType, bare, namedMembers } from '../../../binary/ctypes/types';
import { DATA_RANGES } from '../../../model/program/data';
import { TargetCode } from '../../tree/ir';
import { TargetStep, TargetText } from '../places';
import { Root, read, typeAt } from './access';

/** More would not fit in a string. */
const MAX_NUMBERS = 48;

/** The action's text, or `?` if the value is not available here. */
function orUnknown(action: () => TargetText): TargetText {
  try {
    return action();
  } catch (error) {
    if (error instanceof UserError) return ['?'];
    throw error;
  }
}

function formatOf(type: BareType): string {
  if (type.kind !== 'integer') return '%#x';
  if (type.name === 'char') return "'%#c'";
  return type.signed ? '%d' : '%u';
}

/** Characters, and what points to them, are shown as a string. */
function stringBytesOf(type: BareType): number | undefined {
  const inner =
    type.kind === 'pointer' ? bare(type.target()) : type.kind === 'array' ? bare(type.element()) : undefined;
  if (inner?.kind !== 'integer' || inner.name !== 'char') return undefined;
  return (type.kind === 'array' && type.length) || Number(DATA_RANGES.stringMax[1]);
}

class Printer {
  private numbers = 0;

  constructor(
    private readonly root: Root,
    private readonly isDeep: boolean,
  ) {}

  /** A pointer is followed only at the top. */
  print(steps: readonly TargetStep[], isTop: boolean): TargetText {
    return orUnknown(() => {
      const type = bare(typeAt(this.root, steps));
      const shown = isTop && type.kind === 'pointer' ? bare(type.target()) : type;
      if (shown.kind === 'record' && shown.members()) {
        if (!isTop && !this.isDeep) return ['{...}'];
        return ['{', ...this.members(steps, namedMembers(shown)), '}'];
      }
      const stringBytes = stringBytesOf(type);
      if (stringBytes) return [{ format: '"%s"', code: read(this.root, steps).code, stringBytes }];
      if (type.kind === 'array') return ['[', ...this.print([...steps, { kind: 'index', index: 0n }], false), ', ...]'];
      this.numbers++;
      return [{ format: formatOf(type), code: read(this.root, steps).code }];
    });
  }

  private members(steps: readonly TargetStep[], members: readonly { name: string }[]): TargetText {
    const parts: TargetText[number][] = [];
    for (const { name } of members) {
      const comma = parts.length > 0 ? ', ' : '';
      if (this.numbers >= MAX_NUMBERS) return [...parts, `${comma}...`];
      parts.push(`${comma}.${name}=`, ...this.print([...steps, { kind: 'member', name }], false));
    }
    return parts;
  }
}

/** `depth` is the number of dollars that follow: with one, structures within the structure are left out. */
export function prettyText(root: Root, steps: readonly TargetStep[], depth: number): TargetText {
  typeAt(root, steps);
  return new Printer(root, depth > 1).print(steps, true);
}

function plainText(root: Root): TargetText {
  const { kind } = bare(root.type);
  if (kind === 'record' || kind === 'array') return [kind === 'record' ? '{...}' : '[...]'];
  const code: TargetCode = read(root, []).code;
  return [{ format: '%#x', code }];
}

/** `a=0x1 b=0x2` */
export function listText(names: readonly string[], rootOf: (name: string) => Root, depth: number): TargetText {
  return names.flatMap((name, index) => [
    `${index > 0 ? ' ' : ''}${name}=`,
    ...orUnknown(() => (depth > 0 ? prettyText(rootOf(name), [], depth) : plainText(rootOf(name)))),
  ]);
}
