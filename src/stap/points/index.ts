// The probe points and variables of the kernel and of programs. All that they need is loaded at the first use.
import { createRequire } from 'node:module';
import { lazy } from '../../base/collections';
import type { FileSearch } from '../../resolve/user/locate';
import { PointProvider, TargetAccess, TargetValue } from '../matches';
import { formsMatching } from './forms';
import type * as Provider from './provider';

export interface TargetOptions extends FileSearch {
  /** The program that a bare `process` means: that of `-c` or `-x`. */
  readonly targetPath?: string;
}

const provider = lazy(() => createRequire(__filename)('./provider') as typeof Provider);

export function targetPoints(options: TargetOptions = {}): PointProvider {
  const finder = lazy(() => new (provider().PointFinder)(options));
  return {
    match(components) {
      const points = formsMatching(components);
      return points.length === 0 ? undefined : finder().matchesOfAny(points);
    },
  };
}

/** Serves `@cast` and `@var` where no module is probed. The function throws a UserError. */
export function typedAccess(search: FileSearch): (access: TargetAccess) => TargetValue {
  const read = lazy(() => provider().accessWithoutModule(search));
  return (access) => read()(access);
}
