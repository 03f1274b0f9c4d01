// What listings show of the kernel and its modules.
import { UserError } from '../../../support/base/errors';
import { typeName } from '../../../binary/ctypes/types';
import { LocatedModule } from '../interface';
import { moduleImage } from './bind-module';
import { fieldVariable } from './event-format';
import { availableEvents, availableSyscalls, eventTypes, fieldsOf, tracepointOf } from './events';
import { KernelImage } from './image';
import { runningKernel } from './running';
import { kernelOfSymbolFile } from './symbol-file';

export function openImage(module: LocatedModule, symbolFile?: string): KernelImage {
  if (module.type === 'kernel') return symbolFile === undefined ? runningKernel() : kernelOfSymbolFile(symbolFile);
  const image = moduleImage(module, symbolFile);
  if (image) return image;
  throw new UserError(`the module ${module.name} is neither loaded nor installed; give the path of its .ko`);
}

export interface ListedEvent {
  /** As a probe's location. */
  readonly location: string;
  /** Reads the event's format. */
  fields(): { name: string; type: string }[];
}

function listedEvent(location: string, symbol: string): ListedEvent {
  const fields: ListedEvent['fields'] = () =>
    fieldsOf(tracepointOf(symbol, false))
      .filter(({ name }) => !name.startsWith('__'))
      .map((field) => ({ name: field.name, type: typeName(fieldVariable(field, eventTypes).type) }));
  return { location, fields };
}

/** The running kernel's system calls and other tracepoints. */
export function kernelEvents(): ListedEvent[] {
  const tracepoints = availableEvents().filter((event) => !event.startsWith('syscalls:'));
  return [
    ...[...availableSyscalls()].map(([spelling, call]) => listedEvent(`syscall:${spelling}`, call)),
    ...tracepoints.map((event) => listedEvent(`tracepoint:${event}`, event)),
  ];
}
