// The outcome of a search for a file that belongs to a build.

export interface Problem {
  /** A clause for a message. */
  readonly cause: string;
  /** Nothing is broken, as when a server lacks the file. That explains an error, but deserves no warning. */
  readonly isUsual?: boolean;
}

export interface Found {
  readonly path?: string;
  /** Why there is no file, or no better one. */
  readonly problems: readonly Problem[];
}

export function causesOf(problems: readonly Problem[]): string {
  return [...new Set(problems.map(({ cause }) => cause))].join('; ');
}

/** The first search that finds a file; or none, with the problems of all. */
export function firstFound(searches: readonly (() => Found)[]): Found {
  const problems: Problem[] = [];
  for (const search of searches) {
    const found = search();
    if (found.path !== undefined) return found;
    problems.push(...found.problems);
  }
  return { problems };
}
