// Merges the answers of several sources, such as the machines of a fleet.
import { lazy } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { Answer, TimedEvent, ToolName } from '../answer';
import { sumAnswers } from '../sum';
import type { Source } from './source';

const MOST_NAMED = 3;

function commonTool(sources: readonly Source[]): ToolName {
  const toolsOf = ({ answer, fitting }: Source): readonly ToolName[] => fitting ?? [answer.tool];
  const surest = sources.reduce((best, each) => (toolsOf(each).length < toolsOf(best).length ? each : best));
  const [tool] = toolsOf(surest);
  const other = sources.find((source) => !toolsOf(source).includes(tool));
  if (!other) return tool;
  throw new UserError(
    `${surest.name} is of ${tool}, and ${other.name} of ${other.answer.tool}; make a report for each tool`,
  );
}

function commonPeriod(sources: readonly Source[]): number | undefined {
  const sampled = sources.filter(({ answer }) => answer.period !== undefined);
  const [first] = sampled;
  const other = sampled.find(({ answer }) => answer.period !== first.answer.period);
  if (other)
    throw new UserError(
      `${first.name} and ${other.name} were sampled at different frequencies, so their samples do not add up`,
    );
  return sampled.at(0)?.answer.period;
}

function earliestIn(sources: readonly Source[]): number {
  let earliest = Infinity;
  for (const { answer } of sources) for (const { time } of answer.events) earliest = Math.min(earliest, time);
  return earliest;
}

/** Sources with the time of day share their origin. The monotonic clocks of machines have nothing in common. */
function eventsOf(source: Source, isAlone: boolean, wallOrigin: () => number): Iterable<TimedEvent> {
  const { name, answer, hasWallTimes } = source;
  if (isAlone && !hasWallTimes) return answer.events;
  const origin = hasWallTimes ? wallOrigin : lazy(() => earliestIn([source]));
  const sourceOf = (event: TimedEvent): string => (event.source === undefined ? name : `${name}: ${event.source}`);
  return {
    *[Symbol.iterator]() {
      for (const event of answer.events) {
        const time = (event.time - origin()) * (hasWallTimes ? 1000 : 1);
        yield { ...event, time, source: isAlone ? undefined : sourceOf(event) };
      }
    },
  };
}

function namesOf(sources: readonly Source[]): string {
  const more = sources.length > MOST_NAMED ? [`${sources.length - MOST_NAMED} more`] : [];
  return [...sources.slice(0, MOST_NAMED).map(({ name }) => name), ...more].join(', ');
}

/** There is at least one source. */
export function merge(sources: readonly Source[]): Answer {
  const [tool, period] = [commonTool(sources), commonPeriod(sources)];
  const isAlone = sources.length === 1;
  const wallOrigin = lazy(() => earliestIn(sources.filter(({ hasWallTimes }) => hasWallTimes)));
  const sum = sumAnswers(
    sources.map((source) => ({
      ...source.answer,
      events: eventsOf(source, isAlone, wallOrigin),
      caveats: source.answer.caveats.map((caveat) => (isAlone ? caveat : `${source.name}: ${caveat}`)),
    })),
  );
  const titles = [...new Set(sources.map(({ answer }) => answer.title))].filter(Boolean);
  const uncounted = sources.filter(({ answer }) => !answer.losses);
  const caveats = [...sum.caveats];
  if (titles.length > 1)
    caveats.push(`the inputs answer different questions, which are added up: ${titles.join('; ')}`);
  if (sum.losses && uncounted.length > 0) caveats.push(`the losses of ${namesOf(uncounted)} are not known`);
  return { ...sum, tool, title: titles.join('; '), period, caveats };
}
