// Lets the many places of a wildcard share one lowering of their handler, and so its code.
//
// The handler is lowered for the first place. Whatever that asks of the place is asked of the others too, and those that
// answer differently leave, to form families of their own. Names and texts part no family: they become constants of the
// places, which the code looks up when it runs.
import { append, remembered } from '../../support/base/collections';
import { Constant, Handler, Place, PlaceConstants } from '../tree/ir';
import { keyOf } from '../tree/key';
import type { Expansion } from './expand';
import { Family, NamedPlace, ScriptPlace } from './places';
import { isMistake } from './problems';

/** Up to this many places each get code of their own, with their constants folded in, which is a little faster. */
export const FEW_PLACES = 8;

/** The probe that the place will be part of. */
const probeKey = ({ module, locationText }: Place): string => `${module.type} ${module.name} ${locationText}`;

/** Every mistake counts as the same answer, since only the first at one position is ever reported. */
function answerKey(ask: () => unknown): string | undefined {
  try {
    return keyOf(ask());
  } catch (error) {
    if (isMistake(error)) return undefined;
    throw error;
  }
}

/** The places that have agreed so far, and the groups of those that have left. */
interface Membership {
  members: readonly Expansion[];
  readonly departed: Expansion[][];
}

/** A family at its places, or at their functions' entries. */
class Side implements Family {
  private static count = 0;
  readonly id = Side.count++;
  private nextIndex?: number;
  private readonly known = new Map<unknown, PlaceConstants>();

  /** `used` has the number of constants that each probe has from other handlers. */
  constructor(
    private readonly membership: Membership,
    private readonly used: Map<string, number>,
    readonly placeOf: (member: Expansion) => Omit<NamedPlace, 'name'>,
  ) {}

  /** Stands for all the members in a lowering. */
  get place(): NamedPlace {
    const first = this.named(this.membership.members[0]);
    return {
      ...first,
      family: this,
      value: (access) => (access.root.kind === 'cast' ? first.value(access) : this.agree((each) => each.value(access))),
      store: (access, number) => this.agree((each) => each.store(access, number)),
      text: (what, depth) => this.agree((each) => each.text(what, depth)),
    };
  }

  agree<Answer>(ask: (place: NamedPlace) => Answer): Answer {
    const { membership } = this;
    const byAnswer = new Map<string | undefined, Expansion[]>();
    for (const member of membership.members) {
      append(
        byAnswer,
        answerKey(() => ask(this.named(member))),
        member,
      );
    }
    const [staying, ...leaving] = byAnswer.values();
    membership.members = staying;
    for (const group of leaving) membership.departed.push(group);
    return ask(this.named(staying[0]));
  }

  constants(pick: (place: NamedPlace) => readonly Constant[]): PlaceConstants {
    return remembered(this.known, pick, () => {
      const { members } = this.membership;
      const byPlace = new Map(members.map((member) => [this.placeOf(member), pick(this.named(member))]));
      const places = [...byPlace.keys()];
      const first = this.nextIndex ?? places.reduce((most, each) => Math.max(most, this.usedAt(each)), 0);
      this.nextIndex = first + [...byPlace.values()].reduce((most, { length }) => Math.max(most, length), 0);
      return { first, byPlace };
    });
  }

  /** Keeps later handlers of the same probes off the indexes that this one has taken. */
  finish(): void {
    if (this.nextIndex === undefined) return;
    for (const member of this.membership.members) this.used.set(probeKey(this.placeOf(member)), this.nextIndex);
  }

  private usedAt(place: Place): number {
    return this.used.get(probeKey(place)) ?? 0;
  }

  private named(member: Expansion): NamedPlace {
    const place = this.placeOf(member);
    return place === member ? member : { name: member.name, ...place };
  }
}

/** What a lowering reads from its place directly, without asking the family. */
function kindOf({ location, isAtCall, go }: ScriptPlace): string {
  return `${location?.kind === 'return'} ${isAtCall} ${go && (go.whyNoGoroutine ?? 'Go')}`;
}

/** Places that run the same text, and are of one kind. No two of a group are part of one probe. */
function candidatesAmong(places: readonly Expansion[]): Expansion[][] {
  const ids = new Map<object, number>();
  const idOf = (what: object): number => remembered(ids, what, () => ids.size);
  const seen = new Map<string, number>();
  const turnOf = (key: string): number => {
    const turn = seen.get(key) ?? 0;
    seen.set(key, turn + 1);
    return turn;
  };
  const groups = new Map<string | Expansion, Expansion[]>();
  for (const place of places) {
    const { module, selector, entry, conditions, prologues, epilogues } = place;
    const texts = [conditions, prologues, epilogues].map((parts) => parts.map(({ what }) => idOf(what)));
    const turns = [turnOf(probeKey(place)), entry && turnOf(`entry ${probeKey(entry)}`)];
    const key = [module.type, module.name, selector && idOf(selector), kindOf(place), entry && kindOf(entry)];
    append(groups, module.type === 'host' ? place : [...key, ...turns, ...texts].join(';'), place);
  }
  return [...groups.values()];
}

export class Families {
  private readonly used = new Map<string, number>();

  /** The handlers of each place in turn. `lower` gives the place's own handler last, after any at its entry. */
  *handlersOf(places: readonly Expansion[], lower: (place: Expansion) => Handler[]): Generator<Handler> {
    const shared = new Map<Expansion, Handler[]>();
    const pending = candidatesAmong(places).filter(({ length }) => length > FEW_PLACES);
    for (const members of pending) {
      if (members.length === 1) continue;
      const membership: Membership = { members, departed: pending };
      const [first] = members;
      const own = new Side(membership, this.used, (member) => member);
      const entry = new Side(membership, this.used, (member) => member.entry ?? member);
      const handlers = lower({ ...first, ...own.place, entry: first.entry && entry.place });
      const sides = handlers.length > 1 ? [entry, own] : [own];
      for (const side of sides) side.finish();
      for (const member of membership.members) {
        shared.set(
          member,
          handlers.map(({ at, body }, index) => ({ at, body, place: sides[index].placeOf(member) })),
        );
      }
    }
    for (const place of places) yield* shared.get(place) ?? lower(place);
  }
}
