// Probe points as text, and wildcards in their names.
import { globMatcher, isGlob } from '../../support/base/glob';
import { Component } from './syntax/tree';

export function pointText(components: readonly Component[]): string {
  const argumentText = (argument: bigint | string): string =>
    typeof argument === 'string' ? `"${argument}"` : String(argument);
  return components
    .map(({ name, argument }) => (argument === undefined ? name : `${name}(${argumentText(argument)})`))
    .join('.');
}

/** Matches names against a probe point's wildcards, and fills them in. `**` may span several components. */
export function namesMatcher(point: readonly Component[]): (names: readonly string[]) => Component[] | undefined {
  const matchers = point.map(({ name }) => (isGlob(name) ? globMatcher(name) : (text: string) => text === name));
  const match = (names: readonly string[], index: number): Component[] | undefined => {
    if (index === point.length) return names.length === 0 ? [] : undefined;
    const { name: pattern, argument } = point[index];
    const longest = Math.min(pattern.includes('**') ? Infinity : 1, names.length - (point.length - index - 1));
    for (let length = longest; length > 0; length--) {
      const own = names.slice(0, length);
      const rest = matchers[index](own.join('.')) ? match(names.slice(length), index + 1) : undefined;
      if (rest) return [...own.map((name, at) => (at === length - 1 ? { name, argument } : { name })), ...rest];
    }
    return undefined;
  };
  return (names) => match(names, 0);
}
