// Checks of a probe's places that are the same in every kind of module.
import { isGlob } from '../../support/base/glob';
import { hex } from '../../support/base/words';
import { BoundPlace, Refusal } from '../../model/program/binding';
import { Diagnostic } from '../../model/program/diagnostic';
import { Location } from '../../model/program/location';
import { MAX_SITES_AND_VALUES } from '../../model/program/machine';
import { Probe, Program } from '../../model/program/program';
import { patternIn } from './planned-place';
import { BindError, allowance } from './problem';

export const MAX_WILDCARDS = 1024;

export function limitPlaces(count: number, locationText: string, maxProbes: number): void {
  if (count <= maxProbes) return;
  throw new BindError(
    `"${locationText}" names ${count} places, more than the limit of ${maxProbes}`,
    `narrow it, or pass --max-probes ${count}`,
  );
}

const mayMatch = allowance(MAX_WILDCARDS);

/** Counts one more wildcard. Each is tried on every name of the module, so their number is limited. */
export function limitWildcards(module: object): void {
  if (mayMatch(module)) return;
  throw new BindError(`more than ${MAX_WILDCARDS} locations have wildcards, the limit`, 'join them, or write names');
}

/** Wildcards multiply a probe's sites and values, so their sum has a limit of its own. */
export class BindingSize {
  private size = 0;

  add(sitesAndValues: number): void {
    this.size += sitesAndValues;
    if (this.size <= MAX_SITES_AND_VALUES) return;
    throw new BindError(
      `the probes need more than ${MAX_SITES_AND_VALUES} sites and values, the limit`,
      'probe fewer places',
    );
  }
}

export function mismatch(
  { opcode }: Probe,
  place: Pick<BoundPlace, 'name' | 'opcode' | 'refusal'>,
): Refusal | undefined {
  if (typeof opcode !== 'number' || place.opcode === undefined || place.opcode === opcode) return undefined;
  return {
    status: 'MISMATCH',
    cause: `the instruction at ${place.name} starts with ${hex(place.opcode, 2)}, not ${hex(opcode, 2)}`,
  };
}

function needsOpcode(location: Location, verify: boolean): boolean {
  if (location.kind !== 'instruction' || location.file !== undefined) return false;
  const { symbol } = location.address;
  return symbol === undefined || (verify && !isGlob(symbol));
}

/** An error if the probe lacks an `opcode` that it needs, or a warning if it has a wrong one. */
export function opcodeDiagnostics(probe: Probe, places: readonly BoundPlace[], verify: boolean): Diagnostic[] {
  const usable = places.filter(({ refusal }) => !refusal);
  const [found, ...others] = new Set(usable.map(({ opcode }) => opcode));
  const line = `opcode = ${found === undefined || others.length > 0 ? 'any' : hex(found, 2)}`;
  const { at } = probe;
  if (probe.opcode === undefined && needsOpcode(probe.location, verify)) {
    return [{ severity: 'error', at, message: 'this probe has no opcode', hint: `add the line "${line}"` }];
  }
  const wrong = verify ? usable.map((place) => mismatch(probe, place)).find(Boolean) : undefined;
  return wrong
    ? [{ severity: 'warning', at, message: wrong.cause, hint: `if it is the one you mean, write "${line}"` }]
    : [];
}

/** What two probes must not share. Wildcards and source lines may overlap other probes, so only their text counts. */
function identityOf({ location, locationText, label }: Probe, { symbol, address, length }: BoundPlace): string {
  if (location.kind === 'watchpoint') return `${location.access} ${symbol} ${address} ${length}`;
  if (location.kind === 'dynamicWatchpoint') return `dynamic ${label}`;
  const isExact = (location.kind === 'instruction' || location.kind === 'return') && !isGlob(patternIn(location) ?? '');
  return `${location.kind} ${isExact ? `${symbol} ${address}` : locationText}`;
}

export function duplicateDiagnostics(program: Program, places: readonly BoundPlace[]): Diagnostic[] {
  // Any number of a script's probes may be at one address.
  if (program.script !== undefined) return [];
  const owners = new Map<string, number>();
  const diagnostics = new Map<number, Diagnostic>();
  for (const place of places) {
    const probe = program.probes[place.probe];
    const identity = identityOf(probe, place);
    const owner = owners.get(identity) ?? place.probe;
    owners.set(identity, owner);
    if (owner === place.probe) continue;
    const { at, locationText } = program.probes[owner];
    const where = at.file === probe.at.file ? `line ${at.line}` : `${at.file}:${at.line}`;
    diagnostics.set(place.probe, {
      severity: 'error',
      at: probe.at,
      message: `there is already a probe at this location: "${locationText}", at ${where}`,
      hint: 'join the two handlers',
    });
  }
  return [...diagnostics.values()];
}
