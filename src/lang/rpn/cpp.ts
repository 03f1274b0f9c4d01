// Runs the system's cpp, and traces its output and its messages back to the user's files.
import path from 'node:path';
import { causeOf, errorCode } from '../../support/base/errors';
import { Position, Abandoned, Diagnostics } from '../../model/program/diagnostic';
import { findCommand, inScratchFolder, runLimited } from './c-tools';
import { CppInput } from './cpp-input';
import { Defines } from './defines';
import { MAX_CPP_MEMORY, MAX_CPP_SECONDS, MAX_LINES, MAX_SOURCE_BYTES } from './limits';
import { Line } from './span';

const OPTIONS = [
  ...['-x', 'c', '-Ulinux', '-Uunix', '-Ui386', '-Wno-trigraphs'],
  // Keeps a line in one piece when it uses a macro of a system header.
  '-ftrack-macro-expansion=0',
  ...['-fno-diagnostics-show-caret', '-fno-diagnostics-show-option', '-fdiagnostics-color=never'],
];
const LINE_MARKER = /^# (\d+) "((?:[^"\\]|\\.)*)"((?: \d)*)$/;
const MESSAGE = /^(.+?):(\d+):(?:(\d+):)? (fatal error|error|warning): (.*)$/;
const TOO_BIG = `cpp expands the file to more than ${MAX_SOURCE_BYTES >> 20} MiB or ${MAX_LINES} lines, the limit`;
const RUNAWAY = 'look for a macro or #include that multiplies itself';

/** Reports cpp's messages, and gives their kinds. */
function reportMessages(stderr: string, input: CppInput, start: Position, report: Diagnostics): Set<string> {
  const kinds = new Set<string>();
  for (const found of stderr.split('\n').map((line) => MESSAGE.exec(line))) {
    if (!found) continue;
    const [, file, number, column = '1', kind, text] = found;
    const line = input.copies.get(file)?.[Number(number) - 1];
    const at = file.startsWith('<')
      ? start
      : { file: line?.file ?? file, line: Number(number), column: Number(column) };
    const missing = /^(.*): No such file or directory$/.exec(text)?.[1];
    const message = input.restore(text) ?? text;
    if (missing)
      report.error(at, `cannot find "${missing}"`, 'its path counts from the folder of the file that includes it');
    else if (kind === 'warning') report.warning(at, message);
    else report.error(at, message);
    // A file that includes itself gives output that is not worth parsing.
    kinds.add(text.includes('nested depth') ? 'fatal error' : kind);
  }
  return kinds;
}

/** System headers give only their macros: their C declarations are dropped. */
function linesOf(output: string, input: CppInput, start: Position, report: Diagnostics): Line[] {
  const texts = output.split('\n', 2 * MAX_LINES);
  if (texts.length === 2 * MAX_LINES) throw report.abandon(start, TOO_BIG, RUNAWAY);
  const lines: Line[] = [];
  let file = '';
  let number = 0;
  let inSystemHeader = false;
  let room = MAX_SOURCE_BYTES;
  for (const raw of texts) {
    const marker = LINE_MARKER.exec(raw);
    if (marker) {
      [number, file] = [Number(marker[1]), marker[2].replace(/\\(.)/g, '$1')];
      inSystemHeader = marker[3].includes('3') && !input.copies.has(file);
      continue;
    }
    const source = input.copies.get(file)?.[number - 1];
    if (!inSystemHeader && raw.trim() !== '' && !raw.startsWith('#pragma')) {
      const text = input.restore(raw, room);
      if (text === undefined || lines.length === MAX_LINES) throw report.abandon(start, TOO_BIG, RUNAWAY);
      room -= text.length;
      lines.push({ file: source?.file ?? file, number, written: source?.written ?? text, text });
    }
    number++;
  }
  return lines;
}

/** `start` is the first directive, where failures that have no line of their own are reported. */
export function runCpp(lines: readonly Line[], start: Position, defines: Defines, report: Diagnostics): Line[] {
  const cpp = findCommand('cpp');
  if (!cpp) {
    const hint = 'install the package "cpp", or build a PPDF on a machine that has it';
    throw report.abandon(start, 'this line needs the C preprocessor, and there is no cpp on PATH', hint);
  }
  return inScratchFolder("cpp's input", (folder) => {
    const input = new CppInput(folder, defines, report);
    const options = [...input.defineOptions(), '-iquote', path.resolve(path.dirname(start.file))];
    const { error, status, stdout, stderr } = runLimited([cpp, ...OPTIONS, ...options, input.copy(lines)], folder);
    if (errorCode(error) === 'ENOBUFS') throw report.abandon(start, TOO_BIG, RUNAWAY);
    if (errorCode(error) === 'ETIMEDOUT' || /out of memory|memory exhausted|signal terminated/.test(stderr ?? '')) {
      const limits = `${MAX_CPP_SECONDS} seconds or ${MAX_CPP_MEMORY >> 30} GiB`;
      throw report.abandon(start, `cpp needs more than ${limits} for this file, the limit`, RUNAWAY);
    }
    if (error) throw report.abandon(start, `cannot run ${cpp}: ${causeOf(error)}`);
    const kinds = reportMessages(stderr, input, start, report);
    if (kinds.has('fatal error')) throw new Abandoned();
    if (status !== 0 && !kinds.has('error')) throw report.abandon(start, `cpp failed: ${stderr.trim().split('\n')[0]}`);
    return linesOf(stdout, input, start, report);
  });
}
