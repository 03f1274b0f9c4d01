// The notes that <sys/sdt.h> leaves for each statically defined probe.
import { Cursor } from './cursor';
import { ElfFile } from './file';
import { readNotes } from './notes';

export interface UsdtProbe {
  readonly provider: string;
  readonly name: string;
  readonly address: bigint;
  readonly semaphore?: bigint;
  /** Each is a size, `@` and an operand in AT&T or Intel syntax. */
  readonly arguments: readonly string[];
}

const PROBE_NOTE = 3;
const WORD_ENCODING = 0;

/** Intel syntax has spaces within an operand. The first version of the notes had no sizes. */
function splitArguments(text: string): string[] {
  const separator = /^-?\d+f?@/.test(text) ? / (?=-?\d+f?@)/ : ' ';
  return text.replace(/ +/g, ' ').replaceAll(', ', ',').trim().split(separator).filter(Boolean);
}

export function readUsdtProbes(file: ElfFile): UsdtProbe[] {
  const base = file.section('.stapsdt.base')?.address;
  const notes = readNotes(file).filter(({ owner, type }) => owner === 'stapsdt' && type === PROBE_NOTE);
  const probes = file.parsing('USDT notes', () =>
    notes.map(({ data }): UsdtProbe | undefined => {
      const cursor = new Cursor(data, 0n, file.wordBits);
      const [address, notedBase, semaphore] = Array.from({ length: 3 }, () => cursor.encoded(WORD_ENCODING));
      const [provider, name, operands] = Array.from({ length: 3 }, () => cursor.text());
      // The linker dropped its function.
      if (address === 0n) return undefined;
      // Tools that move a linked file do not update notes.
      const shift = (base ?? notedBase) - notedBase;
      return {
        provider,
        name,
        address: address + shift,
        semaphore: semaphore === 0n ? undefined : semaphore + shift,
        arguments: splitArguments(operands),
      };
    }),
  );
  return probes.filter((probe) => probe !== undefined);
}
