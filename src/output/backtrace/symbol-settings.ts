// Where a script's names may come from. It is apart from the code that reads them, which takes long to load.

export interface SymbolSettings {
  /** Names come from this file too, as with `--sym`. */
  symbolFile?: string;
  /** If set, only these files' source lines are read. The daemon must not run libdw on files that a process chose. */
  linesOnlyOf?: readonly string[];
}

/** Change them before the first lookup. */
export const symbolSettings: SymbolSettings = {};
