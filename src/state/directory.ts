// The state directory: where everything is, who may touch it, and its lock and bpffs.
import fs from 'node:fs';
import path from 'node:path';
import { UserError, causeOf, tolerating } from '../base/errors';
import { cString, syscall } from '../system/native';

const BPF_FS_MAGIC = 0xcafe4a11;
const LOCK_EXCLUSIVE = 2;
const MOUNT_NOSUID_NODEV_NOEXEC = 0xe;
const UNMOUNT_DETACH = 2;

export class StateDirectory {
  private fd?: number;

  constructor(readonly root = path.resolve(process.env.DPROBES_STATE_DIR || '/run/dprobes')) {}

  file(...names: string[]): string {
    return path.join(this.root, ...names);
  }

  pinned(...names: string[]): string {
    return this.file('bpf', ...names);
  }

  ppdfOf({ id }: { readonly id: number }): string {
    return this.file('parts', `${id}.ppdf`);
  }

  procfsFolder(script: string): string {
    return this.file(`procfs-${script}`);
  }

  get registryFile(): string {
    return this.file('programs.json');
  }

  get logFile(): string {
    return this.file('daemon.log');
  }

  /** Through our descriptor, since a socket's path has at most 107 bytes. */
  get socket(): string {
    return `/proc/self/fd/${this.descriptor()}/daemon.sock`;
  }

  exists(): boolean {
    return fs.existsSync(this.root);
  }

  create(): void {
    try {
      fs.mkdirSync(this.root, { recursive: true, mode: 0o700 });
    } catch (error) {
      throw this.unusable(causeOf(error));
    }
    fs.fchmodSync(this.descriptor(), 0o700);
  }

  /** Waits for other commands. The kernel lets the lock go if we are killed. */
  lock(): () => void {
    this.descriptor();
    const fd = fs.openSync(this.root, 'r');
    while (tolerating(['EINTR'], () => syscall('flock', fd, LOCK_EXCLUSIVE)) === undefined);
    return () => fs.closeSync(fd);
  }

  isMounted(): boolean {
    return tolerating(['ENOENT'], () => fs.statfsSync(this.pinned()).type) === BPF_FS_MAGIC;
  }

  mount(): void {
    if (this.isMounted()) return;
    fs.mkdirSync(this.pinned(), { recursive: true, mode: 0o700 });
    try {
      const [source, target, type, options] = ['dprobes', this.pinned(), 'bpf', 'mode=0700'].map(cString);
      syscall('mount', source, target, type, MOUNT_NOSUID_NODEV_NOEXEC, options);
    } catch (error) {
      throw new UserError(
        `cannot mount a bpffs at ${this.pinned()} (${causeOf(error)}); inserted probes need CAP_SYS_ADMIN, a scoped run does not`,
      );
    }
  }

  unmount(): void {
    if (this.isMounted()) syscall('umount2', cString(this.pinned()), UNMOUNT_DETACH);
    tolerating(['ENOENT'], () => fs.rmdirSync(this.pinned()));
  }

  private descriptor(): number {
    if (this.fd !== undefined) return this.fd;
    let fd;
    try {
      fd = fs.openSync(this.root, fs.constants.O_RDONLY | fs.constants.O_DIRECTORY);
    } catch (error) {
      throw this.unusable(causeOf(error));
    }
    const { uid, mode } = fs.fstatSync(fd);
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

/** Replaces the file in one step, so that a reader never sees half of it. */
export function writeWhole(file: string, content: string | Buffer, mode = 0o600): void {
  const draft = `${file}.${process.pid}.new`;
  try {
    fs.rmSync(draft, { force: true });
    fs.writeFileSync(draft, content, { mode, flag: 'wx' });
    fs.renameSync(draft, file);
  } catch (error) {
    tolerating(['ENOENT', 'ENOTDIR', 'EACCES', 'EROFS'], () => fs.unlinkSync(draft));
    throw new UserError(`cannot write ${file}: ${causeOf(error)}`);
  }
}
