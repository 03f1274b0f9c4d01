// What dprobes-stap prints about itself and its library.
import { Library } from '../../lang/stap/library';
import { thisPlatform } from '../../lang/stap/platform';
import { pointText } from '../../lang/stap/point-names';
import { publicForms } from '../../lang/stap/points/forms';
import { LANGUAGE_VERSION } from '../../lang/stap/syntax/conditions';
import { Script } from '../../lang/stap/syntax/tree';
import { ownVersion } from '../help';
import { HELP } from './help';
import { StapOptions } from './options';

type Mode = Exclude<StapOptions['mode'], 'run' | 'list' | 'listVariables'>;

/** Wrappers match the part in brackets; what reads `dprobes --version` takes the first two words. */
const version = (): string =>
  `dprobes ${ownVersion()} in place of Systemtap translator/driver (version ${LANGUAGE_VERSION}/dprobes)`;

const isPublic = (name: string): boolean => !name.startsWith('_');

function scriptsDefining(kind: 'function' | 'probe', { libraryFolders, guruMode }: StapOptions): Script[] {
  const library = new Library(libraryFolders, { ...thisPlatform(guruMode), arguments: [] });
  const files = new Set(library.names(kind).flatMap((name) => library.filesDefining(kind, name)));
  return [...files].map(({ script }) => script);
}

function functions(options: StapOptions): string[] {
  const typed = ({ name, type }: { name: string; type?: string }): string => `${name}:${type ?? 'unknown'}`;
  return scriptsDefining('function', options)
    .flatMap((script) => script.functions)
    .filter(({ name, isPrivate }) => !isPrivate && isPublic(name))
    .map((each) => `${typed(each)} (${each.parameters.map(typed).join(', ')})`);
}

function aliases(options: StapOptions): string[] {
  return scriptsDefining('probe', options)
    .flatMap((script) => script.aliases)
    .flatMap(({ names, points }) => {
      const meaning = points.map(({ components, mark = '' }) => pointText(components) + mark).join(', ');
      return names.map(({ components }) => `${pointText(components)} = ${meaning}`);
    })
    .filter(isPublic);
}

const sorted = (lines: readonly string[]): string => [...new Set(lines)].sort().join('\n');

const TEXTS: Record<Mode, (options: StapOptions) => string> = {
  help: () => HELP,
  version,
  nothing: () => '',
  functions: (options) => sorted(functions(options)),
  aliases: (options) => sorted(aliases(options)),
  pointForms: () => sorted(publicForms()),
};

export const textFor = (mode: Mode, options: StapOptions): string => TEXTS[mode](options);
