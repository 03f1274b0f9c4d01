// The ELF files that `--sym` names for a log: one, or those below a directory.
import fs from 'node:fs';
import path from 'node:path';
import { append } from '../../support/base/collections';
import { UserError } from '../../support/base/errors';
import { isPackage } from '../../binary/dwarf/package';
import { hasDwarf } from '../../binary/elf/debug-file';
import { ElfFile, tryElf, withElf } from '../../binary/elf/file';
import { goSymbols } from '../../binary/elf/go-names';
import { buildIdOf } from '../../binary/elf/notes';
import { differenceOfBuild, lacksCode } from '../../binary/elf/same-build';
import { miniDebugInfoProblem, staticSymbols } from '../../binary/elf/symbols';
import { identify, ifReadable } from './untrusted';

export class GivenFiles {
  /** By the id that logs know a build by. */
  readonly builds = new Map<string, string[]>();
  /** Debug files with no build-id. They lack the code that would be hashed, so only the program can vouch for one. */
  readonly anonymous: string[] = [];

  constructor(given?: string) {
    if (given === undefined) return;
    if (fs.statSync(given, { throwIfNoEntry: false })?.isDirectory() !== true) {
      withElf(given, (file) => {
        this.add(file);
        if (staticSymbols(file).length > 0 || goSymbols(file).length > 0) return;
        const cause = miniDebugInfoProblem(file) ?? `${given} has no symbols`;
        throw new UserError(`${cause}; give --sym the debug file, or a copy that is not stripped`);
      });
      return;
    }
    for (const entry of fs.readdirSync(given, { recursive: true, withFileTypes: true })) {
      if (entry.isFile()) ifReadable(() => tryElf(path.join(entry.path, entry.name), (file) => this.add(file)));
    }
    if (this.isEmpty) throw new UserError(`${given} holds no ELF file; give --sym a directory of debug files`);
  }

  get isEmpty(): boolean {
    return this.builds.size + this.anonymous.length === 0;
  }

  filesOf(buildId: string): string[] {
    const files = this.builds.get(buildId) ?? [];
    return [...new Set([...files, ...files.flatMap((file) => tryElf(file, (elf) => this.madeFrom(elf)) ?? [])])];
  }

  /** Whether the build's debug information is among the files, so that no other need be looked for. */
  describes(buildId: string): boolean {
    return this.filesOf(buildId).some((file) => tryElf(file, hasDwarf));
  }

  /** Those of the anonymous files that were made from this program. */
  madeFrom(program: ElfFile): string[] {
    return this.anonymous.filter((each) => tryElf(each, (other) => differenceOfBuild(program, other) === undefined));
  }

  private add(file: ElfFile): void {
    if (isPackage(file)) return;
    if (lacksCode(file) && buildIdOf(file) === undefined) this.anonymous.push(file.path);
    else append(this.builds, identify(file), file.path);
  }
}
