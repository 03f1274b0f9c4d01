/** What keeps links and programs alive, by name: descriptors in a scoped run, pins for an inserted program. */
export interface LinkStore {
  /** A C identifier, unique on the machine, for naming what lives outside the store, such as kprobe events. */
  readonly tag: string;
  names(): string[];
  /** Takes ownership of the descriptor. */
  keep(name: string, fd: number): void;
  /** Lends out a descriptor. Does nothing if the name is gone. */
  use(name: string, action: (fd: number) => void): void;
  /** Releases one entry. The kernel finishes in the background. */
  drop(name: string): void;
  /** Returns when all probes are out, and their handlers have ended. */
  detach(): Promise<void>;
}

/** What another process needs to take a store's links out. */
export interface SharedLinks {
  /** The folder of the pinned links. */
  readonly folder?: string;
  /** The reading end of a DescriptorQueue that holds the other links. */
  readonly queue?: number;
  /** The ids of their programs. */
  readonly programs: readonly number[];
  readonly count: number;
}

/** The name of an entry that serves this place alone, and so is dropped when the place retires. */
export function nameFor(place: number, what: string): string {
  return `${place}-${what}`;
}

export function placeNamedIn(name: string): number | undefined {
  const place = parseInt(name);
  return Number.isNaN(place) ? undefined : place;
}

/** The name of an entry that serves only places of this batch. */
export function nameInBatch(batch: number, what: string): string {
  return `batch${batch}-${what}`;
}

/** Drops the links of places that are DISABLED or REMOVED. */
export function dropRetired(links: LinkStore, isRetired: (place: number) => boolean): void {
  for (const name of links.names()) {
    const place = placeNamedIn(name);
    if (place !== undefined && isRetired(place)) links.drop(name);
  }
}
