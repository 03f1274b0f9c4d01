// Reads the running kernel's memory with a tiny eBPF program that is run by BPF_PROG_TEST_RUN and attached to nothing.
// Unlike /proc/kcore, this is there wherever probes are: in small kernels and in containers too.
import { lazy } from '../base/collections';
import { closingOnError } from '../base/descriptors';
import { BpfCommand, MapType, bpf, createMap, nameMembers, structOf } from './bpf';
import { cString, syscall } from './native';

const CHUNK = 4096;
const RAW_TRACEPOINT = 17;
const PROBE_READ_KERNEL = 113;
const MAP_VALUE = 2;

/** `return bpf_probe_read_kernel(buffer, min(arguments[1], CHUNK), arguments[0])` */
function readerCode(buffer: number): Buffer {
  const rows = [
    // opcode, destination, source, offset, immediate
    [0x79, 3, 1, 0, 0],
    [0x79, 2, 1, 8, 0],
    [0xb5, 2, 0, 1, CHUNK],
    [0xb7, 2, 0, 0, CHUNK],
    [0x18, 1, MAP_VALUE, 0, buffer],
    [0x00, 0, 0, 0, 0],
    [0x85, 0, 0, 0, PROBE_READ_KERNEL],
    [0x95, 0, 0, 0, 0],
  ];
  const words = rows.flatMap(([opcode, to, from, offset, value]) => [
    opcode | (to << 8) | (from << 12) | (offset << 16),
    value,
  ]);
  return Buffer.from(Uint32Array.from(words).buffer);
}

const reader = lazy(() => {
  const buffer = createMap({ name: 'dprobes_read', type: MapType.Array, keySize: 4, valueSize: CHUNK, entries: 1 });
  return closingOnError(buffer, () => {
    const code = readerCode(buffer);
    const members = { 0: RAW_TRACEPOINT, 4: code.length / 8, 8: code, 16: cString('GPL') };
    return { buffer, program: bpf(BpfCommand.ProgramLoad, { ...members, ...nameMembers(48, 'dprobes_read') }) };
  });
});

const chunk = Buffer.allocUnsafeSlow(CHUNK);

/** Reads up to 4 KiB into `chunk`, or zeros if they are not all mapped. Says whether they are. */
function readChunk(address: bigint, length: number): boolean {
  const { buffer, program } = reader();
  const request = BigUint64Array.of(address, BigInt(length));
  const run = structOf(80, { 0: program, 40: request.byteLength, 48: request });
  syscall('bpf', BpfCommand.TestRun, run, run.length);
  bpf(BpfCommand.MapLookup, { 0: buffer, 8: Uint32Array.of(0), 16: chunk });
  return run.readInt32LE(4) === 0;
}

/** A piece of 4 KiB that is not wholly mapped reads as zeros. Throws a SystemError if eBPF is denied. */
export function readKernelMemory(address: bigint, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  for (let done = 0; done < length; done += CHUNK) {
    readChunk(address + BigInt(done), length - done);
    chunk.copy(bytes, done);
  }
  return bytes;
}

/** As `readKernelMemory`, but gives only the bytes before the first page that is not mapped. */
export function readMappedKernelMemory(address: bigint, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  let done = 0;
  while (done < length) {
    const from = address + BigInt(done);
    const size = Math.min(length - done, CHUNK - Number(from % BigInt(CHUNK)));
    if (!readChunk(from, size)) break;
    done += chunk.copy(bytes, done, 0, size);
  }
  return bytes.subarray(0, done);
}
