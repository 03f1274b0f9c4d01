import { LogRecord } from '../record/record';
import { Bytes } from './bytes';
import { appendJson, jsonLayout } from './json';
import { perOrigin } from './layout';
import { appendText, textLayout } from './text';

export function appendRecord(out: Bytes, record: LogRecord): void {
  if (record.origin.format.json) appendJson(out, record);
  else appendText(out, record);
}

export const recordLayout = perOrigin((origin) => (origin.format.json ? jsonLayout(origin) : textLayout(origin)));

const scratch = new Bytes();

/** The record's lines, each with its newline: text or JSON, as its origin asks. */
export function formatRecord(record: LogRecord): string {
  scratch.length = 0;
  appendRecord(scratch, record);
  return scratch.buffer.toString('utf8', 0, scratch.length);
}
