import { printable } from '../../../support/base/text';
import { TimedEvent } from '../answer';
import type { Format } from './format';

const liveLine = ({ name, tid, values = '' }: TimedEvent): string => `${tid} ${printable(name)} ${printable(values)}\n`;

export const TEXT: Format = {
  *render({ rows, events }) {
    for (const event of events) yield liveLine(event);
    for (const { count, key } of rows) yield `${count} ${printable(key)}\n`;
  },
  liveLine,
};
