// The tapset library. Its files are indexed by a quick search, and parsed only when a name is wanted.
import fs from 'node:fs';
import path from 'node:path';
import { remembered } from '../base/collections';
import { UserError, causeOf } from '../base/errors';
import { readScript } from './source';
import { lex } from './syntax/lex';
import { parseScript } from './syntax/parse';
import { Environment, Macro, preprocess } from './syntax/preprocess';
import { Script } from './syntax/tree';
import { WRITTEN_FILES } from './written-files';

export const OWN_TAPSETS = path.join(__dirname, '../../tapset');

/** Files of ours that are on no disk. */
const WRITTEN = new Map(WRITTEN_FILES.map((file) => [path.join(OWN_TAPSETS, file.name), file]));

export interface SourceFile {
  readonly name: string;
  readonly script: Script;
  /** Ours, where `%{ … %}` holds instructions and loops do not count towards MAXACTION. */
  readonly isOwn: boolean;
}

type Kind = 'function' | 'global' | 'probe' | '@define';

/** Strings, comments and embedded C. One that is never closed takes the rest, so that the search stays linear. */
const NOT_CODE = /"(?:\\.|[^"\\\n]+)*"?|\/\*[^]*?(?:\*\/|$)|(?:\/\/|(?<![$@])#).*|%\{[^]*?(?:%\}|$)/g;
const KEYWORD = /(?<![\w.$@])(function|global|probe|@define)\s/;

/** `rest` follows the keyword. It does no harm to find too many names. */
function namesIn(kind: Kind, rest: string): string[] {
  const [heading] = rest.split(kind === 'probe' ? /=|(?<![.,]\s?)\{/ : /[;{(]/, 1);
  if (kind === 'probe' && rest[heading.length] !== '=') return [];
  return heading.split(',').flatMap((item) => /^\s*(\w+)/.exec(item)?.[1] ?? []);
}

function definitionsIn(text: string): [Kind, string][] {
  const parts = text.replace(NOT_CODE, ' ').split(KEYWORD);
  return parts.flatMap((kind, index) =>
    index % 2 === 0 ? [] : namesIn(kind as Kind, parts[index + 1]).map((name): [Kind, string] => [kind as Kind, name]),
  );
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
      // Start-up reads all of ours.
      const text = file.startsWith(OWN_TAPSETS) ? fs.readFileSync(file, 'latin1') : readScript(file);
      for (const [kind, name] of definitionsIn(text)) {
        // The macros of a .stp file are its own.
        if ((kind === '@define') === file.endsWith('.stpm')) this.add(`${kind} ${name}`, file);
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
    return [...(this.index.get(`${kind} ${name}`) ?? [])].map((file) =>
      remembered(this.parsed, file, () => ({
        name: file,
        script: parseScript(WRITTEN.get(file)?.text(this.environment) ?? readScript(file), file, this.environment),
        isOwn: file.startsWith(OWN_TAPSETS),
      })),
    );
  }

  private macro(name: string): Macro | undefined {
    const [file] = this.index.get(`@define ${name.slice(1)}`) ?? [];
    if (file === undefined) return undefined;
    // While a file is being read, a macro that it uses and has not defined yet is not there.
    if (!this.macros.has(file)) {
      this.macros.set(file, new Map());
      this.macros.set(file, preprocess(lex(readScript(file), file), this.environment).macros);
    }
    return this.macros.get(file)?.get(name);
  }
}
