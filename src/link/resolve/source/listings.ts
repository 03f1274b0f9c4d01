// What `--line` and `--vars` show, as values.
import { append } from '../../../support/base/collections';
import { typeName } from '../../../binary/ctypes/types';
import { Tag } from '../../../binary/dwarf/constants';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { Die } from '../../../binary/dwarf/die';
import { orUnavailable } from '../../../binary/dwarf/evaluate';
import { Unavailable } from '../../../binary/dwarf/term';
import { typeOf } from '../../../binary/dwarf/types';
import { BindError } from '../problem';
import { globalsAt, localsAt } from './locate';
import { OwnedLine, linesIn, sourcePlaceAt, placesOfLine } from './places';
import { readSourceLines } from './source-text';
import { ValueSite, VariableBinder, undescribed } from './variables';

/** Lines count as in a location: from the function's first, or from the file's. */
export interface LineRange {
  readonly func?: string;
  readonly file?: string;
  readonly first?: number;
  readonly last?: number;
}

export interface ListedLine {
  readonly number: number;
  /** In the file. */
  readonly line: number;
  readonly text: string;
  /** Empty if it cannot be probed. */
  readonly addresses: readonly bigint[];
}

export interface LineListing {
  readonly func?: string;
  readonly file: string;
  readonly lines: readonly ListedLine[];
}

/** How far past a function's last statement its closing brace is looked for. */
const CLOSING_LINES = 8;

function listingOf(info: DebugInfo, owned: readonly OwnedLine[], range: LineRange, sourceDir?: string): LineListing {
  const [{ file, line, number, instance }] = owned;
  const base = line - number;
  const texts = readSourceLines(file, sourceDir, info.buildId);
  const byLine = new Map<number, OwnedLine[]>();
  for (const each of owned) append(byLine, each.line, each);
  let end = texts.length;
  if (range.func !== undefined) {
    const lastCode = Math.max(...byLine.keys());
    const closing = texts.slice(lastCode - 1, lastCode + CLOSING_LINES).findIndex((text) => /^\}|^\S.*\}$/.test(text));
    end = Math.min(end, lastCode + Math.max(closing, 0));
  }
  const lines: ListedLine[] = [];
  for (let at = Math.max(1, base + (range.first ?? 0)); at <= Math.min(end, base + (range.last ?? Infinity)); at++) {
    const places = (byLine.get(at) ?? []).flatMap((each) => placesOfLine(info, each));
    const addresses = [...new Set(places.map(({ address }) => address))];
    lines.push({ number: at - base, line: at, text: texts[at - 1], addresses });
  }
  if (lines.length === 0) throw new BindError(`${range.func ?? file} ends at line ${end - base}`);
  return { func: range.func && instance.name, file, lines };
}

/** One listing for each function of the name, or each file. */
export function listLines(info: DebugInfo, range: LineRange, sourceDir?: string): LineListing[] {
  const groups = new Map<string, OwnedLine[]>();
  for (const each of linesIn(info, range)) append(groups, `${each.line - each.number} ${each.file}`, each);
  if (groups.size === 0) {
    throw new BindError(`the debug information has no lines for ${range.func ?? range.file}`, info.whyIncomplete());
  }
  return [...groups.values()].map((owned) => listingOf(info, owned, range, sourceDir));
}

export interface ListedVariable {
  readonly name: string;
  readonly type: string;
}

export interface ListedPlace {
  /** `symbol+offset` */
  readonly location: string;
  readonly address: bigint;
  readonly variables: readonly ListedVariable[];
}

/** The variables that `push $name` can read there. */
export function listVariables(info: DebugInfo, binder: VariableBinder, site: ValueSite, externs: boolean): ListedPlace {
  const place = site.instance ? { ...site, instance: site.instance } : sourcePlaceAt(info, site.address);
  if (!place) throw undescribed(info, site.address);
  const locals = localsAt(info, place).filter(({ tag }) => !site.isReturn || tag === Tag.formalParameter);
  const byName = new Map<string, Die>();
  for (const die of [...locals, ...(externs ? globalsAt(info, place) : [])]) {
    const { name } = die;
    if (name !== undefined && !byName.has(name)) byName.set(name, die);
  }
  const variables = [...byName]
    .filter(
      ([, die]) => !(orUnavailable(() => binder.variable(die, place.address, place.instance)) instanceof Unavailable),
    )
    .map(([name, die]) => ({ name, type: typeName(typeOf(die, info.wordBits)) }));
  return { location: info.describe(site.address), address: site.address, variables };
}
