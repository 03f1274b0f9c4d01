// The state directory: where everything is, who may touch it, and its lock and bpffs.
import fs from 'node:fs';
import path from 'node:path';
import { pathOfDescriptor } from '../../../support/base/descriptors';
import { UserError, causeOf, tolerating } from '../../../support/base/errors';
import { cString, syscall } from '../../../support/system/native';

const BPF_FS_MAGIC = 0xcafe4a11;
const LOCK_EXCLUSIVE = 2;
const MOUNT_NOSUID_NODEV_NOEXEC = 0xe;
const UNMOUNT_DETACH = 2;
const { O_RDONLY, O_DIRECTORY, O_NOFOLLOW } = fs.constants;

export const namesIn = (folder: string): string[] => tolerating(['ENOENT'], () => fs.readdirSync(folder)) ?? [];

export const REGISTRY_FILE = 'programs.json';
export const ENDED_FILE = 'ended.json';
export const LOG_FILE = 'daemon.log';
export const TRACED_FOLDER = 'traced';
export const DEFAULT_SET = 'default';
const SET_PREFIX = 'set-';

/** In the traced folder: a user's variables, from which the next tracer starts. */
export const variablesFile = (part: number, user: number): string => `variables-${part}-${user}`;

/** In the traced folder: how often a user has reached each place, for `ignore`, `every` and `maxhits`. */
export const arrivalsFile = (part: number, user: number): string => `arrivals-${part}-${user}`;

export function partOfUserFile(name: string): number | undefined {
  const part = /^(?:variables|arrivals)-(\d+)-/.exec(name)?.[1];
  return part === undefined ? undefined : Number(part);
}

/** One set's directory. The default set has the installation's own folder, and each other set a folder in that. */
export class StateDirectory {
  readonly root: string;
  private readonly parent?: StateDirectory;
  private fd?: number;

  constructor(
    readonly set = DEFAULT_SET,
    readonly installation = path.resolve(process.env.DPROBES_STATE_DIR || '/run/dprobes'),
  ) {
    this.parent = set === DEFAULT_SET ? undefined : new StateDirectory(DEFAULT_SET, installation);
    this.root = this.parent?.file(SET_PREFIX + set) ?? installation;
  }

  /** In the daemon or its worker: the directory that `asArguments` put on the command line. */
  static fromArguments(): StateDirectory {
    return new StateDirectory(process.argv[3], process.argv[2]);
  }

  get asArguments(): string[] {
    return this.parent ? [this.installation, this.set] : [this.installation];
  }

  /** A path to show to users, or of a file that outlasts the set. */
  file(...names: string[]): string {
    return path.join(this.root, ...names);
  }

  /**
   * A path through our descriptor: it stays in the directory that was checked, whoever renames a folder above it, and
   * it is short enough for a socket.
   */
  inside(...names: string[]): string {
    const fd = this.descriptor();
    if (fd === undefined) throw this.unusable('it has been deleted');
    return path.join(pathOfDescriptor(fd), ...names);
  }

  has(name: string): boolean {
    return this.exists() && fs.existsSync(this.inside(name));
  }

  pinned(...names: string[]): string {
    return this.inside('bpf', ...names);
  }

  ppdfOf({ id }: { readonly id: number }): string {
    return this.inside('parts', `${id}.ppdf`);
  }

  missedMarksOf({ id }: { readonly id: number }): string {
    return this.inside('parts', `${id}.missed`);
  }

  procfsFolder(script: string): string {
    return this.file(`procfs-${script}`);
  }

  get socket(): string {
    return this.inside('daemon.sock');
  }

  exists(): boolean {
    return this.descriptor() !== undefined;
  }

  /** The directories of all the installation's sets, the default one first. */
  everySet(): StateDirectory[] {
    const top = this.parent ?? this;
    const entries = top.exists() ? fs.readdirSync(top.inside(), { withFileTypes: true }) : [];
    const folders = entries.filter((entry) => entry.isDirectory() && entry.name.startsWith(SET_PREFIX));
    return [top, ...folders.map(({ name }) => new StateDirectory(name.slice(SET_PREFIX.length), this.installation))];
  }

