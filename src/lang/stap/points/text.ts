// `$$parms` and `$var$`: the target's variables as text.
import { UserError } from '../../../support/base/errors';
import { CType, bare, sizeOf } from '../../../binary/ctypes/types';
import { TargetCode } from '../../tree/ir';
import { TargetStep, TargetText } from '../places';
import { Root, read, typeAt, viewOf } from './access';

const LARGEST_IN_REGISTERS = 16;
const MOST_LEVELS = 8;

/** The action's text, or `?` if the value is not available here. */
function orUnknown(action: () => TargetText): TargetText {
  try {
    return action();
  } catch (error) {
    if (error instanceof UserError) return ['?'];
    throw error;
  }
}

/** `depth` is the number of dollars that follow: with one, structures within the structure are left out. */
export function prettyText(root: Root, steps: readonly TargetStep[], depth: number): TargetText {
  typeAt(root, steps);
  return orUnknown(() => [{ format: '%s', code: viewOf(root, steps, depth > 1 ? 'full' : 'brief') }]);
}

function plainText(root: Root): TargetText {
  const { kind } = bare(root.type);
  if (kind === 'record' || kind === 'array') return [kind === 'record' ? '{...}' : '[...]'];
  const code: TargetCode = read(root, []).code;
  return [{ format: '%#x', code }];
}

/** Whether the text of a function's result would need a floating-point register. A large structure is in memory. */
export function showsFloats({ type: whole, types }: Root, depth: number): boolean {
  const holdsFloat = (type: CType, levels: number): boolean => {
    const plain = bare(type);
    const parts =
      plain.kind === 'record'
        ? plain.members()?.map((each) => each.type())
        : plain.kind === 'array' && [plain.element()];
    return plain.kind === 'float' || (levels > 0 && (parts || []).some((part) => holdsFloat(part, levels - 1)));
  };
  const isInRegisters = types.wordBits === 64 && sizeOf(whole, 64) <= LARGEST_IN_REGISTERS;
  return holdsFloat(whole, depth > 0 && isInRegisters ? MOST_LEVELS : 0);
}

/** `a=0x1 b=0x2` */
export function listText(names: readonly string[], rootOf: (name: string) => Root, depth: number): TargetText {
  return names.flatMap((name, index) => [
    `${index > 0 ? ' ' : ''}${name}=`,
    ...orUnknown(() => (depth > 0 ? prettyText(rootOf(name), [], depth) : plainText(rootOf(name)))),
  ]);
}
