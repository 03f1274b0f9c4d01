// `func@plt` and `func@plt%return`: a file's own calls of a function, at its stub in the procedure linkage table.
import { globMatcher, isGlob } from '../../../support/base/glob';
import { didYouMean } from '../../../support/base/nearest';
import { demangle, spellings } from '../../../binary/elf/demangle';
import { Location } from '../../../model/program/location';
import { BindError } from '../problem';
import { FindContext, FoundPlace, refusedPlace } from './finder';
import { instructionPlace } from './instruction';
import { UserModule } from './module';
import { returnPlace } from './return';

export const PLT_SUFFIX = '@plt';

/** A return probe on one of these would count every call as missed. */
const NEVER_RETURN = new Set(
  `exit _exit _Exit quick_exit abort err errx verr verrx pthread_exit thrd_exit longjmp _longjmp siglongjmp __longjmp_chk
  __assert_fail __stack_chk_fail __libc_start_main __cxa_throw __cxa_rethrow _Unwind_Resume`.split(/\s+/),
);

export interface Stub {
  readonly name: string;
  readonly address: bigint;
}

/** A C++ function may be named as in its source, or by its symbol. Throws a BindError if nothing matches. */
export function stubsMatching(module: UserModule, pattern: string): Stub[] {
  const stubs = [...module.stubs()].map(([address, name]) => ({ name, address }));
  const matches = globMatcher(pattern);
  const found = stubs.filter(({ name }) => matches(name) || spellings(demangle(name) ?? name).some(matches));
  if (found.length > 0) return found;
  const isImported = module.symbols.imports.some(({ name }) => matches(name));
  throw new BindError(
    `${module.file.path} has no PLT entry for "${pattern}"`,
    isImported
      ? 'it calls that without one, as -fno-plt makes it; probe the function in its library'
      : didYouMean(pattern, module.stubs().values()),
  );
}

export function stubPlace(context: FindContext, { name, address }: Stub, isReturn: boolean): FoundPlace {
  const text = `${name}${PLT_SUFFIX}${isReturn ? '%return' : ''}`;
  if (!isReturn) return instructionPlace(context.module, text, address);
  if (NEVER_RETURN.has(name)) return refusedPlace(text, address, 'EXCLUDED REGION', 'the function never returns');
  return returnPlace(context, text, address);
}

/** Undefined if the location does not name stubs. */
export function findStubs(location: Location, context: FindContext): FoundPlace[] | undefined {
  const isReturn = location.kind === 'return';
  const isEntry = location.kind === 'instruction' && location.address.offset === 0n;
  const name = isReturn ? location.func : isEntry ? location.address.symbol : undefined;
  if (!name?.endsWith(PLT_SUFFIX)) return undefined;
  const pattern = name.slice(0, -PLT_SUFFIX.length);
  const stubs = stubsMatching(context.module, pattern);
  return stubs.map((stub) => ({ byWildcard: isGlob(pattern), ...stubPlace(context, stub, isReturn) }));
}
