// All that is known of a set, for a bundle: from its live programs, or as it was kept when its time was up.
import fs from 'node:fs';
import os from 'node:os';
import { WordBits } from '../../../support/base/words';
import { PlaceHeading } from '../../../output/report/report';
import { ModuleType } from '../../../model/program/location';
import { RecordFormat } from '../../../output/record/record';
import { reportJson } from '../../../output/report/counters';
import { Destination } from '../../../output/sinks/sink';
import { mappingsOf, processIds } from '../../../support/system/processes';
import { ENDED_FILE, LOG_FILE, StateDirectory } from './directory';
import { FORMAT_VERSION, readStateFile, writeStateFile } from './files';
import { reportOn } from './inspect';
import { Installed } from './registry';
import { Session } from './session';

interface ProcessMapping {
  readonly pid: number;
  readonly start: bigint;
  readonly end: bigint;
  readonly offset: bigint;
  readonly path: string;
}

export interface PartEvidence {
  /** The load id in its records. */
  readonly id: number;
  readonly module: string;
  readonly type: ModuleType;
  readonly wordBits: WordBits;
  readonly ppdf: Buffer;
  readonly destination: Destination;
  readonly format: RecordFormat;
  readonly rows: readonly PlaceHeading[];
  /** Where running processes have the module. */
  readonly mappings: readonly ProcessMapping[];
}

export interface Evidence {
  readonly set: string;
  /** In ISO 8601; set if its time was up. */
  readonly endedAt?: string;
  /** The kernel's release. */
  readonly kernel: string;
  /** As `--query --all --extended --json` prints it. */
  readonly report: object;
  readonly parts: readonly PartEvidence[];
  /** The path of a file that need not exist. */
  readonly daemonLog: string;
}

/** What ended.json holds. */
export interface Findings {
  readonly version: number;
  readonly endedAt?: string;
  readonly kernel: string;
  /** JSON text, so that its 64-bit numbers stay strings when this file is read. */
  readonly report: string;
  readonly programs: readonly Installed[];
  /** By part id; a PPDF is in base64. */
  readonly parts: Readonly<Record<number, { readonly ppdf: string; readonly mappings: readonly ProcessMapping[] }>>;
}

export function findingsOf(session: Session, programs: readonly Installed[]): Findings {
  const parts = programs.flatMap((program) => program.parts);
  const inodesOf = (some: typeof parts): Set<bigint | undefined> =>
    new Set(some.flatMap(({ attachments }) => attachments.map(({ file }) => file?.inode)));
  const probed = inodesOf(parts);
  const mapped = processIds().flatMap((pid) =>
    mappingsOf(pid)
      .filter(({ inode }) => probed.has(inode))
      .map((mapping) => ({ ...mapping, pid })),
  );
  const entries = parts.map((part) => {
    const inodes = inodesOf([part]);
    const mappings = mapped
      .filter(({ inode }) => inodes.has(inode))
      .map(({ pid, start, end, fileOffset, path }) => ({ pid, start, end, offset: fileOffset, path }));
    return [part.id, { ppdf: fs.readFileSync(session.ppdfOf(part), 'base64'), mappings }];
  });
  return {
    version: FORMAT_VERSION,
    kernel: os.release(),
    report: JSON.stringify(reportJson(reportOn(session, programs), true)),
    programs,
    parts: Object.fromEntries(entries),
  };
}

export function keepFindings(directory: StateDirectory, findings: Findings): void {
  writeStateFile(directory, ENDED_FILE, findings);
}

export function keptFindings(directory: StateDirectory): Findings | undefined {
  const isWhole = ({ programs, parts, report }: Findings): boolean =>
    JSON.parse(report) && programs.every((program) => program.parts.every(({ id }) => id in parts));
  return readStateFile(directory, ENDED_FILE, isWhole);
}

export function evidenceFrom(directory: StateDirectory, findings: Findings, programs = findings.programs): Evidence {
  const parts = programs.flatMap(({ name, type, wordBits, parts: own }) =>
    own.map(({ id, rows, recipe: { destination, format } }) => {
      const { mappings } = findings.parts[id];
      const ppdf = Buffer.from(findings.parts[id].ppdf, 'base64');
      return { id, module: name, type, wordBits, ppdf, destination, format, rows, mappings };
    }),
  );
  const { endedAt, kernel, report } = findings;
  return {
    set: directory.set,
    endedAt,
    kernel,
    report: JSON.parse(report),
    parts,
    daemonLog: directory.file(LOG_FILE),
  };
}
