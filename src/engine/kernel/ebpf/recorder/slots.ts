// The flight recorder's map: an array whose first value counts tickets, and whose others are the slots.
//
// A writer draws a ticket, which names a slot. The slot's stamp says which ticket used it last, and whoever fills or
// empties it first marks it busy. Nobody waits: a writer that finds its slot busy draws again, and a flush skips it.
import { sizesOf } from '../../../../support/system/bpf';
import { Assembly, Label, R0, R1, R2, Reg } from '../asm/assembly';
import { SharedMaps } from '../handlers';
import { lookUp } from '../maps';
import { Local, Packer } from '../scratch';

const tickets = new Packer();
export const Tickets = {
  next: tickets.member(8),
  /** All tickets below this one have been flushed. */
  flushed: tickets.member(8),
} as const;

const slot = new Packer();
export const Slot = {
  /** One more than the ticket, above the bits of Stamp. */
  stamp: slot.member(8),
  /** The key of the status map's row that counts the record, or UNCOUNTED. */
  countersKey: slot.member(4),
  /** The process id in the initial pid namespace. */
  process: slot.member(4),
  size: slot.member(8),
} as const;
export const RECORD_AT = slot.size;

export const Stamp = { Busy: 1, Full: 2, Bits: 2 } as const;
export const UNCOUNTED = -1;

export type RecorderMaps = Pick<SharedMaps, 'status' | 'ring' | 'recorder'>;

export interface Recorder extends Pick<SharedMaps, 'status' | 'ring'> {
  readonly map: number;
  readonly slots: number;
  /** The size of the largest record that a slot can hold. */
  readonly room: number;
}

export function recorderOf({ status, ring, recorder }: RecorderMaps): Recorder | undefined {
  if (recorder === undefined) return undefined;
  const { valueSize, entries } = sizesOf(recorder);
  return { status, ring, map: recorder, slots: entries - 1, room: valueSize - RECORD_AT };
}

export function findTickets(asm: Assembly, { map }: Recorder, dst: Reg, absent: Label): void {
  asm.store(Local.temporary, 0);
  lookUp(asm, dst, map, Local.temporary, absent);
}

export function findSlot(asm: Assembly, { map, slots }: Recorder, dst: Reg, ticket: Reg, absent: Label): void {
  asm.set(R0, ticket, '%=', slots, '+=', 1);
  asm.store(Local.temporary, R0);
  lookUp(asm, dst, map, Local.temporary, absent);
}

/** Swaps the stamp from R0 to R1, or jumps if another writer has changed it. Leaves the old stamp in R2. */
export function restamp(asm: Assembly, slot: Reg, changed: Label): void {
  asm.move(R2, R0);
  asm.atomic('compareExchange', Slot.stamp(slot), R1);
  asm.jumpIf(R0, '!=', R2, changed);
}
