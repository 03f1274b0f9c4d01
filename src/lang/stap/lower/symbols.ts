// The built-ins behind the library's functions that name addresses.
import { BuiltIn } from './scope';

export const SYMBOL_FUNCTIONS: readonly (readonly [string, BuiltIn])[] = [];
