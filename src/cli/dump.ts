// `--dump`. The text is itself a probe file: what the language cannot express goes into comments.
import { disassemble, instructionText, operationText } from '../lang/rpn/disassemble';
import { printable } from '../support/base/text';
import { hex } from '../support/base/words';
import { readPpdf } from '../model/ppdf/read';
import { versionFor } from '../model/ppdf/write';
import { BoundPlace, BoundProgram, Fetch } from '../model/program/binding';
import { withinText } from '../model/program/program';
import { CommandLine } from './options';
import { ExitStatus, print } from './output';

interface PlaceDump {
  readonly location: string;
  readonly symbol?: string;
  readonly address: string;
  readonly opcode?: string;
  readonly length?: number;
  readonly semaphore?: string;
  readonly status: string;
  readonly cause?: string;
  readonly sites: readonly { role: string; address: string; bytes: string; file?: string }[];
  readonly values: readonly { instruction: string; atEntry?: string[]; fetch: string[] }[];
}

const addressText = (address: bigint): string => (address < 0n ? `-${hex(-address)}` : hex(address));
const fetchText = (fetch: Fetch): string[] => fetch.map((operation) => operationText(operation));

function placeDump(place: BoundPlace, { program, binding }: BoundProgram): PlaceDump {
  return {
    location: place.name,
    symbol: place.symbol,
    address: addressText(place.address),
    opcode: place.opcode === undefined ? undefined : hex(place.opcode, 2),
    length: place.length,
    semaphore: place.semaphore === undefined ? undefined : addressText(place.semaphore),
    status: place.refusal?.status ?? 'COMPILED',
    cause: place.refusal?.cause,
    sites: place.sites.map(({ role, address, bytes, companion }) => ({
      role,
      file: companion === undefined ? undefined : binding.companions?.[companion].name,
      address: addressText(address),
      bytes: Buffer.from(bytes).toString('hex'),
    })),
    values: place.values.map(({ op, operand, atEntry, fetch }) => ({
      instruction: instructionText({ op, operand: BigInt(operand) }, program),
      atEntry: atEntry && fetchText(atEntry),
      fetch: fetchText(fetch),
    })),
  };
}

function placesByProbe(bound: BoundProgram): PlaceDump[][] {
  const places = bound.program.probes.map((): PlaceDump[] => []);
  for (const place of bound.binding.places) places[place.probe].push(placeDump(place, bound));
  return places;
}

function placeLines({ location, symbol, address, length, semaphore, status, cause, ...place }: PlaceDump): string[] {
  const details = [
    length && `${length} bytes`,
    semaphore && `semaphore at ${semaphore}`,
    cause && `${status}: ${cause}`,
  ];
  const from = (offset: string): string => (symbol === undefined ? offset : `${symbol}+${offset}`.replace('+-', '-'));
  return [
    [`place ${location} at ${from(address)}`, ...details.filter(Boolean)].join(', '),
    ...place.sites.map(({ role, address, file, bytes }) => {
      const where = file ? `${from(address)} of ${file}` : from(address);
      return `  ${role} at ${where}${bytes && `: ${bytes}`}`;
    }),
    ...place.values.map(({ instruction, atEntry, fetch }) => {
      const saved = atEntry ? [`(at entry: ${atEntry.join('; ')})`] : [];
      return `  ${instruction} is: ${[...saved, ...fetch].join('; ')}`;
    }),
  ];
}

const comment = (text: string): string => `// ${printable(text)}`;

function sourceOf({ program, binding }: BoundProgram, version: number, places: readonly PlaceDump[][]): string {
  const heading = [
    `PPDF version ${version}`,
    ...(program.script === undefined ? [] : [`a unit of the script ${program.script}`]),
    `module: ${binding.name} (${program.module.type}, ${binding.wordBits}-bit)`,
    `build-id: ${binding.buildId || 'any'}`,
    ...(binding.companions ?? []).map(({ name, buildId }) => `companion: ${name}, build-id ${buildId}`),
    `opcodes: ${binding.verifyOpcodes ? 'verified' : 'built with --dont-verify-opcodes'}`,
    `probes: ${program.probes.length}, places: ${binding.places.length}, instructions: ${program.code.length}`,
  ];
  const remarks = (probe: number): string[] => {
    const { file, line } = program.probes[probe].at;
    const found = places[probe].length > 0 ? places[probe].flatMap(placeLines) : ['resolved where it is applied'];
    return [`probe ${probe + 1}, from ${file}:${line}`, ...found].map(comment);
  };
  return `${heading.map(comment).join('\n')}\n\n${disassemble(program, remarks)}`;
}

function jsonOf(
  { program, binding }: BoundProgram,
  version: number,
  places: readonly PlaceDump[][],
  source: string,
): string {
  const probes = program.probes.map(
    ({ locationText, opcode, group, type, label, offByDefault, within, format, settings }, index) => ({
      number: index + 1,
      location: locationText,
      opcode: typeof opcode === 'number' ? hex(opcode, 2) : opcode,
      group,
      type,
      label,
      offByDefault,
      within: within && withinText(within),
      format,
      ...settings,
      ignore: String(settings.ignore),
      every: String(settings.every),
      maxHits: settings.maxHits < 0n ? undefined : String(settings.maxHits),
      places: places[index],
    }),
  );
  const { name, wordBits, buildId, verifyOpcodes, companions } = binding;
  const { module, settings, groups, types } = program;
  const header = {
    version,
    script: program.script,
    name,
    modtype: module.type,
    wordBits,
    buildId,
    verifyOpcodes,
    companions,
  };
  return `${JSON.stringify({ ...header, ...settings, groups, types, probes, source })}\n`;
}

/** What `--dump` prints, with its last newline. A script's units are dumped one after another. */
export function dump(file: string, json: boolean): string {
  const bound = readPpdf(file);
  const version = versionFor(bound);
  const texts = [bound, ...(bound.units ?? [])].map((unit) => {
    const places = placesByProbe(unit);
    const source = sourceOf(unit, version, places);
    return json ? jsonOf(unit, version, places, source) : source;
  });
  return texts.join(json ? '' : '\n');
}

export function dumpPpdf({ operand, options }: CommandLine): number {
  print(dump(operand, options['--json'] ?? false));
  return ExitStatus.Done;
}
