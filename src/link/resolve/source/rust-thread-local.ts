// Rust's `thread_local!` declares a constant, and keeps the value in a static inside a function of that constant.
import { Attribute } from '../../../binary/dwarf/constants';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { Die } from '../../../binary/dwarf/die';
import { demangle } from '../../../binary/elf/demangle';

/** What the versions of the standard library call that static. */
const INNER_NAMES = ['__RUST_STD_INTERNAL_VAL', 'VAL', '__KEY'];

/** The statics behind each `thread_local!` of this name, which may start with its modules. */
export function rustThreadLocals(info: DebugInfo, name: string): Die[] {
  return INNER_NAMES.flatMap((inner) => info.globalsNamed(inner)).filter((die) => {
    const path = `::${demangle(die.text(Attribute.linkageName) ?? '') ?? ''}`;
    return path.includes(`::${name}::{`) || path.includes(`::${name}::__getit::`);
  });
}
