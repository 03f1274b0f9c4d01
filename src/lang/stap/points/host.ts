// The probe points whose handlers run in our own process: begin, end, error, never, wall-clock timers, procfs
// and input.
import { UserError } from '../../../support/base/errors';
import { globMatcher, isGlob } from '../../../support/base/glob';
import { HostEvent, hostEventFault } from '../../../model/program/location';
import { tickNanoseconds } from '../../../support/system/kernel';
import { PlaceProvider, ScriptPlace, TargetAccess, TargetValue } from '../places';
import { pointText } from '../point-names';
import { Component } from '../syntax/tree';

const SECOND = 1_000_000_000n;
const UNITS: ReadonlyMap<string, bigint> = new Map(
  Object.entries({ s: SECOND, ms: 1_000_000n, us: 1000n, ns: 1n }).flatMap(([unit, nanoseconds]) => [
    [unit, nanoseconds],
    [`${unit}ec`, nanoseconds],
  ]),
);
const PLAIN_POINTS = ['begin', 'end', 'error', 'never'] as const;

/** For a listing, as in forms.ts. */
export const HOST_FORMS = [
  ...['begin', 'end', 'error'].flatMap((name) => [name, `${name}(n)`]),
  ...['never', 'timer.hz(n)', 'timer.jiffies(n).randomize(n)'],
  ...[...UNITS.keys()].flatMap((unit) => [`timer.${unit}(n)`, `timer.${unit}(n).randomize(n)`]),
  ...['procfs', 'procfs(s)', 'procfs.umask(n)', 'procfs(s).umask(n)'].flatMap((file) =>
    ['read', 'read.maxsize(n)', 'write'].map((way) => `${file}.${way}`),
  ),
];

function numberOf({ name, argument }: Component): bigint {
  if (typeof argument !== 'bigint') throw new UserError(`${name} takes a number, as in ${name}(1)`);
  return argument;
}

function plainEvent([first, ...rest]: readonly Component[]): HostEvent | undefined {
  const kind = PLAIN_POINTS.find((name) => name === first.name);
  if (kind === undefined || rest.length > 0) return undefined;
  if (kind === 'never') return first.argument === undefined ? { kind } : undefined;
  return { kind, order: first.argument === undefined ? 0n : numberOf(first) };
}

function timerEvent([first, period, ...rest]: readonly Component[]): HostEvent | undefined {
  if (first.name !== 'timer' || first.argument !== undefined || period === undefined) return undefined;
  if (period.name === 'hz' && rest.length === 0) {
    const hertz = numberOf(period);
    return { kind: 'interval', nanoseconds: hertz > 0n ? SECOND / hertz : 0n, spread: 0n };
  }
  // `timer.jiffies` is a kernel timer unless it is randomized, which only a host timer can be.
  const unit = period.name === 'jiffies' && rest.length > 0 ? tickNanoseconds() : UNITS.get(period.name);
  if (unit === undefined || rest.length > 1 || rest.some(({ name }) => name !== 'randomize')) return undefined;
  return { kind: 'interval', nanoseconds: numberOf(period) * unit, spread: unit * (rest.map(numberOf).at(0) ?? 0n) };
}

function procfsEvent([first, ...rest]: readonly Component[]): HostEvent | undefined {
  const form = /^(?:umask\.)?(read|write)(?:\.maxsize)?$/.exec(rest.map(({ name }) => name).join('.'));
  if (first.name !== 'procfs' || !form) return undefined;
  const { argument: path = 'command' } = first;
  if (typeof path !== 'string') throw new UserError('procfs takes a path, as in procfs("status")');
  return {
    kind: form[1] === 'read' ? 'read' : 'write',
    path: Buffer.from(path, 'latin1').toString(),
    umask: rest[0].name === 'umask' ? Number(numberOf(rest[0])) : undefined,
  };
}

/** For the aliases of tapset/input.stp. */
function inputEvent(components: readonly Component[]): HostEvent | undefined {
  const text = components[0].name === '_input' ? pointText(components) : '';
  if (text === '_input.char') return { kind: 'inputChar' };
  return text === '_input.line' ? { kind: 'inputLine' } : undefined;
}

/** `typedAccess` serves `@cast` and `@var`, which need no probed place. */
export function hostPoints(typedAccess: (access: TargetAccess) => TargetValue): PlaceProvider {
  const placeOf = (components: readonly Component[], event: HostEvent): ScriptPlace => {
    const fault = hostEventFault(event);
    if (fault) throw new UserError(fault);
    const point = pointText(components).replace(/^_/, '');
    return {
      module: { type: 'host', name: 'host' },
      location: { kind: 'host', event },
      locationText: point,
      point,
      func: '',
      wordBits: 64,
      store() {
        throw new UserError(`${point} has no target whose variables it could change`);
      },
      value(access) {
        const { root } = access;
        if (root.kind === 'cast' || root.isGlobal) return typedAccess(access);
        throw new UserError(`${point} has no variable $${root.name}`);
      },
      text(what) {
        throw new UserError(`${point} has no variables to show${typeof what === 'string' ? ` with $$${what}` : ''}`);
      },
      variables: () => ('path' in event ? ['$value:string'] : []),
    };
  };
  return {
    placesOf(components) {
      const [first, ...rest] = components;
      const plain = rest.length === 0 && isGlob(first.name) ? PLAIN_POINTS.filter(globMatcher(first.name)) : [];
      const points = plain.length > 0 ? plain.map((name) => [{ ...first, name }]) : [components];
      const places = points.flatMap((point) => {
        const event = plainEvent(point) ?? timerEvent(point) ?? procfsEvent(point) ?? inputEvent(point);
        return event ? [placeOf(point, event)] : [];
      });
      return places.length > 0 ? places : undefined;
    },
  };
}
