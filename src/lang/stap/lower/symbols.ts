// The built-ins behind the library's functions that name addresses, and that tell what kind of probe has fired.
import path from 'node:path';
import { errorAt } from '../../../model/program/diagnostic';
import { bytesOf } from '../../tree/ir';
import { question } from '../../tree/printed-only';
import { NamedPlace, isOfProcess } from '../places';
import { BuiltIn, taking } from './scope';

/** The functions of tapset/symbols.stp that take a single address of a program. */
const NAMES_USER_ADDRESS = /^(usym(name|data|file|line|fileline)|umodname)$/;

const isFunctionReturn = ({ location }: NamedPlace): boolean => location.kind === 'return';

const PROBE_KINDS: Readonly<Partial<Record<string, (place: NamedPlace) => boolean>>> = {
  process: isOfProcess,
  module: ({ module }) => module.type === 'kmod',
  tick: ({ module, point }) => module.type !== 'host' && /^(timer|perf)\./.test(point),
  syscall: ({ point, func }) => point.startsWith('kernel.trace(') && func !== '',
  return: (place) => isFunctionReturn(place) || place.entry !== undefined,
  'function return': isFunctionReturn,
  // The place's address is sure to be in the symbol that `ppfunc` names.
  'function entry': (place) =>
    !isFunctionReturn(place) &&
    (place.module.type === 'user' ? place.isAtCall === true : place.locationText === place.func),
};

/** `_probe_is("tick")` is a constant for each place. */
const probeIs: BuiltIn = ({ frame }, { args: [kind], at }, build) => {
  const test = kind.kind === 'string' ? PROBE_KINDS[kind.value] : undefined;
  if (!test) throw errorAt(at, `_probe_is takes one of: ${Object.keys(PROBE_KINDS).join(', ')}`);
  frame.usesPlace = true;
  return build.number(Number(frame.place.family?.agree(test) ?? test(frame.place)));
};

/**
 * Whether an address of this hit may be named when its process has gone, and lie outside the probed file: by a host
 * handler, or by a placeholder.
 */
const isNamedLater: BuiltIn = ({ frame }, _call, build) => {
  frame.usesPlace = true;
  const { place } = frame;
  const mayBeElsewhere = place.module.type !== 'user' || isFunctionReturn(place);
  return question(
    build,
    (uses) =>
      place.module.type !== 'host' &&
      [...uses.routines].some(
        ([routine, unit]) =>
          routine.isInternal &&
          NAMES_USER_ADDRESS.test(routine.name) &&
          (unit === 'host' || (mayBeElsewhere && !uses.isInspected(routine))),
      ),
  );
};

/** The address of a symbol such as `_stext`, which the kernel's debug information does not describe. */
const kernelSymbol: BuiltIn = ({ frame }, { args: [name], at }) => {
  if (name.kind !== 'string') throw errorAt(at, '_kernel_symbol takes a name in quotes');
  if (!['kernel', 'kmod'].includes(frame.place.module.type))
    throw errorAt(
      frame.calledAt ?? at,
      "this function reads the kernel's own tables, so it needs a probe in the kernel",
    );
  return { kind: 'target', at, code: [{ op: 'symbol', address: { symbol: name.value, offset: 0n } }], computed: [] };
};

/** The name under which the script runs and is listed. */
const scriptName: BuiltIn = ({ frame }, _call, build) => {
  const name = frame.compilation.name ?? frame.compilation.names.main.name;
  return build.string(name.startsWith('<') ? 'script' : bytesOf(path.basename(name)));
};

export const SYMBOL_FUNCTIONS: readonly (readonly [string, BuiltIn])[] = [
  [
    '_is_inspected',
    taking([0], (_lowering, _call, build) => question(build, (uses, asker) => uses.isInspected(asker))),
  ],
  ['_is_named_later', taking([0], isNamedLater)],
  ['_kernel_symbol', taking([1], kernelSymbol)],
  ['_probe_is', taking([1], probeIs)],
  ['_script_name', taking([0], scriptName)],
];
