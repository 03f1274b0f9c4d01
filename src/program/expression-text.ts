import { Accessor, VariableExpression, Within } from './program';

export function accessorText(accessor: Accessor): string {
  return accessor.kind === 'index' ? `[${accessor.index}]` : `${accessor.arrow ? '->' : '.'}${accessor.name}`;
}

/** As a probe file spells it. */
export function expressionText({ variable, path, takesAddress }: VariableExpression): string {
  return `${takesAddress ? '&' : ''}$${variable}${path.map(accessorText).join('')}`;
}

export function withinText({ module, func }: Within): string {
  return module === undefined ? func : `${module}:${func}`;
}
