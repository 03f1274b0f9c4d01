// Lowers `=~` to a call of one routine for each pattern.
import { remembered } from '../../../support/base/collections';
import { errorAt } from '../../../model/program/diagnostic';
import { Action, Build, Routine, TypeCell, Value } from '../../tree/ir';
import { matcherOf } from '../../tree/regex/matcher';
import { parsePattern } from '../../tree/regex/pattern';
import { Expression, nodesIn } from '../syntax/tree';
import { libraryCall } from './functions';
import { Lowering } from './scope';

const GROUP_READERS = ['matched', 'matched_str', 'ngroups'];
/** The size of the arrays in tapset/regex.stp. */
const MAX_GROUPS = 64;

function matcherFor(lowering: Lowering, build: Build, source: string, keepsGroups: boolean): Routine {
  const { budget } = lowering.frame.compilation;
  const pattern = parsePattern(source);
  if (!keepsGroups) return matcherOf(pattern, build, budget);
  if (pattern.groups > MAX_GROUPS) throw errorAt(build.at, `matched() keeps ${MAX_GROUPS} groups at most`);
  const call = (name: string, ...args: Value[]): Action => build.evaluate(libraryCall(lowering, build.at, name, args));
  return matcherOf(pattern, build, budget, {
    forget: () => call('_forget_groups'),
    keep: (text, start, end) => call('_keep_group', text, start, end),
  });
}

/** Recording groups makes a hit slow, so it is done only if the file or the script reads them. */
function readsGroups({ frame: { compilation }, file }: Lowering): boolean {
  const reads = (script: object): boolean =>
    remembered(compilation.groupReaders, script, () =>
      [...nodesIn(script)].some((node) => node.kind === 'call' && GROUP_READERS.includes(node.name)),
    );
  return !file.isBundled && (reads(file.script) || reads(compilation.names.main.script));
}

/** 1 if the pattern matches somewhere in the string, else 0. */
export function regexMatch(lowering: Lowering, text: Value, pattern: Expression): Value {
  if (pattern.kind !== 'string') throw errorAt(pattern.at, 'a regular expression must be a string in quotes');
  const keepsGroups = readsGroups(lowering);
  const routine = remembered(lowering.frame.compilation.matchers, `${keepsGroups} ${pattern.value}`, () =>
    matcherFor(lowering, new Build(pattern.at), pattern.value, keepsGroups),
  );
  routine.parameters[0].cell.join(new TypeCell('string'));
  return { kind: 'call', at: pattern.at, routine, args: [text] };
}
