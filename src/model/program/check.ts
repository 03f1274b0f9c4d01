// The loader's check. A Program and Binding that pass it are safe for every engine, wherever they came from.
import { WordBits } from '../../support/base/words';
import { BoundProgram } from './binding';
import { checkBinding } from './check-binding';
import { checkCode } from './check-code';
import { checkData } from './check-data';
import { haveSameShape } from './data-layout';
import { checkLocation, withinFault } from './location';
import { MAX_HISTOGRAMS } from './machine';
import { demand, demandName, demandNoFault, demandWithin } from './malformed';
import {
  folded,
  isName,
  LOCATION_RANGES,
  MAX_DEFINED_NAMES,
  MAX_PROBES,
  MAX_SCRIPT_PROBES,
  PROBE_RANGES,
  PROGRAM_RANGES,
  Range,
  ringFault,
} from './operands';
import { withinText, Probe, Program } from './program';
import { FormatError, parseRecordFormat } from './record-format';

function checkSettings<Key extends string>(
  settings: Readonly<Record<NoInfer<Key>, number | bigint>>,
  ranges: Readonly<Record<Key, Range>>,
  owner: string,
): void {
  for (const key of Object.keys(ranges) as Key[]) demandWithin(settings[key], ranges[key], `${key} of ${owner}`);
}

function checkFormat(format: string): void {
  demandName(format, 'a format');
  try {
    parseRecordFormat(format);
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    demandNoFault(error.message, 'a format');
  }
}

function checkProbe(probe: Probe, name: string, program: Program): void {
  const { settings, opcode, group, type, within } = probe;
  checkLocation(probe.location, program.module.type, name);
  demandName(probe.locationText, `the location of ${name}`);
  checkSettings(settings, PROBE_RANGES, name);
  demand(settings.heapSize <= program.settings.heapMax, `the heap of ${name} is larger than heapmax`);
  if (typeof opcode === 'number') demandWithin(opcode, LOCATION_RANGES.opcode, `the opcode of ${name}`);
  demand(group === undefined || program.groups.includes(group), `the group of ${name} is not defined`);
  demand(type === undefined || program.types.includes(type), `the type of ${name} is not defined`);
  demand(!settings.inRing || program.settings.ring > 0, `${name} records in a ring, and the program has none`);
  if (!within) return;
  demandName(withinText(within), `"within" of ${name}`);
  demandNoFault(withinFault(probe.location, program.module.type, within.module), name);
}

function checkDistinctNames(names: readonly string[], what: string): void {
  const isRight = (name: string): boolean => isName(name) && name === folded(name);
  demand(names.every(isRight) && new Set(names).size === names.length, `${what} have impossible names, or share one`);
}

/** Throws a MalformedError that names the first fault. */
export function checkProgram(program: Program, wordBits: WordBits): void {
  demandName(program.module.name, "the module's name");
  checkSettings(program.settings, PROGRAM_RANGES, 'the program');
  for (const names of [program.groups, program.types]) {
    demand(names.length <= MAX_DEFINED_NAMES, `there are more than ${MAX_DEFINED_NAMES} groups or types`);
    for (const name of names) demandName(name, 'a group or type');
  }
  const mostProbes = program.probes.some(({ constants }) => constants) ? MAX_SCRIPT_PROBES : MAX_PROBES;
  demandWithin(program.probes.length, [1n, BigInt(mostProbes)], 'the number of probes');
  program.probes.forEach((probe, index) => checkProbe(probe, `probe ${index + 1}`, program));
  const { probes, histograms = [] } = program;
  for (const format of new Set(probes.flatMap(({ format }) => format ?? []))) checkFormat(format);
  demandNoFault(ringFault(program.settings), 'the ring');
  demand(histograms.length <= MAX_HISTOGRAMS, `there are more than ${MAX_HISTOGRAMS} histograms`);
  checkDistinctNames(histograms, 'histograms');
  checkDistinctNames(
    probes.flatMap(({ label }) => label ?? []),
    'the labels of probes',
  );
  if (program.data) checkData(program.data);
  checkCode(program, wordBits);
}

function checkScript(name: string, { module, data }: Program, units: readonly BoundProgram[]): void {
  // The script's name becomes the name of a folder.
  demand(/^[^/\0]{1,200}$/.test(name) && name !== '.' && name !== '..', 'the script has an impossible name');
  demand(data !== undefined, 'a unit of the script has no data area');
  for (const { program } of units) {
    demand(module.type === 'host' && program.module.type !== 'host', 'a script has one host unit, which is its first');
    demand(program.data !== undefined && haveSameShape(data, program.data), 'the units differ in their declarations');
  }
}

/** Throws a MalformedError that names the first fault. */
export function checkBoundProgram({ program, binding, units = [] }: BoundProgram): void {
  checkProgram(program, program.script === undefined ? binding.wordBits : 64);
  checkBinding(binding, program);
  if (program.script !== undefined) checkScript(program.script, program, units);
  units.forEach(checkBoundProgram);
}
