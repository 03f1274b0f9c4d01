// The tapset library. Its files are indexed by what their lines start with, and parsed only when a name is wanted.
import fs from 'node:fs';
import path from 'node:path';
import { readSource } from '../assembler/source';
import { UserError, causeOf } from '../base/errors';
import { decodeText } from '../base/text';
import { SYSCALL_FILES } from './points/syscall-tapset';
import { lex } from './syntax/lex';
import { parseScript } from './syntax/parse';
import { Environment, Macro, preprocess } from './syntax/preprocess';
import { Script } from './syntax/tree';

export const OWN_TAPSETS = path.join(__dirname, '../../tapset');

/** Files of ours that are on no disk. */
const WRITTEN = new Map(SYSCALL_FILES.map((file) => [path.join(OWN_TAPSETS, file.name), file]));

export interface SourceFile {
  readonly name: string;
  readonly script: Script;
  /** Ours, where `%{ … %}` holds instructions and loops do not count towards MAXACTION. */
  readonly isOwn: boolean;
}

type Kind = 'function' | 'global' | 'probe' | '@define';

const DEFINITION = /^[ \t]*(?:private[ \t]+)?(function|global|probe|@define)[ \t]+([^\n]*)/gm;

function namesIn(kind: Kind, rest: string): string[] {
  if (kind === 'probe' && !/=(?!=)|,\s*$/.test(rest)) return [];
  const list = kind === 'global' ? rest.split(',') : kind === 'probe' ? rest.split('=')[0].split(',') : [rest];
  return list.flatMap((item) => /^\s*(\w+)/.exec(item)?.[1] ?? []);
}

function filesUnder(folder: string): string[] {
  try {
    const names = fs.readdirSync(folder, { recursive: true, encoding: 'utf8' });
    return names
      .filter((name) => /\.stpm?$/.test(name))
      .sort()
      .map((name) => path.join(folder, name));
  } catch (error) {
    throw new UserError(`cannot read the library ${folder}: ${causeOf(error)}`);
  }
}

export class Library {
  readonly environment: Environment;
  private readonly index = new Map<string, Set<string>>();
  private readonly parsed = new Map<string, SourceFile>();
  private readonly macros = new Map<string, ReadonlyMap<string, Macro>>();

  constructor(folders: readonly string[], environment: Environment) {
    this.environment = { ...environment, library: (name) => this.macro(name) };
    for (const file of [...folders, OWN_TAPSETS].flatMap(filesUnder)) {
      for (const [, kind, rest] of decodeText(fs.readFileSync(file)).matchAll(DEFINITION)) {
        // The macros of a .stp file are its own.
        if ((kind === '@define') !== file.endsWith('.stpm')) continue;
        for (const name of namesIn(kind as Kind, rest)) this.add(`${kind} ${name}`, file);
      }
    }
    for (const [file, { defines }] of WRITTEN) for (const key of defines) this.add(key, file);
  }

  private add(key: string, file: string): void {
    this.index.set(key, (this.index.get(key) ?? new Set<string>()).add(file));
  }

  /** For `probe`, the first components of aliases. */
  names(kind: Kind): string[] {
    return [...this.index.keys()].filter((key) => key.startsWith(`${kind} `)).map((key) => key.slice(kind.length + 1));
  }

  filesDefining(kind: Exclude<Kind, '@define'>, name: string): SourceFile[] {
    return [...(this.index.get(`${kind} ${name}`) ?? [])].map((file) => {
      const parsed = this.parsed.get(file) ?? {
        name: file,
        script: parseScript(WRITTEN.get(file)?.text() ?? readSource(file).join('\n'), file, this.environment),
        isOwn: file.startsWith(OWN_TAPSETS),
      };
      this.parsed.set(file, parsed);
      return parsed;
    });
  }

  private macro(name: string): Macro | undefined {
    const [file] = this.index.get(`@define ${name.slice(1)}`) ?? [];
    if (file === undefined) return undefined;
    const macros = this.macros.get(file) ?? preprocess(lex(readSource(file).join('\n'), file), this.environment).macros;
    this.macros.set(file, macros);
    return macros.get(name);
  }
}
