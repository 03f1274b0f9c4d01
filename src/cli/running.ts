// The files of the process that `--pid` names, which every step of one command must see alike.
import { remembered } from '../base/collections';
import { RunningFiles } from '../resolve/user/running';
import { CommandLine } from './options';
import { notify } from './output';

const known = new WeakMap<CommandLine, RunningFiles>();

export function runningFilesOf(line: CommandLine): RunningFiles | undefined {
  const { '--pid': pid, '--children': withChildren } = line.options;
  return pid === undefined ? undefined : remembered(known, line, () => new RunningFiles(pid, withChildren, notify));
}
