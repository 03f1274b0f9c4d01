import { UserError, causeOf, errorCode } from '../base/errors';
import { statFields } from '../system/processes';

/** The command of a scoped run could not be started. The status is the shell's: 127 if it was not found, else 126. */
export class CommandError extends UserError {
  readonly exitStatus: number;

  constructor(command: string, error: unknown) {
    const missing = errorCode(error) === 'ENOENT';
    super(`cannot run ${command}: ${missing ? 'command not found' : causeOf(error)}`);
    this.exitStatus = missing ? 127 : 126;
  }
}

function inTerminalForeground(): boolean {
  const [, , , , , group, , , foregroundGroup] = statFields(process.pid);
  return group === foregroundGroup;
}

/** Hands the signals that would end us to `receive` instead, until the returned function is called. */
export function onEndingSignals(receive: (signal: NodeJS.Signals) => void): () => void {
  const signals = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;
  for (const signal of signals) process.on(signal, receive);
  return () => signals.forEach((signal) => process.off(signal, receive));
}

/** Passes our ending signals on to the command, but for those that the terminal has sent it too. */
export function relaySignals(send: (signal: NodeJS.Signals) => void): () => void {
  return onEndingSignals((signal) => {
    const fromKeyboard = (signal === 'SIGINT' || signal === 'SIGQUIT') && inTerminalForeground();
    if (!fromKeyboard) send(signal);
  });
}
