// programs.json: what is inserted. Only the holder of the lock writes it; pins that it does not name are garbage.
import { WordBits } from '../../../support/base/words';
import { TaskFilter } from '../../../engine/kernel/ebpf/handlers';
import { PlaceHeading, SiteReport } from '../../../output/report/report';
import { Watches } from '../../../engine/kernel/watch/watches';
import { FileIdentity } from '../../../model/plan/plan';
import { ProbeStatus } from '../../../model/program/binding';
import { Sharding } from '../../../model/program/kernel-shards';
import { ModuleType } from '../../../model/program/location';
import { RecordFormat } from '../../../output/record/record';
import { Destination } from '../../../output/sinks/sink';
import type { Action } from '../../script/requests';
import { REGISTRY_FILE, StateDirectory } from './directory';
import { FORMAT_VERSION, readStateFile, writeStateFile } from './files';

/** One place of a part. Its index is also its index in the status map, and stays the same when the file is replaced. */
export interface StoredPlace extends PlaceHeading {
  /** Names the same place in another build of the file. */
  readonly key: string;
  /** Identifies what is probed (a stored key). Of two places with the same `spot`, a merge keeps only the newer. */
  readonly spot: string;
  readonly note?: string;
  readonly sites?: readonly SiteReport[];
  /** Where one of its breakpoints is in the present file. Earlier releases did not store it. */
  readonly fileOffset?: bigint;
  /** Set unless it is attached to the present file. */
  readonly unapplied?: { readonly status: ProbeStatus; readonly cause?: string };
}

/** A file that has breakpoints of an attachment. The daemon holds a lease on it. */
export interface AttachedFile {
  readonly path: string;
  readonly identity: FileIdentity;
}

/** The links of one part to one version of its module. */
export interface Attachment {
  readonly id: number;
  readonly file?: FileIdentity;
  /** The other files in which it has breakpoints, for `within`. */
  readonly companions?: readonly AttachedFile[];
  /** The kernel frees a program after its last link, which is how we know that the probes are out. */
  readonly programIds: readonly number[];
  /** Set if the daemon has to arm processes. The attachment's id is the load id that announces them. */
  readonly watches?: Watches;
}

/** What the command line said, kept so that the program can be applied again to a new file or in a merge. */
export interface Recipe {
  /** The selected indexes into `Program.probes`. */
  readonly probes: readonly number[];
  readonly verifyOpcodes: boolean;
  readonly maxProbes: number;
  readonly allowCrashDump: boolean;
  /** Set if it came from source, and so may be resolved again for another build. */
  readonly source?: {
    readonly symbolFile?: string;
    readonly sourceDir?: string;
    readonly readAtMs: number;
    /** Each file that a `within` names, with the path that the name meant to the command. */
    readonly otherFiles?: readonly (readonly [name: string, path: string])[];
  };
  readonly destination: Destination;
  readonly format: RecordFormat;
  /** Absent for the kernel engine. */
  readonly engine?: 'process';
  readonly filter?: TaskFilter;
  readonly maxRate?: number;
  readonly fastReturns?: boolean;
  /** What a script's handlers may have the daemon do. */
  readonly actions?: readonly Action[];
  /** How long the set has, from when these probes go live. */
  readonly forMs?: number;
}

/** One probe file of a program; a merge adds one. Its id is the load id in its records. */
export interface Part {
  readonly id: number;
  readonly recipe: Recipe;
  /** The keys of the places that a later part has taken over, or that were removed by group or type. */
  readonly superseded: readonly string[];
  /** See batches.ts. */
  readonly removedBatches?: readonly number[];
  /** How many places its status map has room for. */
  readonly capacity: number;
  /** Its places. */
  rows: StoredPlace[];
  /** Its file has never existed, so it has one stand-in place for each probe. */
  provisional: boolean;
  attachments: Attachment[];
  /** The version of the file that the places describe. */
  seen?: FileIdentity;
  /** The same for the other files that it needs. */
  companions?: readonly { readonly path: string; readonly seen?: FileIdentity }[];
}

/** Only a `live` program is switched on. One in another phase is disposed of by the next command. */
export type Phase = 'arriving' | 'live' | 'leaving';

export interface Installed {
  phase: Phase;
  readonly type: ModuleType;
  /** The path that is followed, with its symbolic links; `kernel`; or a kernel module's name. */
  readonly path: string;
  /** The resolved path. */
  name: string;
  wordBits: WordBits;
  readonly hasWideWords?: boolean;
  /** The module's name as each of its probe files wrote it. */
  readonly spellings: readonly string[];
  /** A merged program has the locals of the one before it. */
  readonly localsId: number;
  /** Set if it has a data area, which a merged program keeps too. */
  dataId?: number;
  /** Set if that area has shards. */
  sharding?: Sharding;
  /** The name of the script that it is a unit of. */
  readonly script?: string;
  readonly vars: number;
  readonly gvars: number;
  /** The names of the histograms among its locals. */
  histograms?: readonly string[];
  readonly parts: Part[];
}

export interface Registry {
  version: number;
  nextId: number;
  /** When the set is removed, in milliseconds since 1970. */
  endsAt?: number;
  programs: Installed[];
}

export function emptyRegistry(): Registry {
  return { version: FORMAT_VERSION, nextId: 1, programs: [] };
}

export function readRegistry(directory: StateDirectory): Registry {
  const isWhole = ({ programs }: Registry): boolean =>
    programs.every(({ parts }) => parts.every(({ rows, attachments }) => [rows, attachments].every(Array.isArray)));
  return readStateFile(directory, REGISTRY_FILE, isWhole) ?? emptyRegistry();
}

export function writeRegistry(directory: StateDirectory, registry: Registry): void {
  writeStateFile(directory, REGISTRY_FILE, registry);
}

export function isTraced({ parts }: Installed): boolean {
  return parts.some(({ recipe }) => recipe.engine === 'process');
}

export function livePrograms(registry: Registry): Installed[] {
  return registry.programs.filter((program) => program.phase === 'live');
}

/** For each attachment to a user module, the files in which it has breakpoints. */
export function attachedFiles({ name, parts }: Installed): { attachment: Attachment; files: AttachedFile[] }[] {
  return parts
    .flatMap((part) => part.attachments)
    .flatMap((attachment) => {
      const { file, companions = [] } = attachment;
      return file ? [{ attachment, files: [{ path: name, identity: file }, ...companions] }] : [];
    });
}

/**
 * An inserted script is several programs with one data area: its host unit, and then a unit for each module. Gives all
 * of them for a host unit, and otherwise the program itself.
 */
export function unitsOf(program: Installed, programs: readonly Installed[]): Installed[] {
  return program.type === 'host' ? programs.filter(({ dataId }) => dataId === program.dataId) : [program];
}
