// Takes out the links that `HeldLinks.leave` hands over: `close-links.js TAG HELD ALL PROGRAM…`.
// HELD of ALL the links are its descriptors from 3 on. The others, of those programs, the kernel releases by itself.
import fs from 'node:fs';
import { promisify } from 'node:util';
import { OWN_PROCESS_NAME } from '../ebpf/layout';
import { nameThreads } from '../system/processes';
import { removeKernelEvents } from './attach/kprobe-events';
import { awaitRelease } from './pins';

const FIRST_LINK = 3;

async function closeLinks(tag: string, [held, all, ...programs]: number[]): Promise<void> {
  // The last to close a link is the one that waits, so the command goes first, and then hangs up.
  fs.readFileSync(0);
  await Promise.all(Array.from({ length: held }, (_, link) => promisify(fs.close)(FIRST_LINK + link)));
  await awaitRelease(programs, all);
  await removeKernelEvents(tag);
}

nameThreads(OWN_PROCESS_NAME);
void closeLinks(process.argv[2], process.argv.slice(3).map(Number));
