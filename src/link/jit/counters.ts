// The counters that each thread keeps for itself, since an atomic addition costs more than the rest of a short hit.
import { Plan } from '../../model/plan/plan';
import { InstructionName } from '../../model/program/instructions';
import { bucketWords, LOCAL_WORDS } from '../../model/program/machine';

/** `OwnCounts` in native/vm/hit.h: each place's exits and aborts come first. */
export const PLACE_COUNTERS = 2;

interface VariableSet {
  readonly first: number;
  readonly additions: readonly InstructionName[];
  /** Instructions that read or set the variable in their operand. */
  readonly numbered: readonly InstructionName[];
  /** Instructions that may read or set any variable. */
  readonly indexed: readonly InstructionName[];
}

const SETS: readonly VariableSet[] = [
  {
    first: 0,
    additions: ['IncLvN', 'DecLvN'],
    numbered: ['PushLvN', 'PopLvN', 'MoveLvN'],
    indexed: ['PushLv', 'PopLv', 'MoveLv', 'LogLv', 'TraceLv'],
  },
  {
    first: LOCAL_WORDS,
    additions: ['IncGvN', 'DecGvN'],
    numbered: ['PushGvN', 'PopGvN', 'MoveGvN'],
    indexed: ['PushGv', 'PopGv', 'MoveGv', 'LogGv', 'TraceGv'],
  },
];

/** The words of a plan's variables that its code only adds to, in the order in which a thread keeps them. */
export function ownWords({ code, histograms = [] }: Plan): number[] {
  const variables = SETS.flatMap(({ first, additions, numbered, indexed }) => {
    if (code.some(({ op }) => indexed.includes(op))) return [];
    const usedBy = (names: readonly InstructionName[]): Set<number> =>
      new Set(code.filter(({ op }) => names.includes(op)).map(({ operand }) => first + Number(operand)));
    const seen = usedBy(numbered);
    return [...usedBy(additions)].filter((word) => !seen.has(word));
  });
  const buckets = histograms.flatMap((_, index) => {
    const { first, end } = bucketWords(index);
    return Array.from({ length: end - first }, (_, bucket) => first + bucket);
  });
  return [...variables, ...buckets];
}
