// Says why a name is not among a module's symbols.
import { nearest } from '../../../support/base/nearest';
import { stagedPath } from '../../../support/base/paths';
import { whereInstalled } from '../../../binary/elf/debug-file';
import { DynamicSection, Tag } from '../../../binary/elf/dynamic';
import { SectionType, tryElf } from '../../../binary/elf/file';
import { Problem, causesOf } from '../../../binary/elf/found';
import { GoData } from '../../../binary/elf/go-data';
import { dynamicSymbols, miniDebugInfoProblem, splitVersion } from '../../../binary/elf/symbols';
import { Warn } from '../../../model/program/diagnostic';
import { knownLibraries } from '../libraries';
import { BindError, allowance, listed, mayLookForHint } from '../problem';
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

function symbolProblems({ file, debugFile }: UserModule): Problem[] {
  const cause = debugFile.path === undefined ? miniDebugInfoProblem(file) : undefined;
  return [...(cause === undefined ? [] : [{ cause }]), ...debugFile.problems];
}

const mayWarn = allowance(1);

/** Once for each module: a wildcard or a name may have matched less than it would, had everything been readable. */
export function warnOfUnread(module: UserModule, warn: Warn): void {
  const { problem } = module.source;
  const broken = symbolProblems(module).filter(({ isUsual }) => !isUsual);
  const causes = causesOf(problem === undefined ? broken : [...broken, { cause: problem }]);
  const { doubt } = module.debugFile;
  if (!(causes || doubt) || !mayWarn(module)) return;
  if (doubt) warn(doubt);
  if (causes) warn(`functions or inlined copies of ${module.file.path} may be left out: ${causes}`);
}

export function lacksSymbols(module: UserModule): string | undefined {
  const hasSymbols =
    module.file.sections.some(({ type }) => type === SectionType.Symbols) ||
    module.debugFile.path ||
    module.options.symbolFile;
  if (hasSymbols) return undefined;
  if (module.hasGo()) {
    return module.file.parsing('Go functions', () => new GoData(module.file).header())
      ? 'the file is stripped, so a Go function that is inlined everywhere has no name; --funcs lists the others'
      : 'the file is stripped, and has no table of functions from Go 1.18 or later; name its symbols with --sym';
  }
  const causes = causesOf(symbolProblems(module));
  const remedy = 'install its debug package, or name its symbols with --sym';
  return causes ? `the file is stripped, and ${causes}; ${remedy}` : `the file is stripped: ${remedy}`;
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
  const imported = symbols.imports.map((symbol) => symbol.name);
  const inGoMain = symbols.named(`main.${name}`).length > 0 ? `main.${name}` : undefined;
  const meant = inGoMain ?? nearest(text, [...symbols.names(), ...imported]);
  // A stripped file keeps its imports, so one that is close may be so by chance.
  const isDoubtful = symbolProblems(module).length > 0 || imported.some((each) => each === meant);
  const cause = module.source.problem ?? (isDoubtful ? lacksSymbols(module) : undefined);
  const hints = [meant && `did you mean "${meant}"?`, cause].filter(Boolean).join(' If not: ');
  return new BindError(message, hints || lacksSymbols(module));
}
