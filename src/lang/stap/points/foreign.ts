// `@var` of another module than the probed one. Its address counts from an anchor, which tapset/anchors.stp finds at the hit.
import fs from 'node:fs';
import path from 'node:path';
import { operation } from '../../../binary/ctypes/storage';
import { SegmentFlag } from '../../../binary/elf/file';
import { Address } from '../../../model/program/location';
import { addressIn } from '../../../link/resolve/kernel/data';
import { loadedModuleSymbols, visibleKernel } from '../../../link/resolve/kernel/running';
import { BindError } from '../../../link/resolve/problem';
import { addressFetch } from '../../../link/resolve/user/address';
import { Anchor, TargetCode, bytesOf } from '../../tree/ir';
import { Root } from './access';
import { ProbedModule } from './module';
import { ProbedProgram } from './program';

/** Where the ELF header has the offset of the section headers, which differs between almost any two files. */
const SECTIONS_AT = { 32: 0x20n, 64: 0x28n };

function fromAnchor(anchor: Anchor, distance: bigint): TargetCode {
  return [{ op: 'computed', number: 0, anchor }, operation('Push', BigInt.asIntN(64, distance)), operation('Add')];
}

function inKernel(address: Required<Address>): TargetCode {
  const image = visibleKernel();
  const namespace = addressIn(image, { symbol: 'init_pid_ns', offset: 0n });
  return fromAnchor({ func: '_initial_pid_namespace', args: [] }, addressIn(image, address) - namespace);
}

/** A module's parts lie elsewhere in every load, so the code holds only for the present one. */
function inKernelModule(name: string, { symbol, offset }: Required<Address>): TargetCode {
  const symbols = loadedModuleSymbols().filter(({ module }) => module === name);
  const [self, variable] = ['__this_module', symbol].map((wanted) => symbols.find((each) => each.name === wanted));
  if (!self?.address || !variable) {
    throw new BindError(
      `/proc/kallsyms has no address for "${symbol}" in the module ${name}`,
      'load the module and run as root, or read the variable in a probe of the module',
    );
  }
  const load = fs.statSync(`/sys/module/${name}`, { bigint: true }).ino;
  const anchor = { func: '_loaded_module', args: [BigInt.asIntN(64, self.address), load, name] };
  return fromAnchor(anchor, variable.address + offset - self.address);
}

function inProgram(
  { context, module: { name } }: ProbedProgram,
  address: Required<Address>,
  own?: ProbedModule,
): TargetCode {
  const { module } = context;
  const { stats, loadable, wordBits } = module.file;
  const { isLibrary } = module.dynamic();
  if (own?.module.type === 'user' && own.types.wordBits !== wordBits)
    throw new BindError(`${name} is ${wordBits}-bit, so no process has both it and the probed file`);
  // The search of a process's mappings starts from the end at which such a file lies.
  const code = loadable.filter(({ flags }) => flags & SegmentFlag.Execute).at(isLibrary ? -1 : 0);
  if (!code) throw new BindError(`${name} has no code, by which to find it in a process`);
  const origin = code.address - code.offset;
  const mark = SECTIONS_AT[wordBits];
  const markWord = BigInt(module.file.read(mark, 4).readUInt32LE());
  const identity = [stats.ino & 0xffffffffn, stats.size, loadable[0].address + mark - origin, markWord];
  const anchor = { func: '_file_origin', args: [...identity, BigInt(isLibrary), bytesOf(path.basename(name))] };
  const fetch = addressFetch(address, context);
  if (own && own.module.type !== 'user' && fetch.some(({ op }) => op === 'PushR'))
    throw new BindError('a thread-local variable can be read only in a probe of a program');
  return fetch.flatMap((step) => (step.op === 'PushAddress' ? fromAnchor(anchor, step.operand - origin) : [step]));
}

/** The global `root` of `holder`, as a probe of `own` reads it. */
export function foreignRoot(root: Root, holder: ProbedModule, own?: ProbedModule): Root {
  if (!root.address) return root;
  const { types } = holder;
  const codeFor = (address: Required<Address>): TargetCode => {
    if (holder instanceof ProbedProgram) return inProgram(holder, address, own);
    return holder.module.type === 'kernel' ? inKernel(address) : inKernelModule(types.name, address);
  };
  const address = root.address.flatMap((step) => (step.op === 'symbol' ? codeFor(step.address) : [step]));
  const isInKernel = holder.module.type !== 'user';
  return { ...root, isInKernel, address: [{ op: 'pin', build: types.build() }, ...address] };
}
