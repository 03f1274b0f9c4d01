import { Accessor, VariableExpression } from './program';

export function accessorText(accessor: Accessor): string {
  return accessor.kind === 'index' ? `[${accessor.index}]` : `${accessor.arrow ? '->' : '.'}${accessor.name}`;
}

/** As a probe file spells it. */
export function expressionText({ variable, path }: VariableExpression): string {
  return `$${variable}${path.map(accessorText).join('')}`;
}
