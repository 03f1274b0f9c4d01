// The status and counters of each place in a foreground run.
import { UnitResult } from '../engine';
import { PlaceReport, TOO_FAST } from '../../output/report/report';
import { RecordKind } from '../../output/record/record';
import { Settle } from '../../output/sinks/sink';
import { readCounters, readHistograms, readVariables } from './counters';
import { OBSTACLES, REFUSALS } from './messages';
import { Session } from './session';
import { Surveyed, notesOf } from './survey';

export class Results {
  private readonly delivered: number[][];
  private readonly notes: ReadonlyMap<number, string>[];

  constructor(
    private readonly session: Session,
    modules: readonly Surveyed[],
  ) {
    this.delivered = session.plans.map(({ places }) => places.map(() => 0));
    this.notes = session.plans.map((_, unit) => notesOf(modules, unit));
  }

  readonly settle: Settle = (record, delivered, count) => {
    if (delivered && record.kind === RecordKind.Log) this.delivered[record.load][record.place] += count;
  };

  ofUnit(unit: number): UnitResult {
    const plan = this.session.plans[unit];
    const variables = this.session.shared.variablesOf(unit);
    const places = plan.places.map((_, place) => this.ofPlace(unit, place));
    return { places, ...readVariables(variables, plan), histograms: readHistograms(variables, plan) };
  }

  /** Records that are still in the flight recorder count as overwritten. */
  ofPlace(unit: number, place: number): PlaceReport {
    const plan = this.session.plans[unit];
    const counts = readCounters(this.session.shared.countersOf(unit), plan, place);
    const { hits, exits, parts, aborts, overruns, missed, faults, lastFault, retirement } = counts;
    const state = this.session.stateOf(unit, place);
    const refusal = plan.places[place].refusal ?? (state.refusal && REFUSALS[state.refusal]);
    const records = this.delivered[unit][place];
    const overwritten = plan.places[place].settings.inRing ? Math.max(0, exits + parts - state.flushed) : 0;
    const dropped = Math.max(0, exits + parts - overwritten - records);
    const fallback = state.obstacle && `${state.wasJumped ? 'jump, and ' : ''}int3: ${OBSTACLES[state.obstacle]}`;
    return {
      status: refusal?.status ?? retirement ?? (state.wasApplied ? 'ACTIVE' : 'COMPILED'),
      cause: refusal?.cause ?? (counts.isTooFast ? TOO_FAST : undefined),
      counters: { hits, records, aborts, dropped, missed, faults, overruns, overwritten, held: 0 },
      lastFault,
      note: refusal ? undefined : (fallback ?? this.notes[unit].get(place)),
    };
  }
}
