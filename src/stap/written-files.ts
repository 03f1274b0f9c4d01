// The files of the tapset library that are on no disk, but written when they are wanted.
import { SYSCALL_FILES } from './points/syscall-tapset';
import { Environment } from './syntax/preprocess';

export interface WrittenFile {
  /** In the folder of the library. */
  readonly name: string;
  /** As the library's index has them. */
  readonly defines: readonly string[];
  text(environment: Environment): string;
}

const ARGUMENTS: WrittenFile = {
  name: '(arguments)',
  defines: ['global argc', 'global argv'],
  text({ arguments: given }) {
    // The deletion gives the array its types, even if it is empty.
    const settings = ['argv[0] = ""; delete argv', ...given.map((_, index) => `argv[${index + 1}] = @${index + 1}`)];
    return `global argc = $#, argv[${given.length + 32}] probe begin(-1000000) { ${settings.join('; ')} }`;
  },
};

export const WRITTEN_FILES: readonly WrittenFile[] = [...SYSCALL_FILES, ARGUMENTS];
