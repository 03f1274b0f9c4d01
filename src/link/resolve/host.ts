// A script's host unit names nothing that needs looking up.
import { Plan, Site } from '../../model/plan/plan';
import { Binding, BoundProgram } from '../../model/program/binding';
import { Program } from '../../model/program/program';
import { emptyBinding } from './interface';
import { CodeLinker } from './link-code';
import { checkPins } from './pins';
import { plannedPlace } from './planned-place';

export function hostBinding(name: string, program: Program): Binding {
  return emptyBinding(program, name, false);
}

/** Each probe is the place and the site of the same index. */
export function linkHost({ program, binding }: BoundProgram): Plan {
  // Host handlers read the kernel's memory, and no program's.
  const { data } = program;
  const pins = data?.pins?.filter(({ module }) => !module.startsWith('/')) ?? [];
  if (data && pins.length > 0) checkPins({ ...program, data: { ...data, pins } });
  const linker = new CodeLinker(program, binding.symbols, 64);
  const sites = program.probes.map(({ location }, place): Site => {
    if (location.kind !== 'host') throw new Error(`a host unit has a ${location.kind} probe`);
    return { place, role: 'hit', start: linker.handler(place, []), trigger: location };
  });
  const places = program.probes.map(({ locationText: name }, probe) =>
    plannedPlace(program, { probe, name, address: 0n, sites: [], values: [] }, false),
  );
  return { module: { type: 'host', name: binding.name, wordBits: 64 }, ...linker.linked, places, sites };
}
