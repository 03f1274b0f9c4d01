import { SourceFile } from '../library';
import { Statement } from '../syntax/tree';

/** What one run of the body of a loop or a function takes from MAXACTION. */
export function costOf({ isOwn }: SourceFile, body: Statement): number {
  return isOwn ? 0 : Math.max(1, body.kind === 'block' ? body.body.length : 1);
}
