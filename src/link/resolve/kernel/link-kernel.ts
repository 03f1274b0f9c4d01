// Fits a program to the running kernel. Its binding may come from a PPDF, so every place is verified again.
import { append, lazy } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { Plan } from '../../../model/plan/plan';
import { BoundPlace, BoundProgram, Fetch } from '../../../model/program/binding';
import { Diagnostics } from '../../../model/program/diagnostic';
import { hasAddress, isEvent } from '../../../model/program/location';
import { Probe } from '../../../model/program/program';
import { tracefsObstacle } from '../../../support/system/tracefs';
import { op } from '../fetch';
import { LinkOptions } from '../interface';
import { BindError, OtherBuildError } from '../problem';
import { symbolFetches, valueKey } from '../uses';
import { addressIn, symbolNamed, watchpointAt } from './data';
import { findPlaces } from './dispatch';
import { lackingValue, throwErrors, Finder, FoundPlace, findAll, noValues } from './found';
import { KernelImage, baseOf } from './image';
import { instructionAtAddress } from './instruction';
import { planOf } from './plan';
import { visibleKernel } from './running';
import { layoutHash } from './symbol-file';

function checkBuild(kernel: KernelImage, buildId: string): void {
  const isLayout = buildId.startsWith('sha256:');
  if (buildId === (isLayout ? layoutHash(kernel.symbols) : kernel.buildId)) return;
  throw new OtherBuildError(
    isLayout
      ? "the symbol map is from another build than the running kernel; pass --sym with this kernel's own map, or leave it out"
      : `the probes hold addresses of another build of the kernel (build-id ${buildId}, not ${kernel.buildId}); build them again for this one`,
  );
}

function relocated(fetch: Fetch, kernel: KernelImage): Fetch {
  return fetch.map((each) => (each.op === 'PushAddress' ? op('Push', baseOf(kernel.symbols) + each.operand) : each));
}

function verifiedPlace(kernel: KernelImage, probe: Probe, place: BoundPlace): FoundPlace {
  const { name, symbol, opcode: fileOpcode, length = 0, refusal } = place;
  const address = BigInt.asUintN(64, (symbol === undefined ? 0n : symbolNamed(kernel, symbol).address) + place.address);
  if (refusal) return { name, address, refusal, sites: [], value: noValues(name) };
  const { location } = probe;
  if (location.kind === 'watchpoint') return watchpointAt(kernel, probe, location.access, address, BigInt(length));
  const found = instructionAtAddress(kernel, probe, { name, address, fileOpcode });
  return {
    ...found,
    value(use, program) {
      const known = place.values.find((value) => valueKey(value) === valueKey(use));
      return known ? { atEntry: known.atEntry, fetch: relocated(known.fetch, kernel) } : found.value(use, program);
    },
  };
}

export function linkKernel({ program, binding }: BoundProgram, options: LinkOptions): Plan {
  const kernel = lazy(visibleKernel);
  const locations = options.probes.map((probe) => program.probes[probe].location);
  // Check tracefs and the kernel's symbols first, so that their faults are reported once and not at every probe.
  const obstacle = locations.some(isEvent) ? tracefsObstacle() : undefined;
  if (obstacle !== undefined) throw new UserError(obstacle);
  if (program.symbols.length > 0 || locations.some(hasAddress)) kernel();
  if (binding.buildId !== '') checkBuild(kernel(), binding.buildId);

  const tied = new Map<number, BoundPlace[]>();
  for (const place of binding.places) append(tied, place.probe, place);
  const find: Finder = (probe, index, search) => {
    const known = hasAddress(probe.location) ? tied.get(index) : undefined;
    return known?.map((place) => verifiedPlace(kernel(), probe, place)) ?? findPlaces(probe, kernel, search);
  };
  const diagnostics = new Diagnostics();
  const places = findAll(program, find, { ...options, diagnostics });
  const symbols = symbolFetches(program, diagnostics, (symbol, index) => {
    const known = binding.symbols.at(index) ?? [];
    return known.length > 0 ? relocated(known, kernel()) : [op('Push', addressIn(kernel(), symbol))];
  });
  throwErrors(diagnostics);
  if (lackingValue(program, [...places.values()].flat())) {
    throw new BindError('"push $name" needs the type information (BTF) that this kernel lacks; use "push arg"');
  }
  const verifyOpcodes = options.verifyOpcodes && binding.verifyOpcodes;
  return planOf({ program, name: 'kernel', places, symbols, verifyOpcodes });
}
