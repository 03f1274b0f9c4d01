// The tapset library. Its files are indexed by a quick search, and parsed only when a name is wanted.
import fs from 'node:fs';
import path from 'node:path';
import { remembered } from '../../support/base/collections';
import { UserError, causeOf } from '../../support/base/errors';
import { ARRAY_MACROS } from './array-macros';
import { SYSCALL_FILES } from './points/syscall-tapset';
import { readScript } from './source';
import { lex } from './syntax/lex';
import { parseScript } from './syntax/parse';
import { Environment, Macro, preprocess } from './syntax/preprocess';
import { Script } from './syntax/tree';

const BUNDLED_TAPSETS = path.join(__dirname, '../../../tapset');
const isBundled = (file: string): boolean => file.startsWith(BUNDLED_TAPSETS + path.sep);

interface GeneratedFile {
  /** A path relative to the library's folder. */
  readonly name: string;
  /** Keys for the library's index, such as `global argc`. */
  readonly defines: readonly string[];
  text(environment: Environment): string;
}

const ARGUMENTS: GeneratedFile = {
  name: '(arguments)',
  defines: ['global argc', 'global argv'],
  text({ arguments: given }) {
    // The deletion gives the array its types, even if it is empty.
    const settings = ['argv[0] = ""; delete argv', ...given.map((_, index) => `argv[${index + 1}] = @${index + 1}`)];
    return `global argc = $#, argv[${given.length + 32}] probe begin(-1000000) { ${settings.join('; ')} }`;
  },
};

const NUMBERED_ARGUMENT_NAMES = Array.from({ length: 32 }, (_, index) => `argv_${index + 1}`);

const NUMBERED_ARGUMENTS: GeneratedFile = {
  name: '(numbered arguments)',
  defines: NUMBERED_ARGUMENT_NAMES.map((name) => `global ${name}`),
  text: ({ arguments: given }) =>
    NUMBERED_ARGUMENT_NAMES.map(
      (name, index) => `global ${name} = ${index < given.length ? `@${index + 1}` : '""'}`,
    ).join('\n'),
};

/** The bundled files that are generated on demand, by path. */
const GENERATED = new Map<string, GeneratedFile>(
  [...SYSCALL_FILES, ARGUMENTS, NUMBERED_ARGUMENTS, ARRAY_MACROS].map((file) => [
    path.join(BUNDLED_TAPSETS, file.name),
    file,
  ]),
);

export interface SourceFile {
  readonly name: string;
  readonly script: Script;
  /** It is bundled with dprobes: its `%{ … %}` holds instructions, and its loops do not count towards MAXACTION. */
  readonly isBundled: boolean;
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

/** The file's definitions as index keys, such as `function pid`. Only a .stpm file exports macros. */
function definitionsIn(file: string, text: string): string[] {
  const parts = text.replace(NOT_CODE, ' ').split(KEYWORD);
  return parts.flatMap((kind, index) => {
    if (index % 2 === 0 || (kind === '@define') !== file.endsWith('.stpm')) return [];
    return namesIn(kind as Kind, parts[index + 1]).map((name) => `${kind} ${name}`);
  });
}

function filesUnder(folder: string): string[] {
  try {
    const names = fs.readdirSync(folder, { recursive: true, encoding: 'utf8' });
    return names
      .filter((name) => /\.stpm?$/.test(name))
      .sort()
      .map((name) => `${folder}/${name}`);
  } catch (error) {
    throw new UserError(`cannot read the library ${folder}: ${causeOf(error)}`);
  }
}

export class Library {
  readonly environment: Environment;
  private readonly index = new Map<string, Set<string>>();
  /** The texts of the files not indexed yet. Most scripts need few of them, so indexing lazily shortens start-up. */
  private readonly unsearched = new Map<string, string>();
  private readonly found = new Map<string, string[]>();
  private readonly parsed = new Map<string, SourceFile>();
  private readonly macros = new Map<string, ReadonlyMap<string, Macro>>();

  constructor(folders: readonly string[], environment: Environment) {
    this.environment = { ...environment, library: (name) => this.macro(name) };
    for (const file of folders.flatMap(filesUnder)) this.add(file, definitionsIn(file, readScript(file)));
    for (const file of filesUnder(BUNDLED_TAPSETS)) this.unsearched.set(file, fs.readFileSync(file, 'utf8'));
    for (const [file, { defines }] of GENERATED) this.add(file, defines);
  }

  /** For `probe`, the first components of aliases. */
  names(kind: Kind): string[] {
    this.search('');
    return [...this.index.keys()].filter((key) => key.startsWith(`${kind} `)).map((key) => key.slice(kind.length + 1));
  }

  filesDefining(kind: Exclude<Kind, '@define'>, name: string): SourceFile[] {
    return this.pathsDefining(kind, name).map((file) =>
      remembered(this.parsed, file, () => ({
        name: file,
        script: parseScript(this.textOf(file), file, this.environment),
        isBundled: isBundled(file),
      })),
    );
  }

  private textOf(file: string): string {
    return GENERATED.get(file)?.text(this.environment) ?? readScript(file);
  }

  private add(file: string, keys: readonly string[]): void {
    for (const key of keys) remembered(this.index, key, () => new Set()).add(file);
  }

  private search(part: string): void {
    for (const [file, text] of this.unsearched) {
      if (text.includes(part) && this.unsearched.delete(file)) this.add(file, definitionsIn(file, text));
    }
  }

  /** The user's files come first. */
  private pathsDefining(kind: Kind, name: string): string[] {
    return remembered(this.found, `${kind} ${name}`, () => {
      this.search(kind === 'function' || kind === '@define' ? `${kind} ${name}` : name);
      const files = [...(this.index.get(`${kind} ${name}`) ?? [])];
      return [...files.filter((file) => !isBundled(file)), ...files.filter(isBundled).sort()];
    });
  }

  private macro(name: string): Macro | undefined {
    const [file] = this.pathsDefining('@define', name.slice(1));
    if (file === undefined) return undefined;
    // The empty entry keeps a file that uses a macro before defining it from being read recursively.
    if (!this.macros.has(file)) {
      this.macros.set(file, new Map());
      this.macros.set(file, preprocess(lex(this.textOf(file), file), this.environment).macros);
    }
    return this.macros.get(file)?.get(name);
  }
}
