// Source locations and `push $expr` in the kernel and its modules.
import { UserError } from '../../base/errors';
import { Probe } from '../../program/program';
import { limitPlaces } from '../checks';
import { Found, SourceSearch } from '../kernel/found';
import { KernelImage } from '../kernel/image';
import { instructionAtAddress } from '../kernel/instruction';
import { BindError } from '../problem';
import { hasWildcard, isUnconventional, placesWithCopies, sourcePoints } from './functions';
import { KernelDebug } from './kernel-debug';
import { needsSource, plainName } from './locations';
import { NamedPoint } from './points';

function placeAt(image: KernelImage, probe: Probe, point: NamedPoint): Found {
  const debug = KernelDebug.of(image);
  const address = debug.toImage(point.address);
  if (address === undefined) throw new BindError(`${image.title} has no symbol for the code of ${point.name}`);
  const isReturn = probe.location.kind === 'return';
  const found = instructionAtAddress(image, probe, { name: point.name + (isReturn ? '%return' : ''), address });
  const site = { ...point, isReturn };
  return {
    ...found,
    value(use, program) {
      if (use.op === 'PushArg' && isUnconventional(debug.info, point)) {
        return debug.variables(site).argument(use.operand, site);
      }
      const expression = use.op === 'PushVariable' ? program.expressions[use.operand] : undefined;
      if (!expression || (isReturn && expression.variable === 'retval')) return found.value(use, program);
      return debug.variables(site).value(expression, site);
    },
  };
}

/** BTF comes first, since it costs nothing and holds on other kernels; debug information answers what it cannot. */
function withVariables(found: Found, image: KernelImage, isReturn: boolean): Found {
  const debug = KernelDebug.of(image);
  const value: Found['value'] = (use, program) => {
    const expression = use.op === 'PushVariable' ? program.expressions[use.operand] : undefined;
    if (!expression || (isReturn && expression.variable === 'retval')) return found.value(use, program);
    try {
      const byTypes = found.value(use, program);
      if (byTypes || !debug.source.ifAtHand()) return byTypes;
    } catch (error) {
      if (!(error instanceof UserError) || !debug.source.ifAtHand()) throw error;
    }
    const site = { address: debug.fromImage(found.address) ?? 0n, isReturn };
    return debug.variables(site).value(expression, site);
  };
  return { ...found, value };
}

function findAll(image: KernelImage, probe: Probe, search: SourceSearch, bySymbol: () => Found[]): Found[] {
  const { location } = probe;
  const { source } = KernelDebug.of(image);
  if (needsSource(location)) {
    const points = sourcePoints(source.required(), location, search.sourceDir, search.warn);
    limitPlaces(points.length, probe.locationText, search.maxProbes);
    const byWildcard = hasWildcard(location);
    return points.map((point) => ({ ...placeAt(image, probe, point), byWildcard }));
  }
  const isReturn = location.kind === 'return';
  const own = (): Found[] => bySymbol().map((found) => withVariables(found, image, isReturn));
  const func = plainName(location);
  const info = func === undefined || image.hidden !== undefined ? undefined : source.ifAtHand();
  if (func === undefined || !info) return own();
  return placesWithCopies(info, func, {
    hasSymbol: image.symbols.named(func).length > 0,
    isReturn,
    statesOpcode: typeof probe.opcode === 'number',
    warn: search.warn,
    bySymbol: own,
    atCopy: (point) => placeAt(image, probe, point),
  });
}

/** `bySymbol` gives the places that are known without debug information. */
export function withSourcePlaces(
  image: KernelImage,
  probe: Probe,
  search: SourceSearch,
  bySymbol: () => Found[],
): Found[] {
  const found = findAll(image, probe, search, bySymbol);
  KernelDebug.of(image).probed.push(...found.map(({ address }) => address));
  return found;
}
