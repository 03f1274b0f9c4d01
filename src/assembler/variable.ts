// The operand of `push $expr` and of `push &$expr`.
import { INT64 } from '../program/operands';
import { Accessor, VariableExpression } from '../program/program';
import { numberIn } from './expression';
import { MAX_NESTING } from './limits';
import { Mistake } from './mistake';
import { expectEnd } from './quoted';
import { Span } from './span';

const IDENTIFIER = /^[\p{L}_](?:[\p{L}\p{N}_]|::)*/u;

function identifier(span: Span, what: string): string {
  const name = IDENTIFIER.exec(span.text)?.[0];
  if (!name) throw new Mistake(span, `the name of a ${what} is missing here`);
  return name;
}

export function parseVariable(operand: Span): VariableExpression {
  const takesAddress = operand.text.startsWith('&');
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
  expectEnd(rest, 'only ->member, .member and [n] may follow a variable');
  return { variable, path, ...(takesAddress && { takesAddress }) };
}
