import { closing, pathOfDescriptor } from '../base/descriptors';
import { cString, syscall } from './native';

const CLOSE_ON_EXEC = 1;
const CREATE_SUPERBLOCK = 6;

/** The root of a mount that is attached nowhere, and so goes with this process. */
export function mountPrivately(type: 'tracefs' | 'bpf'): string {
  return closing(syscall('fsopen', cString(type), CLOSE_ON_EXEC), (context) => {
    syscall('fsconfig', context, CREATE_SUPERBLOCK, 0, 0, 0);
    return pathOfDescriptor(syscall('fsmount', context, CLOSE_ON_EXEC, 0));
  });
}
