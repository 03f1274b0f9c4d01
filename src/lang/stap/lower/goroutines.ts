// Warns of arrays that are keyed by thread in Go code, where a call may end on another thread than it began on.
import { Key, Statement, nodesIn } from '../syntax/tree';
import { Lowering } from './scope';

const isThreadId = (key: Key): boolean => key.kind === 'call' && key.name === 'tid';

function isSetToThreadId(name: string, body: Statement): boolean {
  return [...nodesIn(body)].some(
    (node) =>
      node.kind === 'assign' && node.target.kind === 'name' && node.target.name === name && isThreadId(node.value),
  );
}

export function warnOfThreadKey({ frame, file }: Lowering, key: Key): void {
  const { place, probeBody, compilation } = frame;
  if (!place.go || file.isBundled) return;
  if (!isThreadId(key) && !(key.kind === 'name' && probeBody && isSetToThreadId(key.name, probeBody))) return;
  compilation.problems.warning(
    key.at,
    'in Go, tid() does not tell calls apart: goroutines share threads, and change them',
    "to match an entry with its return, use the goroutine's id, goid(), or @entry",
  );
}
