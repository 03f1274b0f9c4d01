// The operands that name a variable of the target: `$conn->state`, `&$conn->state`, `len($items)`, `$conn$$`.
import { INT64 } from '../../model/program/operands';
import { Accessor, TextView, VariableExpression } from '../../model/program/program';
import { numberIn } from './expression';
import { MAX_NESTING } from './limits';
import { Mistake } from './mistake';
import { expectEnd } from './quoted';
import { Span } from './span';

const IDENTIFIER = /^(?:::)?[\p{L}_](?:[\p{L}\p{N}_]|::)*/u;
const LENGTH = /^len *\( *(?=\$)/i;
const ONLY_STEPS = 'only ->member, .member and [n] may follow a variable';

function identifier(span: Span, what: string): string {
  const name = IDENTIFIER.exec(span.text)?.[0];
  if (!name) throw new Mistake(span, `the name of a ${what} is missing here`);
  return name;
}

/** The expression that starts at the operand's first dollar, and what follows it. */
function leadingVariable(operand: Span): [VariableExpression, rest: Span] {
  let rest = operand.slice(operand.text.indexOf('$') + 1);
  const variable = identifier(rest, 'variable');
  rest = rest.slice(variable.length);
  const path: Accessor[] = [];
  for (let sign; (sign = /^(?:->|[.[])/.exec(rest.text)?.[0]);) {
    if (path.length === MAX_NESTING) throw new Mistake(rest, `this expression has more than ${MAX_NESTING} steps`);
    if (sign === '[') {
      const close = rest.text.indexOf(']');
      if (close < 0) throw new Mistake(rest, 'this "[" is never closed');
      path.push({ kind: 'index', index: numberIn(rest.slice(1, close), INT64, 'an index') });
      rest = rest.slice(close + 1);
    } else {
      rest = rest.slice(sign.length);
      const name = identifier(rest, 'member');
      path.push({ kind: 'member', name, arrow: sign === '->' });
      rest = rest.slice(name.length);
    }
  }
  return [{ variable, path }, rest];
}

export function startsWithVariable({ text }: Span): boolean {
  return /^(?:& *)?\$/.test(text) || LENGTH.test(text);
}

/** The operand of `push`. */
export function numberVariable(operand: Span): VariableExpression {
  const [expression, rest] = leadingVariable(operand);
  if (!LENGTH.test(operand.text)) {
    expectEnd(rest, ONLY_STEPS);
    return operand.text.startsWith('&') ? { ...expression, takesAddress: true } : expression;
  }
  if (rest.text === '') throw new Mistake(operand, 'this "(" is never closed');
  expectEnd(rest.text.startsWith(')') ? rest.slice(1) : rest, ONLY_STEPS);
  return { ...expression, view: 'length' };
}

/** The operand of `str` and `log`. Without dollars after it, it has the view `plain`. */
export function textVariable(operand: Span, plain: TextView): VariableExpression {
  const [expression, rest] = leadingVariable(operand);
  const dollars = /^\${0,2}/.exec(rest.text)?.[0].length ?? 0;
  expectEnd(rest.slice(dollars), ONLY_STEPS);
  return { ...expression, view: ([plain, 'brief', 'full'] as const)[dollars] };
}
