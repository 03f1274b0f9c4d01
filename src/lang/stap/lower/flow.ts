// What is known of each local at the statement that is being lowered, and how the branches of an `if` or a `try` merge.
import { Action, Local, commonPointee } from '../../tree/ir';

type Knowledge = Pick<Local, 'pointsTo' | 'lack'>;

const knowledgeOf = ({ pointsTo, lack }: Local): Knowledge => ({ pointsTo, lack });

function merged(a: Knowledge, b: Knowledge): Knowledge {
  return { pointsTo: commonPointee(a.pointsTo, b.pointsTo), lack: a.lack ?? b.lack };
}

/** Whether it ends the handler or the function, so that what it assigns cannot reach the next statement. */
function leaves(action: Action | undefined): boolean {
  return action?.kind === 'block' ? leaves(action.body.at(-1)) : action?.kind === 'next' || action?.kind === 'return';
}

export class Flow {
  /** Each change, with what was known before it. */
  private readonly journal: [Local, Knowledge][] = [];

  learn(local: Local, knowledge: Knowledge): void {
    this.journal.push([local, knowledgeOf(local)]);
    Object.assign(local, knowledge);
  }

  /** Lowers actions of which one runs. */
  branches(...lowerers: (() => Action)[]): Action[] {
    const outcomes: Map<Local, Knowledge>[] = [];
    const actions = lowerers.map((lower) => {
      const start = this.journal.length;
      const action = lower();
      const changes = this.journal.splice(start);
      if (!leaves(action)) outcomes.push(new Map(changes.map(([local]) => [local, knowledgeOf(local)])));
      const firstChanges = new Map(changes.reverse());
      // A local's first type holds in the other branches too, which a loop may run later.
      for (const [local, { pointsTo = local.pointsTo, lack }] of firstChanges) Object.assign(local, { pointsTo, lack });
      return action;
    });
    for (const local of new Set(outcomes.flatMap((outcome) => [...outcome.keys()]))) {
      this.learn(local, outcomes.map((outcome) => outcome.get(local) ?? knowledgeOf(local)).reduce(merged));
    }
    return actions;
  }
}
