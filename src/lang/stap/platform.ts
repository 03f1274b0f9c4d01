// The facts of this machine that preprocessor conditions can test.
import fs from 'node:fs';
import os from 'node:os';
import { gunzipSync } from 'node:zlib';
import { tolerating } from '../../support/base/errors';
import { Platform } from './syntax/conditions';

function kernelConfiguration(): string {
  const read = (file: string): Buffer | undefined => tolerating(['ENOENT', 'EACCES'], () => fs.readFileSync(file));
  const packed = read('/proc/config.gz');
  return String((packed ? gunzipSync(packed) : read(`/boot/config-${os.release()}`)) ?? '');
}

export function thisPlatform(guruMode: boolean, isTraced?: boolean): Platform {
  let configuration: string | undefined;
  return {
    kernelRelease: os.release(),
    guruMode,
    isTraced,
    kernelOption: (name) =>
      new RegExp(`^${name.replaceAll('$', '')}=(.*)$`, 'm').exec((configuration ??= kernelConfiguration()))?.[1] ?? '',
  };
}
