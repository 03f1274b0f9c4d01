// The names of C++ and Rust symbols, as their source spells them.
import { lazy } from '../../support/base/collections';
import { loadAddon } from '../../support/system/native';
import { demangleRust } from './rust-names';

const addon = lazy(() => loadAddon('demangle') as { demangle(name: string): string | undefined });

/** Undefined for a name that is not mangled. A suffix that the compiler added, such as `.cold`, stays at the end. */
export function demangle(name: string): string | undefined {
  if (!/^_[ZR]/.test(name)) return undefined;
  const rust = demangleRust(name);
  if (rust !== undefined || name.startsWith('_R')) return rust;
  const dot = name.includes('.') ? name.indexOf('.') : name.length;
  return addon().demangle(name.slice(0, dot))?.concat(name.slice(dot));
}

/** The index of the bracket that opens the one at `close`, or -1. */
function opening(text: string, close: number, brackets: '()' | '<>'): number {
  let depth = 0;
  for (let at = close; at >= 0; at--) {
    if (text[at] === brackets[1]) depth++;
    else if (text[at] === brackets[0] && --depth === 0) return at;
  }
  return -1;
}

/** A function template's name starts with its result type. */
function withoutResult(name: string): string {
  const operator = name.search(/\boperator\b/);
  let depth = 0;
  for (let at = (operator < 0 ? name.length : operator) - 1; at >= 0; at--) {
    if ('>)}'.includes(name[at])) depth++;
    else if ('<({'.includes(name[at])) depth--;
    else if (name[at] === ' ' && depth === 0) return name.slice(at + 1);
  }
  return name;
}

function withoutArguments(name: string): string {
  const open = name.endsWith('>') && !/operator(<=|-|>)?>$/.test(name) ? opening(name, name.length - 1, '<>') : -1;
  return open > 0 ? name.slice(0, open).replace(/(::| )$/, '') : name;
}

/** `name` has no result type, `rest` is the parameters and qualifiers, and `suffix` what the compiler added. */
function partsOf(demangled: string): { name: string; rest: string; suffix: string } {
  const plain = demangled.replace(/\[abi:\w+\]|\(anonymous namespace\)::/g, '');
  const [, signature, qualifiers, suffix] = /^(.*?)((?: const| volatile| &&?)*)((?:\.[\w.]+)?)$/s.exec(plain) ?? [];
  const open = signature.endsWith(')') ? opening(signature, signature.length - 1, '()') : -1;
  const head = open > 0 ? signature.slice(0, open) : signature;
  const name = open > 0 && head.endsWith('>') && !/^[\w -]+ to /.test(head) ? withoutResult(head) : head;
  return { name, rest: signature.slice(head.length) + qualifiers, suffix };
}

/** A symbol's name as a listing shows it: demangled, with no result type or parameters. */
export function readableName(symbol: string): string {
  const demangled = demangle(symbol);
  if (demangled === undefined) return symbol;
  const { name, suffix } = partsOf(demangled);
  return name + suffix;
}

/**
 * The ways to write a demangled name, from the fullest to the shortest: as it is, then without the result type, the
 * parameters and the template arguments. `ns::f` is thus every overload and instance.
 */
export function spellings(demangled: string): string[] {
  if (/^\w+$/.test(demangled)) return [demangled];
  // The parentheses of a Go method hold its receiver, and no parameters.
  if (/\.\(\*.+\)\./.test(demangled)) return [demangled];
  const { name, rest, suffix } = partsOf(demangled);
  const short = [name + rest, name, withoutArguments(name)];
  // Rust's `<Type>::method` is `Type::method` in source.
  const method = /^<([\w:]+)(?:<.*>)?>(::\w+)/.exec(name);
  if (method && method[0] === withoutArguments(name)) short.push(method[1] + method[2]);
  return [...new Set([demangled, ...short.map((each) => each + suffix)])];
}
