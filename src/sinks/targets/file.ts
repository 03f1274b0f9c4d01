import { Encoding, Route } from '../channel';
import { channelTo } from '../channels/path';
import { appendRecord } from '../format';
import { CapFor } from '../size-cap';

const LINES: Encoding = {
  append: appendRecord,
  appendLine: (out, text) => out.utf8(`${text}\n`),
};

export function fileRoute(path: string, capFor?: CapFor): Route {
  return { channel: channelTo(path, capFor), encoding: LINES };
}
