// Reads counters and variables straight from the pinned maps.
import { HistogramCounts, ModuleReport } from '../../../output/report/report';
import { kernelAmender } from '../../../engine/kernel/attach/kernel-reports';
import { VariableRange, readHistograms, readVariables } from '../../../engine/kernel/variables';
import { Report } from '../../../output/report/counters';
import { declaredOf } from './data-area';
import { StateDirectory } from './directory';
import { withHighestMissed } from './missed-marks';
import { PinnedLinks } from './pinned-links';
import { Pin, openStatus, usingMap, usingStatus } from './pins';
import { Installed, Part, StoredPlace, isTraced } from './registry';
import { Session } from './session';

const EVERY: VariableRange = { first: 0, end: Infinity };

export function localsOf(directory: StateDirectory, program: Installed, range = EVERY): bigint[] {
  const end = Math.min(range.end, program.vars);
  return usingMap(directory, Pin.locals(program), (fd) => readVariables(fd, { ...range, end }, program.wordBits));
}

export function histogramsOf(directory: StateDirectory, program: Installed, reset = false): HistogramCounts[] {
  return usingMap(directory, Pin.locals(program), (fd) => readHistograms(fd, program.histograms, reset));
}

/** Only as many globals as the programs declare. */
export function globalsOf(directory: StateDirectory, programs: readonly Installed[], range = EVERY): bigint[] {
  const end = Math.min(range.end, Math.max(0, ...programs.map(({ gvars }) => gvars)));
  return end === 0 ? [] : usingMap(directory, Pin.globals, (fd) => readVariables(fd, { ...range, end }, 64));
}

function placesOf(
  directory: StateDirectory,
  program: Installed,
  part: Part,
  neverFalls: boolean,
): ModuleReport['places'] {
  const superseded = new Set(part.superseded);
  const places = usingStatus(directory, part, (status) =>
    part.rows.map((place, index) => ({
      ...place,
      ...status.report(index),
      ...(status.isRetired(index) ? undefined : place.unapplied),
    })),
  );
  const links = part.attachments.map((attachment) => new PinnedLinks(directory, attachment));
  const amended = places.map(kernelAmender(program, links, (place) => places[place]));
  return (neverFalls ? withHighestMissed(directory, part, amended) : amended).filter(({ key }) => !superseded.has(key));
}

function moduleReport(directory: StateDirectory, program: Installed, neverFalls: boolean): ModuleReport {
  return {
    name: program.script === undefined || program.type === 'host' ? program.name : `${program.script}: ${program.name}`,
    engine: isTraced(program) ? 'process' : 'kernel',
    locals: localsOf(directory, program),
    histograms: histogramsOf(directory, program),
    places: program.parts.flatMap((part) => placesOf(directory, program, part, neverFalls)),
  };
}

/** With `withDeclared`, hits must wait while the declared variables are copied. `neverFalls` is for `missed`. */
export function reportOn(
  session: Session,
  programs: readonly Installed[],
  withDeclared = true,
  neverFalls = false,
): Report {
  const { directory, registry } = session;
  const modules = programs.map((program) => ({
    ...moduleReport(directory, program, neverFalls),
    unprobed: session.daemon.tracing?.[program.parts[0].id]?.unprobed,
    declared: withDeclared ? declaredOf(session, program) : [],
  }));
  return { globals: globalsOf(directory, registry.programs), modules };
}

/**
 * Opens the program's counters, so that they can be read after its pins have gone. Call the result once: it gives the
 * records that the `isCounted` places dropped, and those that all places still hold in the flight recorder.
 */
export function unwrittenAtEnd(
  directory: StateDirectory,
  { parts }: Installed,
  isCounted?: (place: StoredPlace, part: Part) => boolean,
): () => { dropped: number; held: number } {
  const tables = parts.map((part) => ({ part, status: openStatus(directory, part) }));
  return () => {
    const total = { dropped: 0, held: 0 };
    for (const { part, status } of tables) {
      for (const [index, place] of part.rows.entries()) {
        const { dropped, held } = status.report(index).counters;
        if (isCounted?.(place, part) ?? true) total.dropped += dropped;
        total.held += held;
      }
      status.close();
    }
    return total;
  };
}
