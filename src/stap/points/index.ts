// The probe points and variables of the kernel and of programs. All that they need is loaded at the first use.
import { createRequire } from 'node:module';
import { lazy } from '../../base/collections';
import { PointProvider, TargetAccess, TargetValue } from '../matches';
import { formsMatching } from './forms';
import type * as Provider from './provider';

export interface TargetOptions {
  /** The program that a bare `process` means: that of `-c` or `-x`. */
  readonly targetPath?: string;
}

const provider = lazy(() => createRequire(__filename)('./provider') as typeof Provider);

export function targetPoints(options: TargetOptions = {}): PointProvider {
  const finder = lazy(() => new (provider().PointFinder)(options.targetPath));
  return {
    match(components) {
      const points = formsMatching(components);
      return points.length === 0 ? undefined : finder().matchesOfAny(points);
    },
  };
}

/** `@cast` and `@var` where no module is probed. Throws a UserError. */
export function typedAccess(access: TargetAccess): TargetValue {
  return provider().accessWithoutModule(access);
}
