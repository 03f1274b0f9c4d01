// Reads an answer that `--format json` has written. It may have been edited, so nothing of its shape is trusted.
import { UserError } from '../../../support/base/errors';
import { Check, count, listOf, matching, optional, shaped, text } from '../../../support/base/shapes';
import { Answer, Bucket, Frame, Losses, Row, Statistic, TOOL_NAMES, TimedEvent } from '../answer';
import { ANSWER_VERSION } from '../formats/json';

/** A time of over 104 days is no safe integer. */
const amount: Check = (value) => typeof value === 'number' && value >= 0 && value < 2 ** 64;
const figure = optional(amount);
export const decimal = matching(/^-?\d{1,20}$/);
export const bucketLabel = matching(/^[<>]?-?\d{1,20}$/);

const row = shaped<Row>({
  ...{ key: text, count: amount, bytes: figure, total: figure, self: figure, min: figure, max: figure },
  stack: optional(listOf(shaped<Frame>({ name: text, module: optional(text) }))),
  buckets: optional(listOf(shaped<Bucket>({ low: amount, high: amount, count: amount }))),
});
const event = shaped<TimedEvent>({
  ...{ name: text, time: amount, duration: figure, pid: count, tid: count, depth: figure },
  ...{ values: optional(text), source: optional(text) },
});
const statistic = shaped<Statistic>({
  ...{
    name: text,
    count: amount,
    sum: optional(matching(/^-?\d{1,40}$/)),
    min: optional(decimal),
    max: optional(decimal),
  },
  buckets: listOf(shaped<Statistic['buckets'][number]>({ label: bucketLabel, count: amount })),
});
const FIELDS: Readonly<Record<keyof Answer, Check>> = {
  tool: (value) => TOOL_NAMES.some((name) => name === value),
  title: optional(text),
  period: figure,
  losses: optional(shaped<Losses>({ missed: amount, dropped: amount, faults: amount, overruns: amount })),
  caveats: optional(listOf(text)),
  statistics: optional(listOf(statistic)),
  rows: listOf(row),
  events: optional(listOf(event)),
};

/** Without the percentiles, which would outlive a sum, or any other field that we do not know. */
function plainRow({ key, stack, count: hits, bytes, total, self, min, max, buckets }: Row): Row {
  return {
    key,
    stack: stack?.map(({ name, module }) => ({ name, module })),
    count: hits,
    bytes,
    total,
    self,
    min,
    max,
    buckets,
  };
}

export function answerOfJson(json: unknown): Answer {
  const fields = Object(json) as Record<string, unknown>;
  if (Number(fields.version) > ANSWER_VERSION)
    throw new UserError(`it is an answer of version ${Number(fields.version)}, which needs a later dprobes`);
  const wrong = Object.entries(FIELDS).find(([name, check]) => !check(fields[name]));
  if (wrong)
    throw new UserError(`its "${wrong[0]}" is missing or damaged; give the file as a tool's --format json wrote it`);
  const {
    tool,
    title = '',
    period,
    losses,
    caveats = [],
    statistics,
    rows,
    events = [],
  } = json as Pick<Answer, 'tool' | 'rows'> & Partial<Answer>;
  return { tool, title, period, losses, caveats, statistics, rows: rows.map(plainRow), events };
}
