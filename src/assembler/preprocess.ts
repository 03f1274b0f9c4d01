// From a file to the lines that are parsed.
import { Diagnostics } from '../program/diagnostic';
import { cleanLines } from './clean';
import { runCpp } from './cpp';
import { isDirective } from './cpp-input';
import { checkedDefines, Defines, substitute } from './defines';
import { MAX_SOURCE_BYTES } from './limits';
import { readSource } from './source';
import { Line, Span } from './span';

export function preprocess(file: string, given: Defines, report: Diagnostics): Line[] {
  const defines = checkedDefines(given);
  const written = cleanLines(file, readSource(file), report);
  const directive = written.find(isDirective);
  const lines = (directive ? runCpp(written, new Span(directive).at, defines, report) : written).filter(
    ({ text }) => text !== '',
  );
  if (defines.size === 0) return lines;
  let room = MAX_SOURCE_BYTES;
  return lines.map((line) => {
    const text = substitute(line.text, defines, directive ? 'in strings' : 'everywhere', room);
    if (text === undefined) {
      throw report.abandon(new Span(line).at, `-D adds more than ${MAX_SOURCE_BYTES >> 20} MiB of text, the limit`);
    }
    room -= Math.max(0, text.length - line.text.length);
    return { ...line, text };
  });
}
