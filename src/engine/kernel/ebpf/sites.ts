// The table in which a program finds, by the site's index, all that differs between the sites that it serves.
import { constantTable } from '../../../model/plan/constants';
import { Plan, Trigger } from '../../../model/plan/plan';
import { SITE_ROLES, isCallerRole } from '../../../model/program/binding';
import { Memory, R0, Reg } from './asm/assembly';
import { Packer } from './scratch';

/** Where a kprobe is. The kernel tells a function's address at its entry and its return. */
export const KprobeAt = { Inside: 0, Entry: 1, Return: 2 } as const;

const packer = new Packer();

export const SiteRow = {
  place: packer.member(4),
  /** The key of the place's Counter in the status map. */
  countersKey: packer.member(4),
  /** An index into SITE_ROLES. */
  role: packer.member(4),
  start: packer.member(4),
  /** The `Shape.id` of the site's code. */
  shape: packer.member(4),
  /** Major and minor, as a record has them. */
  codes: packer.member(4),
  exceptionMask: packer.member(4),
  heapSize: packer.member(4),
  locks: packer.member(4),
  /** Each is 0 or 1. */
  hasWithin: packer.member(4),
  inRing: packer.member(4),
  abortsOnFault: packer.member(4),
  isOnGoroutine: packer.member(4),
  goroutineIdAt: packer.member(4),
  ignore: packer.member(8),
  every: packer.member(8),
  /** All ones for no limit. */
  maxHits: packer.member(8),
  placeAddress: packer.member(8),
  /** The site's link-time address, from which the load bias is computed. */
  address: packer.member(8),
  kprobeAt: packer.member(8),
  /** What a moved uprobe adds to its `rip` and `rsp`, to get those of the instruction that it stands for. */
  addressShift: packer.member(8),
  stackShift: packer.member(8),
  /** What a uprobe adds to its `rsp` to get the address of a return probe's frame. */
  frameShift: packer.member(8),
  /** The offset of the place's list in the table of constants. */
  constants: packer.member(8),
} as const;

export const SITE_ROW_SIZE = packer.size;

function kprobeAt(trigger: Trigger): number {
  if (trigger.kind !== 'kprobe') return KprobeAt.Inside;
  if (trigger.isReturn) return KprobeAt.Return;
  return trigger.offset === 0n ? KprobeAt.Entry : KprobeAt.Inside;
}

export function encodeSites(plan: Plan, shapeOf: (site: number) => number): Buffer {
  const bytes = Buffer.alloc(plan.sites.length * SITE_ROW_SIZE);
  const { lists } = constantTable(plan.places);
  plan.sites.forEach(({ place, role, start, trigger, locks = 0 }, index) => {
    const put = (member: (base: Reg) => Memory, value: number | bigint | boolean): void => {
      const { offset, size } = member(R0);
      const where = index * SITE_ROW_SIZE + offset;
      if (size === 4) bytes.writeUInt32LE(Number(value) >>> 0, where);
      else if (value) bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)), where);
    };
    const { settings, address, within, goroutine } = plan.places[place];
    put(SiteRow.place, place);
    put(SiteRow.countersKey, place + 1);
    put(SiteRow.role, SITE_ROLES.indexOf(role));
    put(SiteRow.start, start);
    put(SiteRow.shape, shapeOf(index));
    put(SiteRow.codes, settings.major | (settings.minor << 16));
    put(SiteRow.exceptionMask, settings.exceptionMask);
    put(SiteRow.heapSize, settings.heapSize);
    put(SiteRow.locks, locks);
    put(SiteRow.hasWithin, within !== undefined);
    put(SiteRow.inRing, settings.inRing);
    put(SiteRow.abortsOnFault, settings.abortsOnFault);
    put(SiteRow.isOnGoroutine, goroutine !== undefined);
    put(SiteRow.goroutineIdAt, goroutine?.idAt ?? 0);
    put(SiteRow.ignore, settings.ignore);
    put(SiteRow.every, settings.every);
    put(SiteRow.maxHits, settings.maxHits < 0n ? -1n : settings.maxHits);
    put(SiteRow.placeAddress, address);
    put(SiteRow.address, 'address' in trigger ? trigger.address : 0n);
    put(SiteRow.constants, lists[place]);
    put(SiteRow.kprobeAt, kprobeAt(trigger));
    if (isCallerRole(role)) put(SiteRow.frameShift, -plan.module.wordBits / 8);
    if (trigger.kind !== 'breakpoint' || !trigger.standsFor) return;
    put(SiteRow.addressShift, trigger.standsFor.address - trigger.address);
    put(SiteRow.stackShift, trigger.standsFor.stackShift);
    put(SiteRow.frameShift, trigger.standsFor.stackShift);
  });
  return bytes;
}
