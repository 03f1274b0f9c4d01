// Runs a tool's script on the process engine with no target. That takes the daemon, so the script is inserted in a set
// of its own, and removed at the end.
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { UserError } from '../../support/base/errors';
import { keepDescriptorsFromChildren } from '../../support/system/native';
import { BoundProgram } from '../../model/program/binding';
import { outputOf } from '../../output/record/items';
import { REGISTRY_FILE } from '../../run/installed/state/directory';
import { reportOn } from '../../run/installed/state/inspect';
import { removePrograms } from '../../run/installed/state/removal';
import { unprobedProcesses } from '../../run/installed/state/unprobed';
import { ScriptResult } from '../../run/script/run';
import { inSet, settleRecords } from '../in-set';
import { Options } from '../options';
import { notify } from '../output';
import { directoryOf } from '../recipe';
import { applyScript } from '../script';
import type { ToolLine } from './options';
import type { Collector } from './tool';
import { onEndingSignals } from '../../engine/command';

const DPROBES = path.join(__dirname, '../../../bin/dprobes.js');
const POLL_MS = 50;

/** If we are killed, its input ends with no line. It then removes the probes and the log's folder. */
function startWatchdog(set: string, folder: string): () => void {
  keepDescriptorsFromChildren();
  const removal = [process.execPath, DPROBES, '--remove', '--all', '--set', set];
  const script = 'read -r line || { "$@"; rm -rf -- "$0"; }';
  const watchdog = spawn('/bin/sh', ['-c', script, folder, ...removal], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  watchdog.stdin.on('error', () => undefined);
  watchdog.on('error', () => notify(`warning: /bin/sh does not start, so a kill would leave the set ${set} inserted`));
  return () => watchdog.stdin.end('\n');
}

class InsertedRun {
  private readonly options: Options;
  private readonly log: number;
  private readonly buffer = Buffer.alloc(1 << 16);
  private unfinishedLine = '';
  private isStopped = false;
  private failed?: string;

  constructor(
    private readonly line: ToolLine,
    private readonly reports: Collector,
    readonly set: string,
    logFile: string,
  ) {
    const { '--comm': comm, '--unit': unit, '--cgroup': cgroup } = line.options;
    const filter = { '--comm': comm, '--unit': unit, '--cgroup': cgroup };
    this.options = { ...filter, '--set': set, '--engine': 'process', '--log-to': logFile, '--json': true };
    this.log = fs.openSync(logFile, 'wx+', 0o600);
  }

  readonly stop = (): void => void (this.isStopped = true);

  async perform(script: BoundProgram, onLive: () => void): Promise<ScriptResult> {
    const { options, line } = this;
    await applyScript({ mode: '--apply-ppdf', operand: `${line.tool}.stp`, options }, script);
    onLive();
    const directory = directoryOf(options);
    const end = performance.now() + (line.options['--for'] ?? Infinity);
    while (!this.isStopped && performance.now() < end && fs.existsSync(directory.file(REGISTRY_FILE))) {
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
      this.readLog();
    }
    return inSet(options, async (session) => {
      await settleRecords(session);
      unprobedProcesses(session, session.live).forEach(notify);
      this.readLog();
      if (session.live.length === 0) this.failed ??= 'another command removed its probes';
      return { modules: reportOn(session, session.live, false).modules, failed: this.failed };
    });
  }

  /** The removal runs each user's end handlers, whose reports add up to the last one. */
  async remove(): Promise<void> {
    this.reports.expectEnd();
    // An insert that was refused has made no set.
    if (directoryOf(this.options).exists())
      await inSet(this.options, (session) => removePrograms(session, session.live), 'clear');
    this.readLog();
    fs.closeSync(this.log);
  }

  private readLog(): void {
    for (let length; (length = fs.readSync(this.log, this.buffer)) > 0;) {
      const lines = (this.unfinishedLine + this.buffer.toString('latin1', 0, length)).split('\n');
      this.unfinishedLine = lines.pop() ?? '';
      for (const line of lines) this.take(JSON.parse(line) as { data?: string });
    }
  }

  private take({ data = '' }: { data?: string }): void {
    for (const { stream, bytes } of outputOf(Buffer.from(data, 'hex'), 64)) {
      if (stream === 'error') this.failed ??= bytes.toString();
      if (stream === 'output' && this.reports.write(bytes) === 'closed') this.stop();
    }
  }
}

export async function runInserted(
  line: ToolLine,
  script: BoundProgram,
  reports: Collector,
  onLive: () => void,
): Promise<ScriptResult> {
  if (process.geteuid?.() !== 0)
    throw new UserError(`only root can ${line.tool} in every process; use sudo, or give "-- COMMAND" or --pid`);
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'dprobes-'));
  const run = new InsertedRun(line, reports, `${line.tool}-${folder.slice(-6)}`, path.join(folder, 'log'));
  const stopListening = onEndingSignals(run.stop);
  const dismissWatchdog = startWatchdog(run.set, folder);
  try {
    return await run.perform(script, onLive);
  } finally {
    await run.remove().finally(() => {
      dismissWatchdog();
      fs.rmSync(folder, { recursive: true, force: true });
    });
    stopListening();
  }
}
