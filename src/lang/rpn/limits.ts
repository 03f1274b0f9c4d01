// Limits of the source text. dprobes.lang(8) states them.

/** A probe file with all that it includes; and its text after `-D` and `cpp`. */
export const MAX_SOURCE_BYTES = 16 << 20;
export const MAX_LINES = 1 << 20;
export const MAX_LINE_LENGTH = 1 << 20;
/** Characters of one statement, without its comments and indentation. */
export const MAX_STATEMENT_LENGTH = 8192;
/** Parentheses and unary operators in a constant expression; and accessors in a `$` expression. */
export const MAX_NESTING = 64;
/** The size of any value on the way to a constant expression's result. */
export const MAX_VALUE_BITS = 256n;
export const MAX_INCLUDED_FILES = 200;
export const MAX_CPP_SECONDS = 10;
export const MAX_CPP_MEMORY = 1 << 30;
export const MAX_ERRORS = 1000;
