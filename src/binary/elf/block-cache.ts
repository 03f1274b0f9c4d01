// Keeps the blocks of a file that were read last, since decoding asks for a few bytes at a time.
const BLOCK_BYTES = 1 << 16;
const MOST_BLOCKS = 128;

export class BlockCache {
  /** In the order of reading. */
  private readonly blocks = new Map<number, Buffer>();

  constructor(
    private readonly size: number,
    private readonly readFile: (offset: number, length: number) => Buffer,
  ) {}

  /** The result may be a view of a block, so it must not be changed. */
  read(offset: number, length: number): Buffer {
    const at = offset % BLOCK_BYTES;
    if (at + length > BLOCK_BYTES || offset + length > this.size) return this.readFile(offset, length);
    return (this.blocks.get(offset - at) ?? this.fill(offset - at)).subarray(at, at + length);
  }

  private fill(start: number): Buffer {
    const [oldest] = this.blocks.keys();
    if (this.blocks.size === MOST_BLOCKS) this.blocks.delete(oldest);
    const block = this.readFile(start, Math.min(BLOCK_BYTES, this.size - start));
    this.blocks.set(start, block);
    return block;
  }
}
