// The fields of a script that several tools fill alike, from `--by`, `--if` and a definition.
import { UserError } from '../../support/base/errors';
import { Definition } from '../../lang/perf/definition';
import { Line, lineOf } from '../../lang/perf/line';
import { ScriptPlace, guarded, scriptExpression, scriptPlace, scriptText } from '../../lang/perf/to-script';
import type { Modules } from './modules';
import type { ToolLine } from './options';

/** Room for a stack of at least 100 frames. */
export const STACK_BYTES = '1536';
const KEY_BYTES = '512';

export function conditionOf({ options }: ToolLine, isReturn: boolean): string | undefined {
  const condition = options['--if'];
  return condition && guarded(scriptExpression(condition), 'answer_condition_failed()', isReturn);
}

/** The probe point for the calls of a function, without its inlined copies. */
export function entryPointOf(func: string, modules: Modules): string {
  return modules.pointOf({ suffix: scriptPlace(func, true).suffix.replace(/\.return$/, '.call') });
}

export function definitionFields(
  definition: Definition,
  modules: Modules,
): { place: ScriptPlace; fields: Line & { point: string } } {
  const place = scriptPlace(definition.place);
  const point = modules.pointOf(place);
  const list = definition.values.find((value) => typeof value === 'string');
  const isEmpty = list !== undefined && !modules.hasVariables(point);
  if (isEmpty && !place.isEvent && modules.lacksDebugInfo(point))
    throw new UserError(
      `${list} needs debug information, and ${definition.place} has none; write arg1, arg2 and so on`,
    );
  const values = definition.values.filter((value) => !isEmpty || typeof value !== 'string');
  return { place, fields: { point, ...lineOf({ ...definition, values }, place) } };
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
  const key = by === undefined ? place.name : guarded(scriptText(by), '"(fault)"', place.isReturn);
  return { key, keyBytes: KEY_BYTES, printRow: 'answer_row' };
}
