// What a module's file and a loaded module have in common, and how a handler finds the module's data.
import { addConstant, operation } from '../../../binary/ctypes/storage';
import { Fetch } from '../../../model/program/binding';
import { KernelImage } from './image';

/** Four bytes of the module's code in which the loader puts an address. */
export interface Reference {
  readonly address: bigint;
  /** The address that they refer to. For a relative reference, this is their value plus their own address. */
  readonly target: bigint;
  readonly isRelative: boolean;
}

export interface ModuleImage extends KernelImage {
  /** As the kernel spells it. */
  readonly name: string;
  /** Two addresses that have the same region keep their distance in every load. */
  regionOf(address: bigint): bigint | undefined;
  /** The references in a region of code that lead to the region of `target`, best first. */
  references(region: bigint, target: bigint): Iterable<Reference>;
}

/** A kprobe may put a jump of this length over its instruction. */
const PATCH_LENGTH = 5n;
const REFERENCE_LENGTH = 4n;

/**
 * Code that leaves the address of `target` in a handler that runs in `region`. The loader places a module's data apart
 * from its code, anew each time, so the address is read out of an instruction that uses it and that no site covers.
 */
export function moduleAddress(
  image: ModuleImage,
  region: bigint,
  target: bigint,
  sites: readonly bigint[],
): Fetch | undefined {
  if (image.regionOf(target) === region) return [operation('PushAddress', target - region)];
  for (const reference of image.references(region, target)) {
    const { address } = reference;
    if (sites.some((site) => site < address + REFERENCE_LENGTH && address < site + 2n * PATCH_LENGTH)) continue;
    const field = operation('PushAddress', address - region);
    const value = [field, operation('PushMem32'), operation('PblN', 32)];
    const base = reference.isRelative ? [field, operation('Add')] : [];
    return [...value, ...base, ...addConstant(target - reference.target)];
  }
  return undefined;
}
