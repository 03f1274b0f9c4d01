// Loads encoded programs into the kernel.
import fs from 'node:fs';
import { lazy } from '../../../../support/base/collections';
import { closing } from '../../../../support/base/descriptors';
import { errorCode } from '../../../../support/base/errors';
import { BpfCommand, Members, nameMembers, structOf } from '../../../../support/system/bpf';
import { cString, syscall } from '../../../../support/system/native';
import { Assembly, R0 } from './assembly';
import { INSN_SIZE, encode } from './encode';
import { functionInfo, programTypes, relocation } from './types';

export const ProgramType = {
  SocketFilter: 1,
  Kprobe: 2,
  Tracepoint: 5,
  PerfEvent: 7,
  RawTracepoint: 17,
  Tracing: 26,
} as const;

export interface ProgramKind {
  readonly type: number;
  readonly attachType?: number;
  readonly attachBtfId?: number;
  readonly sleepable?: boolean;
}

/** The verifier read the program and refused it. `verdict` is the end of its log, which is for developers. */
export class RejectedError extends Error {
  constructor(
    cause: unknown,
    private readonly explain: () => string,
  ) {
    super('the verifier refused a program', { cause });
  }

  get verdict(): string {
    return this.explain();
  }
}

const SLEEPABLE = 1 << 4;
const LOG_SIZE = 1 << 24;
/** These errors mean missing rights or resources, not that the verifier rejected the program. */
const SHORTAGES = ['EPERM', 'ENOSYS', 'ENOMEM', 'EMFILE', 'ENFILE'];
const ATTR_SIZE = 144;
const EMPTY_PACKET = Buffer.alloc(64);

function load(attributes: Members): number {
  return syscall('bpf', BpfCommand.ProgramLoad, structOf(ATTR_SIZE, attributes), ATTR_SIZE);
}

function verdictOn(attributes: Members): string {
  const log = Buffer.alloc(LOG_SIZE);
  try {
    load({ ...attributes, 24: 1, 28: LOG_SIZE, 32: log });
  } catch {
    // It fails as it did before, this time with a log.
  }
  return log.toString('latin1', 0, log.indexOf(0)).split('\n').slice(-40).join('\n');
}

export function loadProgram(main: Assembly, kind: ProgramKind): number {
  const { bytes, functions, relocated } = encode(main);
  const attributes = {
    0: kind.type,
    4: bytes.length / INSN_SIZE,
    8: bytes,
    // The helpers that read memory are only for programs under this licence.
    16: cString('GPL'),
    44: kind.sleepable ? SLEEPABLE : 0,
    ...nameMembers(48, 'dprobes'),
    68: kind.attachType ?? 0,
    72: programTypes(),
    76: 8,
    80: Uint32Array.from(functions.flatMap(functionInfo)),
    88: functions.length,
    108: kind.attachBtfId ?? 0,
    116: relocated.length,
    128: Uint32Array.from(relocated.flatMap(({ slot, member }) => relocation(slot * INSN_SIZE, member))),
    136: 16,
  };
  for (;;) {
    try {
      return load(attributes);
    } catch (error) {
      const code = errorCode(error);
      if (code === undefined || SHORTAGES.includes(code)) throw error;
      // A signal interrupts the verifier with EAGAIN.
      if (code !== 'EAGAIN') throw new RejectedError(error, () => verdictOn(attributes));
    }
  }
}

/** Runs a program once, in this thread and attached to nothing. Gives the low 32 bits of its result. */
export function runOnce(emit: (asm: Assembly) => void, type: number = ProgramType.RawTracepoint): number {
  const asm = new Assembly();
  emit(asm);
  asm.return(R0);
  return closing(loadProgram(asm, { type }), (program) => {
    const packet: Members = type === ProgramType.SocketFilter ? { 8: EMPTY_PACKET.length, 16: EMPTY_PACKET } : {};
    const run = structOf(80, { 0: program, ...packet });
    syscall('bpf', BpfCommand.TestRun, run, run.length);
    return run.readUInt32LE(4);
  });
}

/** A lazy test of whether the kernel accepts a program with this code. The program is never run. */
export function featureTest(
  emit: (asm: Assembly) => void,
  kind: ProgramKind = { type: ProgramType.Kprobe },
): () => boolean {
  return lazy(() => {
    const asm = new Assembly();
    emit(asm);
    asm.return(0);
    try {
      fs.closeSync(loadProgram(asm, kind));
      return true;
    } catch (error) {
      if (error instanceof RejectedError) return false;
      throw error;
    }
  });
}
