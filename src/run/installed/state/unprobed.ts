// Warnings about processes that run an inserted program's module, but whose hits are not seen.
import fs from 'node:fs';
import { closing } from '../../../support/base/descriptors';
import { tolerating } from '../../../support/base/errors';
import { Patch, isLoadOf, locationsOf, missingPatches } from '../../../engine/patches';
import { listed } from '../../../link/resolve/problem';
import { LoadedFile, loadedFilesOf, rootOf } from '../../../support/system/process-files';
import { processIds } from '../../../support/system/processes';
import { StateDirectory } from './directory';
import { usingStatus } from './pins';
import { Installed, Part, isTraced } from './registry';
import { Session } from './session';

function livePatches(directory: StateDirectory, { name }: Installed, part: Part): Patch[] {
  const superseded = new Set(part.superseded);
  const places = usingStatus(directory, part, (status) =>
    part.rows.filter(({ key, unapplied }, index) => !unapplied && !superseded.has(key) && !status.isRetired(index)),
  );
  const read = (fd: number): Patch[] =>
    places.flatMap(({ fileOffset, location }) => {
      const bytes = Buffer.alloc(1);
      if (fileOffset === undefined || fs.readSync(fd, bytes, 0, 1, fileOffset) === 0) return [];
      return { fileOffset, bytes, location, isLive: () => true };
    });
  return tolerating(['ENOENT', 'ESRCH'], () => closing(fs.openSync(name, 'r'), read)) ?? [];
}

function processesText(loads: readonly LoadedFile[]): string {
  return `process${loads.length === 1 ? '' : 'es'} ${listed(loads.map(({ pid }) => String(pid)))}`;
}

function warningsOn({ directory, daemon }: Session, program: Installed, loads: readonly LoadedFile[]): string[] {
  const { name, parts } = program;
  const files = parts.flatMap(({ id, attachments }) => {
    const traced = daemon.tracing?.[id]?.attachments;
    const working = traced ? attachments.filter((each) => traced.includes(each.id)) : attachments;
    return working.flatMap(({ file }) => file ?? []);
  });
  const isOlder = (loaded: LoadedFile): boolean =>
    loaded.isDeleted &&
    loaded.name === name &&
    rootOf(loaded.task) === '/' &&
    !files.some((file) => isLoadOf(loaded, name, file));
  const older = files.length > 0 ? loads.filter(isOlder) : [];
  const lacking = parts.flatMap((part) => {
    const { seen } = part;
    const present = seen && !isTraced(program) ? loads.filter((loaded) => isLoadOf(loaded, name, seen)) : [];
    const patches = present.length > 0 ? livePatches(directory, program, part) : [];
    const missing = new Map(present.map((loaded) => [loaded, missingPatches(loaded, patches) ?? []]));
    const blind = present.filter((loaded) => missing.get(loaded)?.length);
    if (blind.length === 0) return [];
    const probes = `the probes at ${locationsOf([...missing.values()].flat())} in ${name}`;
    const cause = "a process loses them when it discards that code, or has mapped it before an overlay's copy-up";
    return `${probes} are missing from ${processesText(blind)}: ${cause}; insert them again with --replace, or use --pid`;
  });
  const remedy = 'restart, or use --pid';
  return [
    ...(older.length > 0 ? [`an older copy of ${name} runs with no probes in ${processesText(older)}; ${remedy}`] : []),
    ...lacking,
  ];
}

/** What the daemon knows of a program on the process engine. */
function tracingWarningsOn({ daemon }: Session, { name, script, parts }: Installed): string[] {
  const { unprobed = [], remarks = [] } = daemon.tracing?.[parts[0].id] ?? {};
  return [
    ...unprobed.map(
      (each) => `process ${each.pid} (${each.name}) lacks the probes on ${script ?? name}: ${each.cause}`,
    ),
    ...remarks,
  ];
}

export function unprobedProcesses(session: Session, programs: readonly Installed[]): string[] {
  const ofFiles = programs.filter(({ type }) => type === 'user');
  const loads = ofFiles.length > 0 ? processIds().flatMap(loadedFilesOf) : [];
  return ofFiles
    .flatMap((program) => [...warningsOn(session, program, loads), ...tracingWarningsOn(session, program)])
    .map((line) => `warning: ${line}`);
}
