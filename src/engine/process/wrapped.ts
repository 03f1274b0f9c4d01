// The programs that a command may go on to run, as far as its words and its scripts name them.
import fs from 'node:fs';
import path from 'node:path';
import { closing } from '../../support/base/descriptors';
import { UserError, errorCode } from '../../support/base/errors';
import { TargetCommand } from '../engine';

/** These limits bound the time that the search adds to a start. The tracer itself notices a program that is missed. */
const [MOST_WORDS, SCRIPT_BYTES] = [200, 16 << 10];
const COMMENT = /^\s*#(?!!).*/gm;
const WORD = /[^\s;|&()<>`'"=!,{}[\]]+/g;

function orNothing<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof UserError || errorCode(error)) return undefined;
    throw error;
  }
}

function isProgram(file: string): boolean {
  const stats = orNothing(() => fs.statSync(file, { throwIfNoEntry: false }));
  return stats !== undefined && stats.isFile() && (stats.mode & 0o111) !== 0;
}

/** Undefined unless it is a script. */
function textOf(file: string): string | undefined {
  const bytes = Buffer.alloc(SCRIPT_BYTES);
  const length = orNothing(() => closing(fs.openSync(file, 'r'), (fd) => fs.readSync(fd, bytes)));
  const isScript = bytes.toString('latin1', 0, 2) === '#!' || file.endsWith('.sh');
  return isScript ? bytes.toString('utf8', 0, length ?? 0).replace(COMMENT, '') : undefined;
}

export function programsNamedBy(command: TargetCommand): string[] {
  const folders = (process.env.PATH ?? '').split(':');
  const programs = new Set<string>();
  const words = new Set<string>();
  const follow = (file: string): void => {
    if (programs.has(file)) return;
    programs.add(file);
    search(textOf(file) ?? '', path.dirname(file));
  };
  const search = (text: string, beside: string): void => {
    for (const word of text.match(WORD) ?? []) {
      if (words.size === MOST_WORDS || words.has(word) || word.startsWith('-')) continue;
      words.add(word);
      // A script often reaches its neighbours through a variable, and `sh NAME.sh` needs no permission to execute.
      const candidates = word.includes('/')
        ? [word, path.join(beside, path.basename(word))]
        : folders.map((folder) => path.join(folder, word));
      const isSourced = word.endsWith('.sh') && orNothing(() => fs.statSync(word).isFile());
      const file = isSourced ? word : candidates.find(isProgram);
      if (file !== undefined) follow(path.resolve(file));
    }
  };
  const first = orNothing(() => command.findProgram());
  if (first !== undefined) follow(first);
  search(command.words.slice(1).join(' '), '.');
  return [...programs].slice(1);
}
