// The filter patterns of `perf probe`: globs joined by `!`, `&`, `|` and parentheses.
import { UsageError } from './errors';
import { globMatcher } from './glob';

type Filter = (name: string) => boolean;

const MAX_TOKENS = 1000;

/** `!` binds tightest and `|` loosest. */
export function parseFilter(pattern: string): Filter {
  const tokens: string[] = pattern.match(/[!&|()]|(?:\\.|\[[!^]?.[^\]]*\]|[^\s!&|()])+/g) ?? [];
  if (tokens.length > MAX_TOKENS) throw new UsageError(`--filter has more than ${MAX_TOKENS} parts`);
  const wrong = (expected: string): UsageError =>
    new UsageError(
      `--filter "${pattern}": expected ${expected} ${tokens.length > 0 ? `at "${tokens[0]}"` : 'at its end'}`,
    );
  const take = (token: string): boolean => tokens[0] === token && tokens.shift() === token;
  const joined = (operator: string, part: () => Filter): Filter[] => {
    const parts = [part()];
    while (take(operator)) parts.push(part());
    return parts;
  };
  const single = (): Filter => {
    if (take('!')) {
      const negated = single();
      return (name) => !negated(name);
    }
    if (take('(')) {
      const inner = alternatives();
      if (!take(')')) throw wrong('")"');
      return inner;
    }
    if (tokens.length === 0 || '&|)'.includes(tokens[0])) throw wrong('a name or a glob');
    return globMatcher(tokens.splice(0, 1)[0]);
  };
  const alternatives = (): Filter => {
    const rules = joined('|', () => {
      const parts = joined('&', single);
      return (name) => parts.every((part) => part(name));
    });
    return (name) => rules.some((rule) => rule(name));
  };
  const filter = alternatives();
  if (tokens.length > 0) throw wrong('"&" or "|"');
  return filter;
}
