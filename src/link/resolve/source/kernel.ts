// Source locations and `push $expr` in the kernel and its modules.
import { UserError } from '../../../support/base/errors';
import { Probe } from '../../../model/program/program';
import { limitPlaces } from '../checks';
import { FoundPlace, SourceSearch } from '../kernel/found';
import { KernelImage } from '../kernel/image';
import { instructionAtAddress } from '../kernel/instruction';
import { BindError } from '../problem';
import { hasWildcard, isUnconventional, placesWithCopies, sourcePlaces, needsSource, plainName } from './functions';
import { KernelDebug } from './kernel-debug';
import { NamedSourcePlace } from './places';

function placeAt(image: KernelImage, probe: Probe, source: NamedSourcePlace): FoundPlace {
  const debug = KernelDebug.of(image);
  const address = debug.toImage(source.address);
  if (address === undefined) throw new BindError(`${image.title} has no symbol for the code of ${source.name}`);
  const isReturn = probe.location.kind === 'return';
  const found = instructionAtAddress(image, probe, { name: source.name + (isReturn ? '%return' : ''), address });
  const site = { ...source, isReturn };
  return {
    ...found,
    value(use, program) {
      if (use.op === 'PushArg' && isUnconventional(debug.info, source)) {
        return debug.variables(site).argument(use.operand, site);
      }
      const expression = use.op === 'PushVariable' ? program.expressions[use.operand] : undefined;
      if (!expression || (isReturn && expression.variable === 'retval')) return found.value(use, program);
      return debug.variables(site).value(expression, site);
    },
  };
}

/** BTF comes first, since it costs nothing and holds on other kernels; debug information answers what it cannot. */
function withVariables(found: FoundPlace, image: KernelImage, isReturn: boolean): FoundPlace {
  const debug = KernelDebug.of(image);
  const value: FoundPlace['value'] = (use, program) => {
    const expression = use.op === 'PushVariable' ? program.expressions[use.operand] : undefined;
    if (!expression || (isReturn && expression.variable === 'retval')) return found.value(use, program);
    try {
      const byTypes = found.value(use, program);
      if (byTypes || !debug.source.ifObtainable()) return byTypes;
    } catch (error) {
      if (!(error instanceof UserError) || !debug.source.ifObtainable()) throw error;
    }
    const site = { address: debug.fromImage(found.address) ?? 0n, isReturn };
    return debug.variables(site).value(expression, site);
  };
  return { ...found, value };
}

function findAll(image: KernelImage, probe: Probe, search: SourceSearch, bySymbol: () => FoundPlace[]): FoundPlace[] {
  const { location } = probe;
  const debug = KernelDebug.of(image);
  if (needsSource(location)) {
    const inSource = sourcePlaces(debug.info, location, search.sourceDir, search.warn);
    limitPlaces(inSource.length, probe.locationText, search.maxProbes);
    const byWildcard = hasWildcard(location);
    return inSource.map((source) => ({ ...placeAt(image, probe, source), byWildcard }));
  }
  const isReturn = location.kind === 'return';
  const own = (): FoundPlace[] => bySymbol().map((found) => withVariables(found, image, isReturn));
  const func = plainName(location);
  const info = func === undefined || image.hidden !== undefined ? undefined : debug.source.ifAtHand();
  if (func === undefined || !info) return own();
  return placesWithCopies(info, func, {
    hasSymbol: image.symbols.named(func).length > 0,
    isReturn,
    statesOpcode: typeof probe.opcode === 'number',
    warn: search.warn,
    bySymbol: own,
    atCopy: (source) => placeAt(image, probe, source),
  });
}

/** `bySymbol` gives the places that are known without debug information. */
export function withSourcePlaces(
  image: KernelImage,
  probe: Probe,
  search: SourceSearch,
  bySymbol: () => FoundPlace[],
): FoundPlace[] {
  const found = findAll(image, probe, search, bySymbol);
  KernelDebug.of(image).probed.push(...found.map(({ address }) => address));
  return found;
}
