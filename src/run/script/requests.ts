// Does what handlers ask for with `print request`: see tapset/requests.stp.
import fs from 'node:fs';
import { closing } from '../../support/base/descriptors';
import { causeOf } from '../../support/base/errors';
import { BoundProgram } from '../../model/program/binding';
import { outputOf } from '../../output/record/items';
import { LogRecord } from '../../output/record/record';
import { Output } from '../../output/record/printed';
import { tracefsPath } from '../../support/system/tracefs';
import { ShellQueue } from './shell-queue';

/** These act outside the script, with the rights of whoever runs it. */
const ACTIONS = ['system', 'ftrace', 'printk'] as const;
export type Action = (typeof ACTIONS)[number];

const KERNEL_FILES = { ftrace: () => tracefsPath('trace_marker'), printk: () => '/dev/kmsg' };

/** The actions that the script's code names. No other is ever done, since a probed process can forge a record. */
export function actionsOf(script: BoundProgram): Action[] {
  const formats = [script, ...(script.units ?? [])].flatMap(({ program: { code, data } }) =>
    code.filter(({ op }) => op === 'PrintRequest').map(({ operand }) => data?.texts[Number(operand)]),
  );
  return ACTIONS.filter((action) => formats.includes(`${action} %s`));
}

/** What follows the first word, if the output is a request that starts with `name`. */
export function requested(name: string, { stream, bytes }: Output): Buffer | undefined {
  if (stream !== 'request') return undefined;
  return bytes.toString('latin1', 0, name.length + 1).trimEnd() === name ? bytes.subarray(name.length + 1) : undefined;
}

export class Requests {
  private readonly shell?: ShellQueue;
  private readonly failures = new Map<Action, number>();

  constructor(
    private readonly actions: readonly Action[],
    private readonly notify: (message: string) => void,
    commandOutput?: number,
  ) {
    if (actions.includes('system')) this.shell = new ShellQueue(commandOutput);
  }

  serve(records: readonly LogRecord[]): void {
    for (const output of records.flatMap(({ data, origin }) => outputOf(data, origin.wordBits))) {
      for (const action of this.actions) {
        const text = requested(action, output);
        if (text) this.attempt(action, text);
      }
    }
  }

  close(): void {
    this.shell?.close();
    for (const [action, count] of this.failures) if (count > 1) this.notify(`${count} calls of ${action}() failed`);
    this.failures.clear();
  }

  private attempt(action: Action, text: Buffer): void {
    try {
      if (action === 'system') this.shell?.run(text);
      else writeLine(KERNEL_FILES[action](), text);
    } catch (error) {
      const count = (this.failures.get(action) ?? 0) + 1;
      this.failures.set(action, count);
      if (count === 1) this.notify(`${action}() failed: ${causeOf(error)}`);
    }
  }
}

/** The kernel limits the rate of each open /dev/kmsg, and drops the excess unseen, so each line opens it anew. */
function writeLine(file: string, text: Buffer): void {
  closing(fs.openSync(file, fs.constants.O_WRONLY), (fd) => fs.writeSync(fd, Buffer.concat([text, Buffer.from('\n')])));
}
