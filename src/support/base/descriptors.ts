import fs from 'node:fs';

/** Names a file without opening it for reading or writing, which for a device or a FIFO has effects. */
export const O_PATH = 0o10000000;

/** A path to the open file that stays valid whatever is renamed meanwhile. */
export const pathOfDescriptor = (fd: number): string => `/proc/self/fd/${fd}`;

/** For setting up a new descriptor, which must not leak if that fails. */
export function closingOnError<T>(fd: number, action: () => T): T {
  try {
    return action();
  } catch (error) {
    fs.closeSync(fd);
    throw error;
  }
}

export function closing<T>(fd: number, action: (fd: number) => T): T {
  try {
    return action(fd);
  } finally {
    fs.closeSync(fd);
  }
}
