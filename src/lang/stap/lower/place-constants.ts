// What differs between the places of a family, and is read from their constants: names, and the likes of `$$parms`.
import { remembered } from '../../../support/base/collections';
import { KeyType } from '../../../model/program/data';
import { Action, Build, Constant, PlaceConstants, Storage, TargetCode, Value } from '../../tree/ir';
import { keyOf } from '../../tree/key';
import { Family, NamedPlace, TargetText } from '../places';

type Part = Exclude<TargetText[number], string>;

/** Each way to show a value is named by one byte, from 1. */
const MOST_FORMATS = 255;
const CALL_CONSTANT: TargetCode = [
  { op: 'computed', number: 0 },
  { op: 'CallConstant', operand: 0n },
];

function constantValue(build: Build, gives: KeyType, constants: PlaceConstants, index: Value): Value {
  const code = [{ op: gives === 'string' ? 'StrConstant' : 'PushConstant', operand: 0n } as const];
  return { kind: 'raw', at: build.at, code, args: [index], takes: ['number'], gives, isPure: true, constants };
}

export function constantText(build: Build, constants: PlaceConstants, index = build.number(constants.first)): Value {
  return constantValue(build, 'string', constants, index);
}

export function constantNumber(build: Build, constants: PlaceConstants): Value {
  return constantValue(build, 'number', constants, build.number(constants.first));
}

/** A string with the byte of each value's format; then the first text, and after it each value's code and text. */
function constantsOf(parts: TargetText, formatOf: (part: Part) => number): Constant[] {
  const constants: Constant[] = [];
  let [formats, text] = ['', ''];
  for (const part of parts) {
    if (typeof part === 'string') {
      text += part;
      continue;
    }
    formats += String.fromCharCode(formatOf(part));
    constants.push(text, part.code);
    text = '';
  }
  return [formats, ...constants, text];
}

/**
 * One loop that gives the text of any member, or undefined if they must have the very same text to stay together.
 * `show` makes the string for some parts, and `markIfFull` shows that a text has been cut.
 */
export function sharedText(
  build: Build,
  family: Family,
  textAt: (place: NamedPlace) => TargetText,
  show: (build: Build, parts: TargetText, computed: readonly Value[]) => Value,
  markIfFull: (build: Build, text: Storage) => Action,
): Value | undefined {
  const formats = new Map<string, { part: Part; byte: number }>();
  const formatOf = (part: Part): number => {
    const general = { ...part, code: CALL_CONSTANT };
    return remembered(formats, keyOf(general), () => ({ part: general, byte: formats.size + 1 })).byte;
  };
  const isComputed = (part: TargetText[number]): boolean =>
    typeof part !== 'string' && part.code.some(({ op }) => op === 'computed');
  const texts = new Map<string, TargetText>();
  const textOf = (place: NamedPlace): TargetText => remembered(texts, place.locationText, () => textAt(place));
  if (family.agree((place) => textOf(place).some(isComputed))) return undefined;
  const constants = family.constants((place) => constantsOf(textOf(place), formatOf));
  const all = [...constants.byPlace.values()];
  const firstKey = keyOf(all[0]);
  if (formats.size > MOST_FORMATS || all.every((each) => keyOf(each) === firstKey)) return undefined;
  if (formats.size === 0) return constantText(build, constants, build.number(constants.first + 1));

  const [text, count, format] = [build.local(), build.local(), build.local()];
  const indexOf = (offset: number): Value =>
    build.binary(build.binary(count, '*', build.number(2)), '+', build.number(constants.first + offset));
  const showValue = [...formats.values()].reduceRight(
    (otherwise: Action, { part, byte }) =>
      build.when(
        build.binary(format, '==', build.number(byte)),
        build.set(text, show(build, [part], [indexOf(2)]), '.'),
        otherwise,
      ),
    build.jump('break'),
  );
  const round = build.block(
    build.set(text, constantText(build, constants, indexOf(1)), '.'),
    build.set(
      format,
      build.instruction('StrAt', 'number', [constantText(build, constants), 'string'], [count, 'number']),
    ),
    showValue,
  );
  const loop = build.loop(build.number(1), build.set(count, build.number(1), '+'), round, 0);
  const start = [build.set(text, build.string('')), build.set(count, build.number(0))];
  const ending = [...formats.values()].some(({ part }) => part.format === '%s') ? [markIfFull(build, text)] : [];
  return build.sequence(build.all([...start, loop, ...ending]), text);
}
