// The probe points `begin`, `end`, `thread.begin`, `thread.end` and `syscall` of a process.
import { ProcessEventName } from '../../../model/program/location';
import { BindError } from '../../../link/resolve/problem';
import { prefixedText } from '../../rpn/prefixed-location';
import { ScriptPlace } from '../places';
import { NamedModule } from './code';
import { ProbePointParts } from './forms';
import { Variables } from './module';
import { anyCallVariables } from './syscalls';

export const isProcessEvent = (point: ProbePointParts): boolean =>
  ['begin', 'end', 'syscall'].some((name) => point.has(name));

const NO_VARIABLES: Variables = {
  parameters: () => [],
  locals: () => [],
  root(name) {
    throw new BindError(
      `the begin or end of a process or thread has no $${name}`,
      'use pid(), execname() and the like',
    );
  },
};

/** `kernel` is named as the processes are. With no `program`, the event is that of every process. */
export function processEventPlace(kernel: NamedModule, point: ProbePointParts, program?: string): ScriptPlace {
  const placeOf = (names: readonly string[]): ScriptPlace => {
    const location = { kind: 'processEvent', event: names.join('_') as ProcessEventName, program } as const;
    const isReturn = names.includes('return');
    return kernel.placeFrom({
      location,
      locationText: prefixedText(location),
      point: [kernel.text, ...names].join('.'),
      func: '',
      variables: names.includes('syscall') ? anyCallVariables(kernel, isReturn) : NO_VARIABLES,
      entry: isReturn ? placeOf(['syscall']) : undefined,
    });
  };
  return placeOf([...point.keys()].slice(1));
}
