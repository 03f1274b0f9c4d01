// The open sinks. Parts with one destination share a sink, so that a thread's records keep their order across modules.
import fs from 'node:fs';
import { remembered } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { openSink } from '../../../output/sinks/open';
import { Destination, Settle, Sink } from '../../../output/sinks/sink';
import { Installed } from '../state/registry';
import { log } from './log';

interface OpenSink {
  readonly sink: Sink;
  readonly maxSize?: number;
  /** Why it could not be opened. */
  readonly error?: string;
}

const keyOf = ({ target, path }: Destination): string => `${target} ${path ?? ''}`;

/** Stands in for a destination that cannot be opened. */
function droppingSink(cause: string, settle: Settle): Sink {
  const done = (): Promise<void> => Promise.resolve();
  let said = false;
  const write: Sink['write'] = (records) => {
    if (!said) log(`records are being dropped: ${cause}`);
    said = true;
    for (const record of records) settle(record, false, 1);
  };
  return { write, writeLine: log, flush: done, close: done, receivers: () => [] };
}

export class Sinks {
  private readonly byKey = new Map<string, OpenSink>();
  /** By destination. If several programs give one a `--max-size`, the latest holds. */
  private maxSizes = new Map<string, number | undefined>();

  constructor(private readonly settle: Settle) {}

  get all(): Sink[] {
    return [...this.byKey.values()].map(({ sink }) => sink);
  }

  /** Gives the sinks that are not needed any more, for the caller to close once nothing leads to them. */
  update(programs: readonly Installed[]): Sink[] {
    const parts = programs.flatMap(({ phase, parts: own }) => own.map(({ id, recipe }) => ({ id, phase, ...recipe })));
    this.maxSizes = new Map();
    const renewed = new Set<string>();
    for (const { phase, destination } of parts.sort((a, b) => a.id - b.id)) {
      const key = keyOf(destination);
      const { path, maxSize } = destination;
      this.maxSizes.set(key, maxSize ?? this.maxSizes.get(key));
      // A program that is being replaced may write to a file that has since been moved away, or could not be opened.
      const isBroken = this.errorOf(destination) !== undefined || (path !== undefined && !fs.existsSync(path));
      if (phase === 'arriving' && isBroken) renewed.add(key);
    }
    const stale = [...this.byKey].filter(
      ([key, { maxSize }]) => renewed.has(key) || !this.maxSizes.has(key) || this.maxSizes.get(key) !== maxSize,
    );
    for (const [key] of stale) this.byKey.delete(key);
    return stale.map(([, { sink }]) => sink);
  }

  sinkFor(destination: Destination): Sink {
    const key = keyOf(destination);
    return remembered(this.byKey, key, () => this.open({ ...destination, maxSize: this.maxSizes.get(key) })).sink;
  }

  errorOf(destination: Destination): string | undefined {
    return this.byKey.get(keyOf(destination))?.error;
  }

  private open(destination: Destination): OpenSink {
    const { maxSize } = destination;
    try {
      return { sink: openSink(destination, this.settle, log), maxSize };
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      return { sink: droppingSink(error.message, this.settle), maxSize, error: error.message };
    }
  }
}
