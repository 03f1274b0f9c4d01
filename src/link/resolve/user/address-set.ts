/** A set of addresses in one module. It keeps their distances from a base, which hash far faster than bigints do. */
export class AddressSet {
  private readonly offsets = new Set<number>();

  constructor(private readonly base: bigint) {}

  add(address: bigint): void {
    this.offsets.add(Number(address - this.base));
  }

  has(address: bigint): boolean {
    return this.offsets.has(Number(address - this.base));
  }
}
