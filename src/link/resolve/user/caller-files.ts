// The other files whose calls of a module's functions are watched: the program of a scoped run, and the libraries that
// it or the module needs or has loaded. The system's libraries are left alone, since a uprobe there would
// slow every process.
import fs from 'node:fs';
import { lazy } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { fingerprintOf } from '../../../binary/elf/fingerprint';
import { identityOf, sameInode } from '../../../model/plan/file-identity';
import { Companion, MAX_COMPANIONS } from '../../../model/program/binding';
import { BindOptions, LocatedModule } from '../interface';
import { neededBy } from '../libraries';
import { CallerSearch } from './callers';
import { locateUserModule, rootOfSearch } from './locate';
import { UserModule } from './module';

const SYSTEM_FOLDER = /^\/(usr\/)?(lib|lib32|lib64|libexec|bin|sbin)\//;
/** The rest of MAX_COMPANIONS is for `within`. */
const MAX_FILES = MAX_COMPANIONS / 4;

type Located = Required<Pick<LocatedModule, 'name' | 'path'>>;

/** A file that cannot be read only goes unwatched. */
function unlessRefused<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

function isSameFile(one: string, other: string): boolean {
  const [first, second] = [one, other].map((each) => identityOf(fs.statSync(each, { bigint: true })));
  return sameInode(first, second);
}

export class CallerFiles {
  readonly searches = lazy(() => this.open());
  /** The program of a scoped run, if it may call the module. */
  readonly program = lazy(() => this.findProgram());
  private readonly names = new Map<CallerSearch, string>();

  constructor(
    private readonly module: UserModule,
    private readonly name: string,
    private readonly options: BindOptions,
    private readonly companions: Companion[],
  ) {}

  close(): void {
    for (const { module } of this.names.keys()) module.close();
  }

  /** The file's index in `companions`, where it is put when it gets its first site. */
  companionOf(search: CallerSearch): number {
    const name = this.names.get(search) ?? '';
    const index = this.companions.findIndex((each) => each.name === name);
    return index >= 0 ? index : this.companions.push({ name, buildId: fingerprintOf(search.module.file) }) - 1;
  }

  private open(): CallerSearch[] {
    const { root, running } = this.options;
    const paths = [this.module.file.path];
    for (const { name, path } of this.candidates()) {
      if (this.names.size === MAX_FILES || paths.some((each) => isSameFile(each, path))) continue;
      paths.push(path);
      const module = unlessRefused(() => UserModule.open(path, { root, running }));
      if (module) this.names.set(new CallerSearch(module), name);
    }
    return [...this.names.keys()];
  }

  private findProgram(): Located | undefined {
    const { executable } = this.options;
    const { path: own } = this.module.file;
    const program = executable === undefined ? undefined : this.locate(executable);
    if (!program || !SYSTEM_FOLDER.test(program.name)) return program;
    // A command such as `env` or `sh` only starts the real program.
    return this.librariesOf(program).some(({ path }) => isSameFile(path, own)) ? program : undefined;
  }

  private candidates(): Located[] {
    const program = this.program();
    const isPrivate = (name: string): boolean => !SYSTEM_FOLDER.test(name);
    const users = [...(program ? [program] : []), { name: this.name, path: this.module.file.path }];
    const needed = users.flatMap((each) => this.librariesOf(each)).filter(({ name }) => isPrivate(name));
    const loaded = (this.options.running?.names() ?? []).filter(isPrivate).flatMap((name) => this.locate(name) ?? []);
    return [...users, ...needed, ...loaded];
  }

  private librariesOf({ name, path }: Located): Located[] {
    const needed = neededBy(name, path, rootOfSearch(this.options), new Map(), (each) => !SYSTEM_FOLDER.test(each));
    return [...needed.values()].flatMap((each) => this.locate(each) ?? []);
  }

  private locate(written: string): Located | undefined {
    const { root, running } = this.options;
    const { name, path, wordBits } = unlessRefused(() => locateUserModule(written, { root, running })) ?? {};
    return name !== undefined && path !== undefined && wordBits === this.module.file.wordBits
      ? { name, path }
      : undefined;
  }
}
