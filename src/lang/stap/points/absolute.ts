// From an address in the memory of a process to a file and its link-time address there.
import { PAGE_SIZE, hex } from '../../../support/base/words';
import { loadedFilesOf, reach } from '../../../support/system/process-files';
import { FileType, tryElf } from '../../../binary/elf/file';
import { FileSearch } from '../../../link/resolve/interface';
import { BindError } from '../../../link/resolve/problem';
import { locateUserModule } from '../../../link/resolve/user/locate';

interface LinkedAddress {
  readonly name: string;
  readonly address: bigint;
}

const outsideFiles = (address: bigint, whose: string): BindError =>
  new BindError(
    `${hex(address)} is not in the code or static data of ${whose}`,
    'the heap and stacks cannot be probed',
  );

export function addressInProcess(pid: number, address: bigint): LinkedAddress {
  for (const loaded of loadedFilesOf(pid)) {
    const name = reach(loaded)?.path;
    if (name === undefined) continue;
    const linked = tryElf(name, (file) => {
      const lowest = file.loadable[0].address & -BigInt(PAGE_SIZE);
      const inFile = address - loaded.mappings[0].start + lowest;
      return file.segmentAt(inFile) && inFile;
    });
    if (linked !== undefined) return { name, address: linked };
  }
  throw outsideFiles(address, `a file of process ${pid}`);
}

/** With no process to look at, only a program that is linked for one address will do. */
export function fixedAddress(program: string | undefined, address: bigint, search: FileSearch): LinkedAddress {
  if (program === undefined) throw new BindError('no file matches');
  const { name, path } = locateUserModule(program, search);
  const file =
    path === undefined ? undefined : tryElf(path, (elf) => ({ type: elf.type, segment: elf.segmentAt(address) }));
  if (!file) throw new BindError(`there is no file ${name}`);
  if (file.type !== FileType.Executable) {
    throw new BindError(
      `${name} is loaded at another address in each run`,
      'name a symbol, or a running process by its id',
    );
  }
  if (!file.segment) throw outsideFiles(address, name);
  return { name, address };
}
