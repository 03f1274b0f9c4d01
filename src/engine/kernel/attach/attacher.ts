import { Hook, LoadedProgram, Scope } from '../ebpf/handlers';
import { Plan } from '../../../model/plan/plan';
import { Refusal } from '../../../model/program/binding';

export interface AttachContext {
  readonly plan: Plan;
  readonly scope: Scope;
  /** If it is set, uprobes go only into this thread's process. */
  readonly thread?: number;
  /** A C identifier, unique to this load on the machine, for naming what lives outside bpffs, such as kprobe events. */
  readonly tag: string;
  /** The descriptor of the module's file, or of a companion, already checked against the plan. */
  fileOf(companion?: number): number;
  load(hook: Hook, sites: readonly number[]): LoadedProgram[];
  /** Only sites of one group may share a link, since a link's sites are detached together. */
  groupOf(site: number): string;
  /** Hands over a link that serves these sites, to be pinned or held. */
  keep(linkFd: number, sites: readonly number[]): void;
  /** Keeps a program, under the site's place and this name, for links that are made later. */
  keepProgram(programFd: number, site: number, name: string): void;
  /** Keeps a map that the kernel would empty once no process has it open. */
  keepMap(mapFd: number): void;
  /** The kernel will not probe this site: its place is not applied, and the others go on. */
  refuse(site: number, refusal: Refusal): void;
}

/** Attaches the sites of one kind of trigger. It throws a UserError if the kernel cannot do that kind at all. */
export type Attacher = (context: AttachContext, sites: readonly number[]) => void;
