// Sees through return thunks and retpolines, in line or in functions of their own.
import { remembered } from '../../../support/base/collections';
import { Decoded } from '../../../arch/x86/decode';
import { MAX_THUNK_LENGTH, MAX_TRAP_LENGTH, Thunk, decodeThunk } from '../../../arch/x86/thunks';
import { UserModule } from './module';

/** With `thunk-extern` the program brings its own thunks, and only their names tell what they do. */
const RETURN_NAME = '__x86_return_thunk';
const JUMP_NAME = /^__(x86_(indirect|return)_thunk|llvm_retpoline)_[er]\w+$/;

const REGISTERS = 'ax bx cx dx si di bp'.split(' ').flatMap((name) => [`e${name}`, `r${name}`]);
const NUMBERED_REGISTERS = 'r8 r9 r10 r11 r12 r13 r14 r15'.split(' ');

const flows = new WeakMap<UserModule, Map<bigint, Thunk['flow'] | 'none'>>();

function thunkAt({ file }: UserModule, address: bigint): Thunk | undefined {
  return decodeThunk(file.bytesAt(address, MAX_THUNK_LENGTH), file.wordBits);
}

export function namedRetpolines({ symbols }: UserModule): bigint[] {
  const named = [...REGISTERS, ...NUMBERED_REGISTERS].flatMap((name) =>
    symbols.exactly(`__x86_indirect_thunk_${name}`),
  );
  return named.map(({ address }) => address);
}

/** The thunk whose first instruction this is. */
export function thunkStartedBy(module: UserModule, { flow, address, length, target }: Decoded): Thunk | undefined {
  if (flow !== 'call' || target === undefined) return undefined;
  const skipped = Number(target - address) - length;
  return skipped > 0 && skipped <= MAX_TRAP_LENGTH ? thunkAt(module, address) : undefined;
}

/** What a jump to this address amounts to, if a thunk is there. */
export function flowOfThunkAt(module: UserModule, address: bigint): Thunk['flow'] | undefined {
  const known = remembered(flows, module, () => new Map<bigint, Thunk['flow'] | 'none'>());
  const flow = remembered(known, address, () => {
    const names = module.symbols.at(address).map(({ name }) => name);
    if (names.includes(RETURN_NAME)) return 'return';
    if (names.some((name) => JUMP_NAME.test(name))) return 'indirectJump';
    return thunkAt(module, module.pastEndBranch(address))?.flow ?? 'none';
  });
  return flow === 'none' ? undefined : flow;
}
