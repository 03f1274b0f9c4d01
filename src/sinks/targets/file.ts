import { Encoding, Route } from '../channel';
import { channelTo } from '../channels/path';
import { appendRecord, recordLayout } from '../format';
import { CapFor } from '../size-cap';

const LINES: Encoding = {
  append: (out, record) => appendRecord(out, record),
  layoutOf: (origin) => recordLayout(origin),
  appendLine: (out, text) => out.utf8(`${text}\n`),
};

export function fileRoute(path: string, capFor?: CapFor): Route {
  return { channel: channelTo(path, capFor), encoding: LINES };
}
