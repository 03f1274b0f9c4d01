// `$$parms` and `$var$`: the target's variables as text.
import { UserError } from '../../../support/base/errors';
import { bare } from '../../../binary/ctypes/types';
import { TargetCode } from '../../tree/ir';
import { TargetStep, TargetText } from '../places';
import { Root, read, typeAt, viewOf } from './access';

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

const isAggregate = ({ type }: Root): boolean => ['record', 'array'].includes(bare(type).kind);

function plainText(root: Root): TargetText {
  if (isAggregate(root)) return [bare(root.type).kind === 'record' ? '{...}' : '[...]'];
  const code: TargetCode = read(root, []).code;
  return [{ format: '%#x', code }];
}

/**
 * `a=0x1 b=0x2`. With `isKernelOnly`, what eBPF cannot read is `?`, so that one such variable does not refuse a trace of
 * many functions.
 */
export function listText(
  names: readonly string[],
  rootOf: (name: string) => Root,
  depth: number,
  isKernelOnly = false,
): TargetText {
  const textOf = (root: Root): TargetText => {
    const isRead = depth > 0 || !isAggregate(root);
    if (isKernelOnly && isRead && root.isInFloatRegister?.()) return ['?'];
    return depth > 0 ? prettyText(root, [], depth) : plainText(root);
  };
  return names.flatMap((name, index) => [`${index > 0 ? ' ' : ''}${name}=`, ...orUnknown(() => textOf(rootOf(name)))]);
}
