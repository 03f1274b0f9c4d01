// A program's data area, mapped into this process.
import fs from 'node:fs';
import { UserError } from '../base/errors';
import { DataShape } from '../program/data';
import { AreaHeader, DataLayout, Root, WORD, layOutData } from '../program/data-layout';
import { Protection, copyLocked, createMemoryFile, duplicate, mapShared, unmap } from '../system/native';
import { onEndingSignals } from './command';
import { DeclaredValue, readDeclared } from './declared';

/** The area up to `rootsEnd`, as it is when a program starts. */
function firstRoots({ variables, rootsEnd }: DataLayout, stringMax: number): Buffer {
  const roots = Buffer.alloc(rootsEnd);
  for (const { root, initial } of variables) {
    if (typeof initial === 'bigint') roots.writeBigInt64LE(BigInt.asIntN(64, initial), root);
    if (typeof initial === 'string')
      roots.writeUInt32LE(roots.write(initial, root + WORD, stringMax - 1, 'latin1'), root);
  }
  return roots;
}

export class DataArea {
  readonly bytes: Buffer;
  private readonly layout: DataLayout;
  private readonly memory: ArrayBuffer;

  /** Takes over the descriptor, of a file or a BPF array of the layout's size. */
  constructor(
    readonly fd: number,
    readonly shape: DataShape,
  ) {
    this.layout = layOutData(shape);
    this.memory = mapShared(fd, 0, this.layout.size, Protection.ReadWrite);
    this.bytes = Buffer.from(this.memory);
  }

  /** A new area, in the memory that `allocate` gives a descriptor for. */
  static create(shape: DataShape, allocate: (size: number) => number): DataArea {
    const area = new DataArea(allocate(layOutData(shape).size), shape);
    firstRoots(area.layout, shape.stringMax).copy(area.bytes);
    return area;
  }

  static inMemory(shape: DataShape): DataArea {
    return DataArea.create(shape, createMemoryFile);
  }

  /** The descriptor stays the caller's. */
  static open(fd: number, shape: DataShape): DataArea {
    return new DataArea(duplicate(fd), shape);
  }

  /** Some handler has run `stop`. */
  get stopped(): boolean {
    return this.bytes[AreaHeader.stopped] !== 0;
  }

  set stopped(stopped: boolean) {
    this.bytes[AreaHeader.stopped] = Number(stopped);
  }

  /** The variables as they were between two hits. `reset` gives them their first values at the same moment. */
  read({ reset = false } = {}): DeclaredValue[] {
    const { layout, shape } = this;
    if (layout.variables.length === 0) return [];
    const arrays = layout.variables.filter(({ keys }) => keys.length > 0);
    // Only what is in use is copied, and to pages that are there already, so that hits wait as little as can be.
    const copy = Buffer.alloc(layout.lists);
    for (const { root, elements, elementSize, size } of arrays) {
      copy.fill(1, elements, elements + Math.min(size, this.bytes.readUInt32LE(root + Root.used)) * elementSize);
    }
    copy.fill(1, 0, layout.rootsEnd);
    const tables = arrays.flatMap((each) => [each.root + Root.used, each.elements, each.elementSize, each.size]);
    const request = { area: this.bytes, copy, waitMs: shape.lockWait, tables: Uint32Array.from(tables) };
    const roots = { start: AreaHeader.size, end: layout.rootsEnd };

    // To die holding the lock would make every hit miss.
    const stopIgnoring = onEndingSignals(() => undefined);
    const copied = copyLocked({ ...request, ...roots, fresh: reset ? firstRoots(layout, shape.stringMax) : undefined });
    stopIgnoring();
    if (!copied) throw new UserError('a stopped process holds the lock of the variables; let it go on, or end it');
    return layout.variables.map((variable) => readDeclared(copy, variable, shape.stringMax));
  }

  close(): void {
    unmap(this.memory);
    fs.closeSync(this.fd);
  }
}

/** Gives `use` the area that the caller has, or else one for the time being, if there is a shape. */
export async function withDataArea<T>(
  given: DataArea | undefined,
  shape: DataShape | undefined,
  create: (shape: DataShape) => DataArea,
  use: (area: DataArea | undefined) => Promise<T>,
): Promise<T> {
  if (given || !shape) return use(given);
  const area = create(shape);
  try {
    return await use(area);
  } finally {
    area.close();
  }
}
