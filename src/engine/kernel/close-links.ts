// A background process that closes the links which `HeldLinks.leave` hands over: `close-links.js TAG HELD ALL
// PROGRAM…`. Its descriptors from 3 on are HELD of the ALL links. The others were pinned, and it waits for the kernel
// to free their programs.
import fs from 'node:fs';
import { promisify } from 'node:util';
import { OWN_PROCESS_NAME } from './ebpf/layout';
import { nameThreads } from '../../support/system/processes';
import { removeKernelEvents } from './attach/kprobe-events';
import { awaitRelease } from './pins';

const FIRST_LINK = 3;

async function closeLinks(tag: string, [held, all, ...programs]: number[]): Promise<void> {
  // The last process to close a link waits for the kernel. So let the command close its copies first; it then closes
  // our input.
  fs.readFileSync(0);
  await Promise.all(Array.from({ length: held }, (_, link) => promisify(fs.close)(FIRST_LINK + link)));
  await awaitRelease(programs, all);
  await removeKernelEvents(tag);
}

nameThreads(OWN_PROCESS_NAME);
void closeLinks(process.argv[2], process.argv.slice(3).map(Number));
