// Takes out the links that `HeldLinks.leave` hands over: `close-links.js TAG COUNT`, with the links from descriptor 3 on.
import fs from 'node:fs';
import { promisify } from 'node:util';
import { OWN_PROCESS_NAME } from '../ebpf/layout';
import { nameThreads } from '../system/processes';
import { removeKernelEvents } from './attach/kprobe-events';

const FIRST_LINK = 3;

async function closeLinks(tag: string, count: number): Promise<void> {
  // The last to close a link is the one that waits, so the command goes first, and then hangs up.
  fs.readFileSync(0);
  await Promise.all(Array.from({ length: count }, (_, link) => promisify(fs.close)(FIRST_LINK + link)));
  await removeKernelEvents(tag);
}

nameThreads(OWN_PROCESS_NAME);
void closeLinks(process.argv[2], Number(process.argv[3]));
