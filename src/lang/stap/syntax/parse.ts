// Globals, functions, probes and aliases.
import { errorAt } from '../../../model/program/diagnostic';
import { BOUNDS, TooLargeError, tooManyProbes } from '../../tree/bounds';
import { checkLength, lex } from './lex';
import { Environment, preprocess } from './preprocess';
import { StatementParser } from './statements';
import { TokenReader } from './tokens';
import { Component, FunctionDefinition, Global, Literal, ProbePoint, ScalarType, Script } from './tree';

type PartialPoint = Pick<ProbePoint, 'components' | 'mark'>;

class ScriptParser extends StatementParser {
  /** How many partial probe points the expansion of braces has made so far. */
  private made = 0;

  script(): Script {
    const { reader } = this;
    const script: Script = { globals: [], functions: [], aliases: [], probes: [], embedded: [] };
    while (reader.peek().kind !== 'end') {
      const isPrivate = reader.accept('private') !== undefined;
      if (reader.accept('function')) script.functions.push(this.functionDefinition(isPrivate));
      else if (reader.accept('global') || isPrivate) this.globals(isPrivate, script.globals);
      else if (reader.sees('probe')) this.probe(script);
      else if (reader.peek().kind === 'embedded') script.embedded.push(reader.next().at);
      else if (!reader.accept(';')) throw reader.expected('"probe", "global" or "function"');
    }
    return script;
  }

  points(): ProbePoint[] {
    const { reader } = this;
    const points: ProbePoint[] = [];
    do {
      const { at } = reader.peek();
      const expanded = this.dotted();
      const condition = reader.accept('if') && this.parenthesized();
      for (const point of expanded) points.push({ ...point, at, condition });
    } while (reader.accept(','));
    return points;
  }

  private globals(isPrivate: boolean, globals: Global[]): void {
    const { reader } = this;
    do {
      const variable = this.variable();
      const wraps = reader.accept('%') !== undefined;
      const size = reader.accept('[') && this.number();
      if (size !== undefined) reader.expect(']');
      globals.push({ ...variable, isPrivate, wraps, size, initial: reader.accept('=') && this.initial() });
    } while (reader.accept(','));
  }

  private initial(): Literal {
    const { at } = this.reader.peek();
    const value = this.double();
    return value === undefined ? this.literal() : { kind: 'number', at, value, numeric: 'double' };
  }

  private number(): bigint {
    const literal = this.literal();
    if (literal.kind === 'string') throw errorAt(literal.at, 'expected a number, but saw a string');
    return literal.value;
  }

  private type(): ScalarType | undefined {
    if (!this.reader.accept(':')) return undefined;
    if (!this.reader.sees(['long', 'string'])) throw this.reader.expected('"long" or "string"');
    return this.reader.next().text as ScalarType;
  }

  private functionDefinition(isPrivate: boolean): FunctionDefinition {
    const { reader } = this;
    const heading = { ...this.variable(), isPrivate, type: this.type() };
    reader.expect('(');
    const parameters = reader.list(')', () => ({ ...this.variable(), type: this.type() }));
    const names = new Set<string>();
    for (const { name, at } of parameters) {
      if (names.has(name)) throw errorAt(at, `the function has two parameters named "${name}"`);
      names.add(name);
    }
    const priority = reader.accept(':') && this.number();
    if (reader.peek().kind !== 'embedded') return { ...heading, parameters, priority, body: this.block() };
    const expression = this.expression();
    return { ...heading, parameters, priority, body: { kind: 'expression', at: expression.at, expression } };
  }

  private probe(script: Script): void {
    const { reader } = this;
    const { at } = reader.next();
    const names = this.points();
    const operator = reader.accept(['=', '+=']);
    if (operator === undefined) return void script.probes.push({ at, points: names, body: this.block() });
    const [points, first] = [this.points(), this.block()];
    if (operator.text === '+=') script.aliases.push({ at, names, points, epilogue: first });
    else script.aliases.push({ at, names, points, prologue: first, epilogue: reader.accept(',') && this.block() });
  }

  private dotted(): PartialPoint[] {
    const { reader } = this;
    let points: PartialPoint[] = [{ components: [] }];
    do {
      const { at } = reader.peek();
      const choices = reader.accept('{')
        ? this.nested(() => this.braced())
        : [{ components: [this.component()] } as PartialPoint];
      this.made += points.length * choices.length;
      if (points.length * choices.length > BOUNDS.probes || this.made > BOUNDS.parts) throw tooManyProbes(at);
      if (points.some(({ components }) => components.length >= BOUNDS.expansionDepth))
        throw new TooLargeError(at, `this probe point has more than ${BOUNDS.expansionDepth} parts`);
      points = points.flatMap((start) =>
        choices.map(({ components, mark }) => ({
          components: [...start.components, ...components],
          mark: mark ?? start.mark,
        })),
      );
    } while (reader.accept('.'));
    const mark = reader.accept(['?', '!'])?.text as ProbePoint['mark'];
    return points.map((point) => ({ ...point, mark: point.mark ?? mark }));
  }

  private braced(): PartialPoint[] {
    if (this.reader.sees('}')) throw this.reader.expected('a probe point');
    return this.reader.list('}', () => this.dotted()).flat();
  }

  private component(): Component {
    const { reader } = this;
    const isPart = (): boolean => ['word', 'number'].includes(reader.peek().kind) || reader.sees('*');
    if (!isPart()) throw reader.expected('a probe point');
    let name = reader.next().text;
    while (isPart() && reader.peek().joined) checkLength((name += reader.next().text), reader.peek().at);
    if (!reader.accept('(')) return { name };
    const { value } = this.literal();
    reader.expect(')');
    return { name, argument: value };
  }
}

function readerFor(text: string, file: string, environment: Environment): TokenReader {
  return new TokenReader(preprocess(lex(text, file), environment).tokens);
}

/** Throws a DiagnosticError at the first mistake. */
export function parseScript(text: string, file: string, environment: Environment): Script {
  return new ScriptParser(readerFor(text, file, environment), environment).script();
}

/** The operand of `-l` and `-L`. */
export function parseProbePoints(text: string, file: string, environment: Environment): ProbePoint[] {
  const reader = readerFor(text, file, environment);
  const points = new ScriptParser(reader, environment).points();
  if (reader.peek().kind !== 'end') throw reader.expected('the end of the probe point');
  return points;
}