  /** An existing directory is closed to other users, who could otherwise read it or hold its lock. */
  create(notify?: (message: string) => void): void {
    this.parent?.create(notify);
    while (!this.exists()) {
      try {
        // Another command may delete the set's folder at any moment.
        tolerating(this.parent ? ['ENOENT'] : [], () =>
          fs.mkdirSync(this.location(), { recursive: true, mode: 0o700 }),
        );
      } catch (error) {
        throw this.unusable(causeOf(error));
      }
    }
    if ((fs.statSync(this.inside()).mode & 0o077) === 0) return;
    fs.chmodSync(this.inside(), 0o700);
    if (fs.readdirSync(this.inside()).length > 0)
      notify?.(`${this.root} is now closed to other users, since it holds state`);
  }

  /**
   * Waits for the lock, and gives the function that releases it; the kernel releases it if we are killed. Undefined if
   * there is no directory, as when the last holder has deleted that of an empty set.
   */
  lock(): (() => void) | undefined {
    while (this.exists()) {
      const fd = fs.openSync(this.inside(), 'r');
      while (tolerating(['EINTR'], () => syscall('flock', fd, LOCK_EXCLUSIVE)) === undefined);
      if (fs.statSync(this.location(), { throwIfNoEntry: false })?.ino === fs.fstatSync(fd).ino) {
        return () => this.unlock(fd);
      }
      fs.closeSync(fd);
      this.forget();
    }
    return undefined;
  }

  isMounted(): boolean {
    return this.exists() && tolerating(['ENOENT'], () => fs.statfsSync(this.pinned()).type) === BPF_FS_MAGIC;
  }

  mount(): void {
    if (this.isMounted()) return;
    fs.mkdirSync(this.pinned(), { recursive: true, mode: 0o700 });
    try {
      const [source, target, type, options] = ['dprobes', this.pinned(), 'bpf', 'mode=0700'].map(cString);
      syscall('mount', source, target, type, MOUNT_NOSUID_NODEV_NOEXEC, options);
    } catch (error) {
      throw new UserError(
        `cannot mount a bpffs at ${this.file('bpf')} (${causeOf(error)}); inserted probes need CAP_SYS_ADMIN, a scoped run does not`,
      );
    }
  }

  unmount(): void {
    if (this.isMounted()) syscall('umount2', cString(this.pinned()), UNMOUNT_DETACH);
    tolerating(['ENOENT'], () => fs.rmdirSync(this.pinned()));
  }

  private unlock(lockFd: number): void {
    if (this.parent) tolerating(['ENOTEMPTY', 'ENOENT', 'EBUSY'], () => fs.rmdirSync(this.location()));
    fs.closeSync(lockFd);
  }

  private forget(): void {
    if (this.fd !== undefined) fs.closeSync(this.fd);
    this.fd = undefined;
  }

  private location(): string {
    return this.parent?.inside(path.basename(this.root)) ?? this.root;
  }

  private descriptor(): number | undefined {
    if (this.fd !== undefined || this.parent?.exists() === false) return this.fd;
    let fd, link;
    try {
      link = fs.lstatSync(this.location(), { throwIfNoEntry: false });
      const follows = link?.isSymbolicLink() && !this.parent ? 0 : O_NOFOLLOW;
      fd = tolerating(['ENOENT'], () => fs.openSync(this.location(), O_RDONLY | O_DIRECTORY | follows));
    } catch (error) {
      throw this.unusable(causeOf(error));
    }
    if (fd === undefined) return undefined;
    const { uid, mode } = fs.fstatSync(fd);
    if (link?.isSymbolicLink() && link.uid !== uid && link.uid !== 0)
      throw this.unusable("it is another user's symbolic link");
    if (uid !== process.geteuid?.()) throw this.unusable('another user owns it');
    if (mode & 0o022) throw this.unusable('other users can write to it');
    return (this.fd = fd);
  }

  private unusable(cause: string): UserError {
    return new UserError(
      `cannot keep state in ${this.root}: ${cause}; set DPROBES_STATE_DIR to a directory of your own`,
    );
  }
}
