// The user-space half of `exit n`. The handler has written its record and, for 1 and 3, sent the process SIGSTOP.
import fs from 'node:fs';
import path from 'node:path';
import { causeOf } from '../../support/base/errors';
import { Facility } from '../../model/program/machine';
import { LogRecord } from '../../output/record/record';
import { Sink } from '../../output/sinks/sink';
import { resume } from '../../support/system/processes';

export class Facilities {
  private queue = Promise.resolve();

  constructor(
    private readonly coreFolder: string,
    private readonly notify: (message: string) => void,
  ) {}

  /** Serves requests one at a time, since a process can have only one tracer. */
  request(record: LogRecord, sink: Sink): void {
    const { facility, pid } = record;
    this.queue = this.queue
      .then(() => this.serve(record, sink))
      .catch((error: unknown) => this.notify(`"exit ${facility}" failed for process ${pid}: ${causeOf(error)}`));
  }

  finished(): Promise<void> {
    return this.queue;
  }

  private async serve({ facility, pid, tid }: LogRecord, sink: Sink): Promise<void> {
    if (facility === Facility.CrashDump) {
      await sink.flush();
      fs.writeFileSync('/proc/sysrq-trigger', 'c');
    } else if (pid === 0) {
      throw new Error('it is outside our pid namespace, and stays stopped until it is sent SIGCONT');
    } else if (facility === Facility.Debugger) {
      this.notify(`process ${pid} is stopped; debug it with "gdb -p ${pid}", or let it go with "kill -CONT ${pid}"`);
    } else {
      await this.dumpCore(pid, tid);
    }
  }

  private async dumpCore(pid: number, thread: number): Promise<void> {
    try {
      const { dumpCore } = await import('../core-dump.js');
      fs.mkdirSync(this.coreFolder, { recursive: true });
      let file = path.join(this.coreFolder, `core.${pid}`);
      for (let copy = 2; fs.existsSync(file); copy++) file = path.join(this.coreFolder, `core.${pid}.${copy}`);
      await dumpCore(pid, file, thread);
      this.notify(`wrote the core of process ${pid} to ${file}`);
    } finally {
      resume(pid);
    }
  }
}
