// Passes our signals on to the command, except those sent to the whole process group, which it has received already.
import fs from 'node:fs';
import os from 'node:os';
import { tolerating } from '../../support/base/errors';
import { startLauncherAs } from '../../engine/helper';
import { createPipe, syscall } from '../../support/system/native';
import { statFields } from '../../support/system/processes';

const RELAYED = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2', 'SIGALRM'] as const;
const POLLIN = 1;
/** A witness that takes longer has been stopped. */
const PATIENCE_MS = 2000;
const PROCESS_GROUP = 5;

/** A helper in our process group: a signal that it got too was sent to the group. See native/launcher/witness.cc. */
class Witness {
  private readonly questions: number;
  private readonly answers: number;
  private isLost = false;

  constructor() {
    const [input, questions] = createPipe();
    const [answers, output] = createPipe();
    this.questions = questions;
    this.answers = answers;
    startLauncherAs(['signal-witness'], [input, output, 'ignore'])
      .on('error', () => (this.isLost = true))
      .unref();
    [input, output].forEach((fd) => fs.closeSync(fd));
  }

  /** False if the witness does not answer: it is better that the command gets a signal twice than never. */
  hasSeen(signal: NodeJS.Signals): boolean {
    const byte = Buffer.of(os.constants.signals[signal]);
    this.isLost ||= !tolerating(['EPIPE'], () => fs.writeSync(this.questions, byte)) || !this.awaitAnswer();
    return !this.isLost && fs.readSync(this.answers, byte) === 1 && byte[0] === 1;
  }

  close(): void {
    [this.questions, this.answers].forEach((fd) => fs.closeSync(fd));
  }

  private awaitAnswer(): boolean {
    const ready = tolerating(['EINTR'], () => syscall('poll', Int32Array.of(this.answers, POLLIN), 1, PATIENCE_MS));
    return ready === undefined ? this.awaitAnswer() : ready > 0;
  }
}

/** `command` gives the command's process id while it runs. Relays until the returned function is called. */
export function relaySignals(command: () => number | undefined): () => void {
  const witness = new Witness();
  // As in the kernel, a signal that arrives again while it is pending counts once.
  const pending = new Set<NodeJS.Signals>();
  const relayPending = (): void => {
    for (const signal of pending) {
      const wasForGroup = witness.hasSeen(signal);
      const pid = command();
      const hasIt = pid && wasForGroup && statFields(pid)[PROCESS_GROUP] === statFields(process.pid)[PROCESS_GROUP];
      if (pid && !hasIt) tolerating(['ESRCH', 'EPERM'], () => process.kill(pid, signal));
    }
    pending.clear();
  };
  const receive = (signal: NodeJS.Signals): void => {
    pending.add(signal);
    setImmediate(relayPending);
  };
  for (const signal of RELAYED) process.on(signal, receive);
  return () => {
    relayPending();
    for (const signal of RELAYED) process.off(signal, receive);
    witness.close();
  };
}
