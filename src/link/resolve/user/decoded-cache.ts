// The instructions of the functions that were decoded last. All of a large program's would take gigabytes.
import { Decoded } from '../../../arch/x86/decode';

const MOST_INSTRUCTIONS = 500_000;

export interface DecodedHolder {
  instructions?: Decoded[];
}

export class DecodedCache {
  /** In the order of filling. */
  private readonly holders = new Set<DecodedHolder>();
  private count = 0;

  /** Puts the instructions in the holder, and empties the oldest holders to make room. */
  fill(holder: DecodedHolder, instructions: Decoded[]): Decoded[] {
    this.count += instructions.length;
    for (const oldest of this.count > MOST_INSTRUCTIONS ? this.holders : []) {
      this.count -= oldest.instructions?.length ?? 0;
      oldest.instructions = undefined;
      this.holders.delete(oldest);
      if (this.count <= MOST_INSTRUCTIONS / 2) break;
    }
    this.holders.add(holder);
    return (holder.instructions = instructions);
  }
}
