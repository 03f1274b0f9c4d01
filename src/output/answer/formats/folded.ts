// Folded stacks, as flamegraph.pl and its like read them.
import { printable } from '../../../support/base/text';
import type { Format } from './format';
import { nodesBelow, stackTree } from './stacks';

/** A reader would take these for the end of a frame, a comment, or the space before a weight. */
const SYNTAX = /;|^[# ]| (?=[\d.]*$)/g;

const escaped = (name: string): string =>
  printable(name).replace(SYNTAX, (character) => `\\x${character.charCodeAt(0).toString(16)}`);

export const FOLDED: Format = {
  *render(answer) {
    for (const node of nodesBelow(stackTree(answer)))
      if (node.weight > 0) yield `${node.stack.map(({ name }) => escaped(name)).join(';')} ${node.weight}\n`;
  },
};
