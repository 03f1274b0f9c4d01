// A script's units on the process engine.
import { ScopedTarget } from '../engine/engine';
import { PlaceReport, noCounts } from '../engine/report';
import { TracedResult, runTraced } from '../process-engine/run';
import { Settle } from '../sinks/sink';
import { Started } from './command';
import { Probes, ProbesRequest, demandSomeProbe } from './probes';

export class TracedProbes implements Probes {
  private readonly stopper = new AbortController();
  private count?: Settle;
  private drain?: () => void;
  private run?: Promise<TracedResult>;
  private result?: TracedResult;

  constructor(private readonly request: ProbesRequest) {}

  readonly settle: Settle = (record, delivered, count) => this.count?.(record, delivered, count);

  // A command waits at its gate. A running process would fire at once, so it is joined only at the start.
  async prepare(): Promise<Started | undefined> {
    const { plans, target } = this.request;
    demandSomeProbe(plans);
    return target && 'command' in target
      ? this.trace({ command: target.command.words }, target.command.stdio)
      : undefined;
  }

  async start(): Promise<void> {
    const { target } = this.request;
    if (target && 'pid' in target) await this.trace(target, [0, 1, 2]);
  }

  async catchUp(): Promise<void> {
    if (!this.result) this.drain?.();
  }

  async stop(): Promise<void> {
    this.stopper.abort();
    await this.run;
  }

  reports(): PlaceReport[][] {
    const notRun = (): PlaceReport => ({ status: 'COMPILED', counters: noCounts() });
    return this.request.plans.map(({ places }, unit) => [...(this.result?.units[unit].places ?? places.map(notRun))]);
  }

  async close(): Promise<void> {
    this.stopper.abort();
    await Promise.allSettled([this.run]);
  }

  private trace(target: ScopedTarget, stdio: readonly (number | 'ignore')[]): Promise<Started> {
    const { plans, area, options, sink, originsOf, notify } = this.request;
    return new Promise((resolve, reject) => {
      const openSink = (settle: Settle): typeof sink => ((this.count = settle), sink);
      const onStarted = (pid: number, drain: () => void): void => {
        this.drain = drain;
        resolve({ pid, ended });
      };
      const [origins, steering] = [plans.map(originsOf), { signal: this.stopper.signal, onStarted }];
      this.run = runTraced(
        { plans, target, options, data: area, origins, openSink, notify, onLive: () => undefined, steering },
        stdio,
      ).finally(() => (this.drain = undefined));
      const ended = this.run.then((result) => (this.result = result).exitStatus);
      // A process may end before its probes are in.
      ended.then(() => resolve({ pid: 0, ended }), reject);
    });
  }
}
