// The provider for the kernel and for programs. It is loaded at its first use, so that other scripts start sooner.
import { createRequire } from 'node:module';
import { lazy } from '../../../support/base/collections';
import { FileSearch } from '../../../link/resolve/interface';
import { PlaceProvider, TargetAccess, TargetValue } from '../places';
import { formsMatching } from './forms';
import type * as Provider from './provider';

const provider = lazy(() => createRequire(__filename)('./provider') as typeof Provider);

export function targetPoints(options: Provider.TargetOptions = {}): PlaceProvider {
  const finder = lazy(() => new (provider().PlaceFinder)(options));
  return {
    placesOf(components, _at, isOptional = false) {
      const points = formsMatching(components);
      return points.length === 0 ? undefined : finder().placesOfAny(points, isOptional);
    },
  };
}

/** Serves `@cast` and `@var` where no module is probed. The function throws a UserError. */
export function typedAccess(search: FileSearch): (access: TargetAccess) => TargetValue {
  const read = lazy(() => provider().accessWithoutModule(search));
  return (access) => read()(access);
}
