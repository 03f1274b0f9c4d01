// Sees logrotate at work on a log. inotify puts its steps and our writes in one order, which tells what it has read.
// With `compress` it renames the log, opens and reads it, deletes it, and closes it. With `copytruncate` it opens the
// log, creates the copy, reads the log, empties it, and closes both.
import path from 'node:path';
import { pathOfDescriptor } from '../../../support/base/descriptors';
import { tolerating } from '../../../support/base/errors';
import { In, Inotify, OVERFLOW } from '../../../support/system/inotify';

const CLOSE = In.CloseWrite | In.CloseNoWrite;
const FILE_EVENTS = In.Open | In.Access | In.Modify | In.MoveSelf | CLOSE;
const FOLDER_EVENTS = In.Create | In.CloseWrite;
/** A limit is reached, or the file or its folder may not be read. */
const CANNOT_WATCH = ['EMFILE', 'ENFILE', 'ENOSPC', 'ENOMEM', 'ENOSYS', 'EACCES', 'EPERM', 'ENOENT'];
/** What logrotate adds to a log's name: a number or a date. */
const COPY_SUFFIX = /^[.-]\d/;

export class RotationWatch {
  /** The name of the copy that is being made. */
  copy?: string;
  /** The log was emptied when a copy of it had just been made. The caller resets this. */
  wasEmptiedAfterCopy = false;
  /** Our last write came after a rotation had begun, and nobody has read the file since. */
  mayHaveMissedWrite = false;
  private isOpenSinceRename = false;
  private isRenamed = false;
  private isOpenAndUnread = false;
  private isWriting = false;
  private fileWatch?: number;
  private folderWatch?: number;
  private readonly inotify = tolerating(CANNOT_WATCH, () => new Inotify((...event) => this.note(...event)));

  constructor(private readonly name: string) {}

  /** Someone who may delete or empty the file has it open. */
  get isRotating(): boolean {
    return this.copy !== undefined || this.isOpenSinceRename;
  }

  /** Moves the watches to this file, which now has the log's name. */
  follow(fd: number): void {
    for (const watch of [this.fileWatch, this.folderWatch]) if (watch !== undefined) this.inotify?.remove(watch);
    this.fileWatch = tolerating(CANNOT_WATCH, () => this.inotify?.add(pathOfDescriptor(fd), FILE_EVENTS));
    this.folderWatch = tolerating(CANNOT_WATCH, () => this.inotify?.add(path.dirname(this.name), FOLDER_EVENTS));
    this.forgetRotation();
  }

  poll(): void {
    this.inotify?.poll();
  }

  /** Call this just before a write. The rotator is assumed to have missed the write until inotify shows otherwise. */
  expectWrite(): void {
    this.isRenamed = this.isOpenSinceRename = false;
    this.isWriting = this.mayHaveMissedWrite = true;
  }

  forgetRotation(): void {
    this.copy = undefined;
    this.isOpenSinceRename = this.isOpenAndUnread = false;
  }

  close(): void {
    this.inotify?.close();
  }

  private note(watch: number, name: string, mask: number): void {
    if (watch === OVERFLOW) this.forgetRotation();
    else if (watch === this.fileWatch) this.noteOfFile(mask);
    else if (watch === this.folderWatch) this.noteOfFolder(name, mask);
  }

  private noteOfFile(mask: number): void {
    if (mask & In.MoveSelf) this.isRenamed = true;
    if (mask & (In.Open | In.Access | CLOSE)) this.isOpenAndUnread = (mask & In.Open) !== 0;
    if (mask & (In.Open | CLOSE)) this.isOpenSinceRename = this.isRenamed && (mask & In.Open) !== 0;
    // A rotator that reads after our write goes on to the end of the file.
    if (mask & In.Access && !this.isWriting) this.mayHaveMissedWrite = false;
    if (mask & In.Modify) {
      if (this.copy !== undefined) this.wasEmptiedAfterCopy = true;
      if (this.isWriting) this.mayHaveMissedWrite = this.isRenamed || this.copy !== undefined;
      this.isWriting = false;
    }
  }

  private noteOfFolder(name: string, mask: number): void {
    const log = path.basename(this.name);
    const isCopy = name.startsWith(log) && COPY_SUFFIX.test(name.slice(log.length));
    if (mask & In.Create && isCopy && this.isOpenAndUnread && !this.isRenamed) this.copy = name;
    if (mask & In.CloseWrite && name === this.copy) this.copy = undefined;
  }
}
