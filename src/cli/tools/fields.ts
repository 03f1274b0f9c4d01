// The fields of a script that several tools fill alike, from `--by` and `--if`.
import { ScriptPlace, guarded, scriptExpression, scriptString, scriptText } from '../../lang/perf/to-script';
import type { Modules } from './modules';
import type { ToolLine } from './options';

/** Room for a stack of at least 100 frames. */
export const STACK_BYTES = '1536';
const KEY_BYTES = '512';

export function conditionOf({ options }: ToolLine, isReturn: boolean): string | undefined {
  const condition = options['--if'];
  return condition && guarded(scriptExpression(condition), '0', isReturn);
}

export function titleOf({ operands, options: { '--by': by, '--if': condition } }: ToolLine): string {
  return [...operands, by && `by ${by}`, condition && `if ${condition}`].filter(Boolean).join(' ');
}

/** `key` tells the rows apart, and `printRow` is the library's function that prints one. */
export function keyFields(
  line: ToolLine,
  place: ScriptPlace,
  { isKernel }: Modules,
): Record<'key' | 'keyBytes' | 'printRow', string> {
  const by = line.options['--by'];
  if (by === 'stack') {
    const [stack, printRow] = isKernel ? ['backtrace()', 'answer_kernel_stack'] : ['ubacktrace()', 'answer_user_stack'];
    return { key: place.isReturn ? `@entry(${stack})` : stack, keyBytes: STACK_BYTES, printRow };
  }
  const ownName = place.isCode ? 'ppfunc()' : scriptString(line.operands[0]);
  const key = by === undefined ? ownName : guarded(scriptText(by), '"(fault)"', place.isReturn);
  return { key, keyBytes: KEY_BYTES, printRow: 'answer_row' };
}
