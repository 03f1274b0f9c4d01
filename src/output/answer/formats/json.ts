import { quantileOf } from '../answer';
import type { Format } from './format';

export const JSON_OBJECT: Format = {
  *render({ rows, events, ...rest }) {
    const shown = rows.map((row) => ({ ...row, p50: quantileOf(row, 0.5), p99: quantileOf(row, 0.99) }));
    yield `${JSON.stringify({ ...rest, rows: shown, events: [...events] })}\n`;
  },
};
