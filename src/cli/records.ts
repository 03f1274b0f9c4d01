// `--follow`, `--snapshot` and `--bundle`: the records of inserted programs.
import { Symbolizer } from '../output/backtrace/symbolizer';
import { UsageError, UserError } from '../support/base/errors';
import { assemble } from '../output/bundle/assemble';
import { writeBundle } from '../output/bundle/write';
import { flushRecorder } from '../engine/kernel/recorder';
import { readPpdf } from '../model/ppdf/read';
import { HEADER_SIZE, LogRecord } from '../output/record/record';
import { Evidence, evidenceFrom, findingsOf, keptFindings } from '../run/installed/state/evidence';
import { Pin, hasRecorder, usingMap } from '../run/installed/state/pins';
import { PackedRecords } from '../run/installed/state/protocol';
import { Installed, isTraced } from '../run/installed/state/registry';
import { selectPrograms } from '../run/installed/state/select';
import { Session } from '../run/installed/state/session';
import { isToolScript } from '../run/script/logged';
import { describeRecord } from './describe';
import { ownVersion } from './help';
import { chosenPrograms, inSet, noneInserted, settleRecords, withPrograms } from './in-set';
import { CommandLine, Options } from './options';
import { ExitStatus, notify, print } from './output';
import { directoryOf } from './recipe';

function describeAll({ origins, originOf, bytes }: PackedRecords, json: boolean, symbolizer: Symbolizer): string {
  const shown = origins.map((origin) => ({ ...origin, format: { ...origin.format, json } }));
  const buffer = Buffer.from(bytes, 'base64');
  let offset = 0;
  return originOf
    .map((index) => {
      const record = new LogRecord(shown[index], buffer, offset);
      offset += HEADER_SIZE + record.length;
      return describeRecord(record, symbolizer);
    })
    .join('');
}

export async function follow({ options }: CommandLine): Promise<number> {
  const directory = directoryOf(options);
  const json = options['--json'] ?? false;
  const symbolizer = new Symbolizer({ symbolFile: options['--sym'], withLines: true });
  for (let isFirst = true; ; isFirst = false) {
    const events = await withPrograms(options, async (session, programs) => {
      if (programs.length === 0) return undefined;
      await session.daemon.ask({ ask: 'sync' });
      const names = programs.flatMap(({ name, path, script }) => script ?? [name, path]);
      return session.daemon.follow({ ask: 'follow', modules: options['--name'] ? names : undefined });
    });
    if (events === undefined && isFirst) throw new UserError(`${noneInserted(directory)}; insert some with --insert`);
    if (events === undefined) return ExitStatus.Done;
    if (!isFirst) notify('warning: the daemon was restarted, so some records may not be shown');
    for await (const event of events) {
      if ('pid' in event) notify('following records; press Ctrl-C to stop');
      else if ('skipped' in event) notify(`warning: ${event.skipped} records came too fast to be shown here`);
      else if (!print(describeAll(event, json, symbolizer))) return ExitStatus.Done;
    }
    // The daemon has died, or another command is removing the set. Wait for that command's lock to learn which.
    const unlock = directory.lock();
    unlock?.();
    if (!directory.isMounted()) return ExitStatus.Done;
  }
}

/** The host units of the tools' scripts, whose rows are only in their variables until they report. */
function toolScriptsAmong(session: Session, programs: readonly Installed[]): number[] {
  const hosts = programs.filter(({ type }) => type === 'host').map(({ parts }) => parts[0]);
  return hosts.filter((part) => isToolScript(readPpdf(session.ppdfOf(part)))).map(({ id }) => id);
}

export async function snapshot({ options }: CommandLine): Promise<number> {
  await withPrograms(options, async (session, programs) => {
    const { directory } = session;
    if (programs.length === 0) throw new UserError(noneInserted(directory));
    const recording = programs.flatMap(({ parts }) => parts).filter((part) => hasRecorder(directory, part));
    const traced = programs
      .filter(isTraced)
      .flatMap(({ parts }) => parts)
      .filter((part) => readPpdf(session.ppdfOf(part)).program.settings.ring > 0);
    const scripts = toolScriptsAmong(session, programs);
    if (recording.length + traced.length + scripts.length === 0) {
      throw new UserError('no program has a flight recorder; give one "ring = N", and its probes "record = ring"');
    }
    for (const part of recording) {
      // A flight recorder is flushed into the ring, so have the daemon empty the ring first.
      await session.tell({ ask: 'flush' });
      usingMap(directory, Pin.ring, (ring) =>
        usingMap(directory, Pin.status(part), (status) =>
          usingMap(directory, Pin.recorder(part), (recorder) => flushRecorder({ ring, status, recorder })),
        ),
      );
    }
    if (traced.length + scripts.length > 0)
      await session.daemon.ask({ ask: 'snapshot', parts: traced.map(({ id }) => id), scripts });
    await session.daemon.ask({ ask: 'flush' });
  });
  return ExitStatus.Done;
}

/** What a bundle needs: from the chosen programs, with their records delivered, or from a set whose time ran out. */
function evidenceOf(options: Options): Promise<Evidence> {
  return inSet(options, async (session) => {
    const { directory } = session;
    if (session.live.length > 0) {
      const programs = chosenPrograms(session, options);
      const scripts = toolScriptsAmong(session, programs);
      if (scripts.length > 0) await session.tell({ ask: 'snapshot', parts: [], scripts });
      await settleRecords(session);
      return evidenceFrom(directory, findingsOf(session, programs));
    }
    const kept = keptFindings(directory);
    if (kept === undefined) throw new UserError(`${noneInserted(directory)}; bundle a set before you remove it`);
    const name = options['--name'];
    return evidenceFrom(directory, kept, name === undefined ? undefined : selectPrograms(kept.programs, name));
  });
}

/** Packs all that it takes to read a set's records on another machine. */
export async function bundle({ operand, options }: CommandLine): Promise<number> {
  if (operand === '-') throw new UsageError('--bundle writes a file; name one');
  const evidence = await evidenceOf(options);
  const { manifest, files } = assemble({ ...evidence, dprobes: ownVersion() });
  await writeBundle(operand, manifest, files);
  for (const { source, missing } of manifest.logs) {
    if (missing) notify(`warning: the bundle lacks the records that went to ${source}: ${missing}`);
  }
  return ExitStatus.Done;
}
