// Signs that a file's processes may die of a changed return address.
import { UserModule } from '../../resolve/user/module';

const THROWING = ['__cxa_throw', '_Unwind_RaiseException', '__gxx_personality_v0', 'rust_eh_personality'];
/** The C library's, Boost's, libco's and QEMU's. A signal's own stack may lie above the thread's. */
const SWITCHING = ['swapcontext', 'setcontext', 'sigaltstack', 'jump_fcontext', 'co_switch', 'qemu_coroutine_switch'];

/** What the file does, and what the kernel's return trampoline makes of that. */
export function stackTricksOf(module: UserModule): string[] {
  const { strings } = module.dynamic();
  const isNamed = (name: string): boolean => strings.includes(`${name}\0`) || module.symbols.exactly(name).length > 0;
  const throws = module.file.section('.gcc_except_table') !== undefined || THROWING.some(isNamed);
  const switcher = SWITCHING.find(isNamed);
  return [
    ...(throws ? ['uses exceptions, and one that passes through a probed function ends the process'] : []),
    ...(switcher
      ? [`may switch stacks (${switcher}), and a switch within a probed function can kill the process`]
      : []),
  ];
}
