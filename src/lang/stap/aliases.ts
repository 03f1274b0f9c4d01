// Finds the aliases, of the script and the library, that the start of a probe point names.
import { append, remembered } from '../../support/base/collections';
import { globMatcher, isGlob } from '../../support/base/glob';
import { Library, SourceFile } from './library';
import { namesMatcher, pointText } from './point-names';
import { AliasDefinition, Component } from './syntax/tree';

export interface Alias {
  readonly what: AliasDefinition;
  readonly file: SourceFile;
  readonly name: readonly Component[];
}

interface FileIndex {
  readonly byStart: Map<string, Alias[]>;
  readonly byText: Map<string, Alias[]>;
}

function indexOf(file: SourceFile): FileIndex {
  const index: FileIndex = { byStart: new Map(), byText: new Map() };
  for (const what of file.script.aliases) {
    for (const { components: name } of what.names) {
      append(index.byStart, name[0].name, { what, file, name });
      append(index.byText, pointText(name), { what, file, name });
    }
  }
  return index;
}

export class Aliases {
  private readonly indexes = new Map<SourceFile, FileIndex>();

  constructor(
    readonly main: SourceFile,
    private readonly library: Library,
  ) {}

  /** The first component of every alias's name. */
  starts(): string[] {
    return [...new Set([...this.indexOf(this.main).byStart.keys(), ...this.library.names('probe')])];
  }

  starting(start: string): Alias[] {
    return this.indexesFor(start).flatMap(({ byStart }) => byStart.get(start) ?? []);
  }

  /** The aliases whose whole name matches the probe point. */
  named(point: readonly Component[]): Alias[] {
    const [{ name: start }] = point;
    if (!point.some(({ name }) => isGlob(name))) {
      return this.indexesFor(start).flatMap(({ byText }) => byText.get(pointText(point)) ?? []);
    }
    const isWanted = globMatcher(start.replace(/\*\*.*/, '*'));
    const starts = isGlob(start) ? this.starts().filter(isWanted) : [start];
    const matching = namesMatcher(point);
    return starts
      .flatMap((each) => this.starting(each))
      .filter(({ name, file }) => {
        // A name that starts with `_` is internal to the bundled library, so wildcards skip it.
        const isHidden = file.isBundled && name[0].name.startsWith('_') && isGlob(start);
        const filled = isHidden ? undefined : matching(name.map((part) => part.name));
        return filled?.every(({ argument }, index) => argument === name[index].argument);
      });
  }

  private indexesFor(start: string): FileIndex[] {
    return [this.main, ...this.library.filesDefining('probe', start)].map((file) => this.indexOf(file));
  }

  private indexOf(file: SourceFile): FileIndex {
    return remembered(this.indexes, file, () => indexOf(file));
  }
}
