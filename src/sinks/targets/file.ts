import { Encoding, Route } from '../channel';
import { channelTo } from '../channels/path';
import { appendRecord } from '../format';

const LINES: Encoding = {
  append: appendRecord,
  appendLine: (out, text) => out.utf8(`${text}\n`),
};

export function fileRoute(path: string): Route {
  return { channel: channelTo(path), encoding: LINES };
}
