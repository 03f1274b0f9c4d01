// Hands encoded programs to the kernel.
import { lazy } from '../../base/collections';
import { errorCode } from '../../base/errors';
import { BpfCommand, Members, bpf, nameMembers } from '../../system/bpf';
import { cString } from '../../system/native';
import { Assembly } from './assembly';
import { INSN_SIZE, encode } from './encode';

export const ProgramType = { Kprobe: 2, Tracepoint: 5, PerfEvent: 7, RawTracepoint: 17, Tracing: 26 } as const;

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
const REJECTIONS = ['EACCES', 'EINVAL', 'E2BIG', 'EFAULT', 'ERANGE'];
const FUNCTION_TYPE = 3;

/** A program with callbacks must give each function a type. One `static int f(void)` serves for them all. */
function loadFunctionTypes(): number {
  const names = Buffer.from('\0int\0dprobes\0');
  const int = [1, 1 << 24, 4, (1 << 24) | 32];
  const prototype = [0, 13 << 24, 1];
  const staticFunction = [5, 12 << 24, 2];
  const types = [...int, ...prototype, ...staticFunction];
  const header = [0x0001eb9f, 24, 0, types.length * 4, types.length * 4, names.length];
  const blob = Buffer.concat([Buffer.from(Uint32Array.from([...header, ...types]).buffer), names]);
  return bpf(BpfCommand.BtfLoad, { 0: blob, 16: blob.length });
}

const functionTypes = lazy(loadFunctionTypes);

function verdictOn(attributes: Members): string {
  const log = Buffer.alloc(LOG_SIZE);
  try {
    bpf(BpfCommand.ProgramLoad, { ...attributes, 24: 1, 28: LOG_SIZE, 32: log });
  } catch {
    // It fails as it did before, this time with a log.
  }
  return log.toString('latin1', 0, log.indexOf(0)).split('\n').slice(-40).join('\n');
}

export function loadProgram(main: Assembly, kind: ProgramKind): number {
  const { bytes, functions } = encode(main);
  const attributes = {
    0: kind.type,
    4: bytes.length / INSN_SIZE,
    8: bytes,
    // The helpers that read memory are only for programs under this licence.
    16: cString('GPL'),
    44: kind.sleepable ? SLEEPABLE : 0,
    ...nameMembers(48, 'dprobes'),
    68: kind.attachType ?? 0,
    72: functionTypes(),
    76: 8,
    80: Uint32Array.from(functions.flatMap((start) => [start, FUNCTION_TYPE])),
    88: functions.length,
    108: kind.attachBtfId ?? 0,
  };
  for (;;) {
    try {
      return bpf(BpfCommand.ProgramLoad, attributes);
    } catch (error) {
      const code = errorCode(error) ?? '';
      if (REJECTIONS.includes(code)) throw new RejectedError(error, () => verdictOn(attributes));
      // A signal interrupts the verifier with EAGAIN.
      if (code !== 'EAGAIN') throw error;
    }
  }
}
