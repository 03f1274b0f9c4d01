// Says why a name is not among a module's symbols.
import { didYouMean } from '../../../support/base/nearest';
import { stagedPath } from '../../../support/base/paths';
import { whereInstalled } from '../../../binary/elf/debug-file';
import { DynamicSection, Tag } from '../../../binary/elf/dynamic';
import { SectionType, tryElf } from '../../../binary/elf/file';
import { dynamicSymbols, splitVersion } from '../../../binary/elf/symbols';
import { knownLibraries } from '../libraries';
import { BindError, listed, mayLookForHint } from '../problem';
import { rootOfSearch } from './locate';
import { UserModule } from './module';

const CLONE_SUFFIX = /^(\.(isra|constprop|part|lto_priv|llvm|localalias|__uniq|specialized|\d+))+$/;

/** The library in which the loader would find a symbol for this module. */
function definerOf(module: UserModule, name: string): string | undefined {
  const root = rootOfSearch(module.options);
  const origin = whereInstalled(module.file.path, root).folder;
  const ownFolders = [Tag.Rpath, Tag.RunPath]
    .flatMap((tag) => module.dynamic().texts(tag))
    .flatMap((list) => list.replace(/\$ORIGIN|\$\{ORIGIN\}/g, () => origin).split(':'));
  const libraries = knownLibraries(root, ownFolders);
  const needed = new Set(module.dynamic().texts(Tag.Needed));
  for (const wanted of needed) {
    const paths = wanted.includes('/')
      ? [wanted]
      : libraries.filter((each) => each.name === wanted).map((each) => each.path);
    for (const installed of paths) {
      const defines = tryElf(stagedPath(installed, root), (file) => {
        if (file.wordBits !== module.file.wordBits) return undefined;
        for (const next of new DynamicSection(file).texts(Tag.Needed)) needed.add(next);
        return dynamicSymbols(file).some((symbol) => symbol.name === name && symbol.definition !== 'imported');
      });
      if (defines) return installed;
      if (defines === false) break;
    }
  }
  return undefined;
}

export function lacksSymbols(module: UserModule): string | undefined {
  const hasSymbols =
    module.file.sections.some(({ type }) => type === SectionType.Symbols) ||
    module.debugPath ||
    module.options.symbolFile;
  return hasSymbols ? undefined : 'the file is stripped: install its debug package, or name its symbols with --sym';
}

export function unknownSymbol(module: UserModule, text: string): BindError {
  const { symbols, file } = module;
  const message = `${file.path} has no symbol "${text}"`;
  if (!mayLookForHint(module)) return new BindError(message);

  const { name } = splitVersion(text);
  if (symbols.imports.some((symbol) => symbol.name === name)) {
    const library = definerOf(module, name);
    return new BindError(
      `${file.path} only imports "${text}"${library ? `, which ${library} defines` : ''}`,
      library ? `probe it there, with name = "${library}"` : 'probe it in the library that defines it',
    );
  }
  const versions = symbols.all.filter((symbol) => symbol.name === name).map(({ version }) => version);
  if (versions.length > 0) {
    const spellings = [...new Set(versions)].map((version) => (version ? `${name}@${version}` : name));
    return new BindError(message, `it has ${listed(spellings)}`);
  }
  const clones = [...symbols.names()].filter(
    (each) => each.startsWith(name) && CLONE_SUFFIX.test(each.slice(name.length)),
  );
  if (clones.length > 0) {
    return new BindError(
      message,
      `the compiler left only ${listed(clones.sort())}, whose arguments may differ; name one`,
    );
  }
  return new BindError(message, didYouMean(text, symbols.names()) ?? lacksSymbols(module));
}
