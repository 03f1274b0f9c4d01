import { Position, errorAt } from '../../../model/program/diagnostic';
import { ExpressionParser } from './expressions';
import { Expression, Order, Statement, Variable } from './tree';

const EXTRACTORS = ['@count', '@sum', '@min', '@max', '@avg', '@variance'];

export class StatementParser extends ExpressionParser {
  protected block(): Statement {
    const { reader } = this;
    const { at } = reader.expect('{');
    const body: Statement[] = [];
    while (!reader.accept('}')) {
      if (reader.peek().kind === 'end') throw errorAt(at, 'this "{" is never closed');
      if (reader.sees(['probe', 'function', 'global'])) throw reader.expected('a statement or "}"');
      body.push(this.statement());
    }
    return { kind: 'block', at, body };
  }

  protected parenthesized(): Expression {
    this.reader.expect('(');
    const inner = this.expression();
    this.reader.expect(')');
    return inner;
  }

  private statement(): Statement {
    return this.nested(() => {
      const { reader } = this;
      const { at } = reader.peek();
      if (reader.accept(';')) return { kind: 'block', at, body: [] };
      if (reader.sees('{')) return this.block();
      if (reader.accept('if')) return this.conditional(at);
      if (reader.accept('while')) return { kind: 'for', at, condition: this.parenthesized(), body: this.statement() };
      if (reader.accept('for')) return this.forLoop(at);
      if (reader.accept('foreach')) return this.foreach(at);
      if (reader.accept('try')) return this.tryCatch(at);
      const simple = this.simple(at);
      reader.accept(';');
      return simple;
    });
  }

  private simple(at: Position): Statement {
    const { reader } = this;
    for (const kind of ['break', 'continue', 'next'] as const) if (reader.accept(kind)) return { kind, at };
    if (reader.accept('delete')) return { kind: 'delete', at, target: this.expression() };
    if (reader.accept('return'))
      return {
        kind: 'return',
        at,
        value: reader.sees([';', '}', '{', ...this.keywords]) ? undefined : this.expression(),
      };
    return { kind: 'expression', at, expression: this.expression() };
  }

  private conditional(at: Position): Statement {
    const [condition, whenTrue] = [this.parenthesized(), this.statement()];
    if (this.reader.sees(';') && this.reader.sees('else', 1)) this.reader.next();
    return { kind: 'if', at, condition, whenTrue, whenFalse: this.reader.accept('else') && this.statement() };
  }

  private forLoop(at: Position): Statement {
    this.reader.expect('(');
    const [start, condition, step] = [';', ';', ')'].map((close) => {
      const part = this.reader.sees(close) ? undefined : this.expression();
      this.reader.expect(close);
      return part;
    });
    return { kind: 'for', at, start, condition, step, body: this.statement() };
  }

  private foreach(at: Position): Statement {
    const { reader } = this;
    let order: Order | undefined;
    const readOrder = (by: Order['by']): void => {
      const sign = reader.accept(['+', '-']);
      if (sign && order) throw errorAt(sign.at, 'a foreach can be sorted in only one way');
      if (sign) order = { by, descending: sign.text === '-' };
    };
    let keyCount = 0;
    const key = (): Variable => {
      const variable = this.variable();
      readOrder(keyCount++);
      return variable;
    };

    reader.expect('(');
    const signed = reader.sees(['+=', '-='], 1);
    const hasValue = signed || reader.sees('=', 1) || (reader.sees(['+', '-'], 1) && reader.sees('=', 2));
    const value = hasValue ? this.variable() : undefined;
    if (signed) {
      order = { by: 'value', descending: reader.next().text === '-=' };
    } else if (value) {
      readOrder('value');
      reader.expect('=');
    }
    const keys = reader.accept('[') ? reader.list(']', key) : [key()];
    reader.expect('in');
    const over = this.named();
    const slice = reader.accept('[') && this.keys();
    const extractor = reader.accept(EXTRACTORS);
    if (extractor && !reader.sees(['+', '-'])) throw reader.expected('"+" or "-"');
    readOrder(extractor?.text ?? 'value');
    const limit = reader.accept('limit') && this.expression();
    reader.expect(')');
    return { kind: 'foreach', at, value, keys, over, slice, order, limit, body: this.statement() };
  }

  private tryCatch(at: Position): Statement {
    const { reader } = this;
    const body = this.block();
    reader.expect('catch');
    const message = reader.accept('(') && this.variable();
    if (message) reader.expect(')');
    return { kind: 'try', at, body, message, handler: this.block() };
  }
}
