// What all of a program's microcode shares: its routines, and the layout of a hit's own memory.
import { remembered } from '../../support/base/collections';
import { WordBits } from '../../support/base/words';
import { Claim, MicroOp, MicroRegister } from '../../model/plan/micro';
import { ByteString, MAX_LOOP_DEPTH, ProgramData, declarationIn } from '../../model/program/data';
import { DataLayout, Placed, Sharing, WORD, layOutData, sizeOf } from '../../model/program/data-layout';
import { InstructionName } from '../../model/program/instructions';
import { KernelShards } from '../../model/program/kernel-shards';
import { Exception } from '../../model/program/machine';
import { Coder, Reg, Value } from './coder';

export const BUSY: Reg = { index: MicroRegister.busy };
const CURSOR: Reg = { index: MicroRegister.cursor };
/** The addresses of the string stack's first free slot and of the frame's first, and the bytes of the open loops. */
export const [TOP, FRAME, LOOPS]: Reg[] = [MicroRegister.top, MicroRegister.frame, MicroRegister.loops].map(
  (index) => ({ index }),
);
/** From the last search of an array: the length of the keys in the buffer, and the address of their hash bucket. */
export const [KEYS_LENGTH, BUCKET]: Reg[] = [{ index: 8 }, { index: 9 }];
/** The address at which the text being formatted continues. */
export const WRITTEN: Reg = { index: 10 };

/** An open loop: its list of elements, and the element of this round. */
export const Loop = { next: 0, end: 8, element: 16, size: 24 } as const;

/** A variable as hits see it. In a shard of the kernel engine, its offsets count from the address stored at `claim`. */
export interface Variable extends Placed {
  readonly claim?: number;
}

export class Library {
  readonly layout: DataLayout;
  /** The size of a slot, and the most bytes in a string. */
  readonly slot: number;
  readonly longest: number;
  /** Addresses in the hit's memory, which starts with the string stack. The first three each hold one string. */
  readonly message: number;
  readonly formatted: number;
  readonly literal: number;
  readonly loops: number;
  readonly claims: number;
  /** For an array's keys, or a format's arguments. */
  readonly buffer: number;
  bufferSize = 0;
  /** The longest log item, without its prefix. */
  itemSize = 0;
  private readonly routines = new Map<string, Coder>();

  constructor(
    readonly data: ProgramData,
    readonly wordBits: WordBits,
    private readonly sharing: readonly Sharing[] = [],
    readonly shards?: KernelShards,
  ) {
    this.layout = layOutData(data);
    this.slot = sizeOf('string', data.stringMax);
    this.longest = data.stringMax - 1;
    this.message = data.stringSlots * this.slot;
    this.formatted = this.message + this.slot;
    this.literal = this.formatted + this.slot;
    this.loops = this.literal + this.slot;
    this.claims = this.loops + MAX_LOOP_DEPTH * Loop.size;
    this.buffer = this.claims + Claim.size;
  }

  variable(operand: bigint): Variable {
    const inArea = this.layout.variables[declarationIn(operand)];
    const sharing = this.sharingOf(inArea);
    if (!this.shards || (sharing !== 'sum' && sharing !== 'thread')) return inArea;
    const [row, claim] =
      sharing === 'sum' ? [this.shards.sums, Claim.sumShard] : [this.shards.threads, Claim.threadShard];
    return { ...inArea, ...row.variables.get(inArea.index), claim: this.claims + claim };
  }

  sharingOf({ index }: Placed): Sharing {
    return this.sharing.at(index) ?? 'locked';
  }

  needBuffer(bytes: number): void {
    this.bufferSize = Math.max(this.bufferSize, bytes);
  }

  routine(name: string, parameters: number, body: Body): Coder {
    return remembered(this.routines, name, () => {
      const m = new Writer(this);
      const registers = Array.from({ length: parameters }, () => m.fresh());
      m.return(body(m, ...registers) ?? undefined);
      return m;
    });
  }
}

type Body = ((m: Writer, ...parameters: Reg[]) => Value) | ((m: Writer, ...parameters: Reg[]) => void);

/** A Coder that knows the program. */
export class Writer extends Coder {
  constructor(readonly library: Library) {
    super();
  }

  /** Calls the routine of this name, which is written when it is first needed. */
  run(name: string, args: readonly Value[], body: Body): void {
    this.call(this.library.routine(name, args.length, body), args);
  }

  /** As `run`, for a routine that gives a value. */
  get(name: string, args: readonly Value[], body: Body): Reg {
    return this.let(this.call(this.library.routine(name, args.length, body), args));
  }

  /** Stores the bytes at the address, and up to seven zeros after them. */
  text(address: Value, bytes: string): void {
    const padded = Buffer.alloc(Math.ceil(bytes.length / WORD) * WORD);
    padded.write(bytes, 'latin1');
    if (bytes !== '') this.set(CURSOR, address);
    for (let at = 0; at < padded.length; at += WORD) this.plain('MicroText', padded.readBigInt64LE(at));
  }

  /** Stores the text as a string, with its length, in the slot. */
  string(slot: Value, text: ByteString): void {
    const cut = text.slice(0, this.library.longest);
    const length = Buffer.alloc(WORD);
    length.writeUInt32LE(cut.length);
    this.text(slot, length.toString('latin1') + cut);
  }

  copyString(to: Value, from: Value): void {
    this.scoped(() => this.copy(to, from, this.load([from]), WORD));
  }

  raise(code: number, parm1: Value, parm2: Value = 0): void {
    this.emit(MicroOp.Raise, { d: this.inRegister(code), a: this.inRegister(parm1), b: this.inRegister(parm2) });
  }

  fail(reason: number, message: string, declaration = 0): void {
    this.run(`fail ${reason} ${declaration} ${message}`, [], (m) => {
      m.string(m.library.message, message);
      m.raise(Exception.RUN_ERROR, reason, declaration);
    });
  }

  /** Logs an item of at most `most` bytes. */
  logItem(token: number, address: Value, length: Value, most: number): void {
    this.library.itemSize = Math.max(this.library.itemSize, most);
    this.emit(MicroOp.Emit, { d: this.inRegister(token), a: this.inRegister(address), b: length });
  }

  /** Reads probed memory, or raises INVALID_ADDR. */
  read(to: Value, address: Reg, length: Reg): void {
    if (this.library.wordBits === 32) this.set(address, address, '<<', 32, '>>', 32);
    const failed = this.compute(MicroOp.Read, to, address, length);
    this.when(failed, '!=', 0, () => this.raise(Exception.INVALID_ADDR, address));
  }

  /** Makes a change to the data area that must not be left half done if the hit runs out of its budget. */
  uninterrupted(change: () => void): void {
    this.set(BUSY, 1);
    change();
    this.set(BUSY, 0);
  }
}

export type Expansions = Partial<Record<InstructionName, (m: Writer, operand: bigint) => void>>;
