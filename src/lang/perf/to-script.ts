// `perf probe`'s places and expressions, in the words of a script.
import { UsageError } from '../../support/base/errors';

export function scriptString(text: string): string {
  const escaped = (character: string): string => `\\${character.charCodeAt(0).toString(8).padStart(3, '0')}`;
  return `"${text.replace(/["\\]/g, '\\$&').replace(/(?=\p{ASCII})\p{Cc}/gu, escaped)}"`;
}

export interface ScriptPlace {
  /** What follows the module in a probe point, such as `function("serve").call`. */
  readonly suffix: string;
  readonly isReturn: boolean;
  /** `ppfunc()` names it. */
  readonly isCode: boolean;
}

/** With `atReturn`, the place must be a function, and means its return. */
export function scriptPlace(place: string, atReturn = false): ScriptPlace {
  const [, name, returns] = /^(.*?)(%return)?$/s.exec(place.trim()) ?? [];
  const isReturn = atReturn || returns !== undefined;
  const isLine = /(?<!:):\d+$/.test(name);
  const [, provider, mark] = /^usdt:([^:]+):([^:]+)$/.exec(name) ?? [];
  if (isReturn && (isLine || mark)) throw new UsageError(`"${name}" has no return; name a function`);
  if (mark)
    return { suffix: `provider(${scriptString(provider)}).mark(${scriptString(mark)})`, isReturn, isCode: false };
  if (isLine) return { suffix: `statement(${scriptString(`*@${name}`)})`, isReturn, isCode: true };
  return { suffix: `function(${scriptString(name)})${isReturn ? '.return' : ''}`, isReturn, isCode: true };
}

const TOKEN = /"(?:[^"\\]|\\.)*"|\d\w*|\w+\s*\(|(\$?[A-Za-z_]\w*(?:\s*(?:->|\.)\s*\w+|\[\d+\])*)(:string)?/g;

function variable(path: string): string {
  return `$${path
    .replace(/^\$/, '')
    .replace(/^retval\b/, 'return')
    .replace(/\s*(->|\.)\s*/g, '->')}`;
}

/** An expression such as `r->size > 2 && r->name:string == "get"`. */
export function scriptExpression(text: string): string {
  return `(${text.replace(TOKEN, (whole, path?: string, asString?: string) =>
    path === undefined ? whole : asString ? `@string(${variable(path)})` : variable(path),
  )})`;
}

/** The text of an expression's value. A lone variable is shown as its own type. */
export function scriptText(text: string): string {
  const expression = scriptExpression(text);
  if (/^\(@string\([^()]*\)\)$/.test(expression)) return expression.slice(1, -1);
  return /^\(\$\w+(->\w+|\[\d+\])*\)$/.test(expression) ? `@string${expression}` : `sprint${expression}`;
}

/** Gives `fallback` if memory cannot be read. In a return probe, what does not use the result is read at the entry. */
export function guarded(expression: string, fallback: string, isReturn: boolean): string {
  const tried = `@try(${expression}, ${fallback})`;
  return isReturn && !/\$return\b/.test(expression) ? `@entry(${tried})` : tried;
}
