// Parts of the resolver that most runs never need, and so should not wait for.
/* eslint-disable @typescript-eslint/no-require-imports -- import() would make every caller asynchronous */

export function kernelResolver(): typeof import('./kernel/entry') {
  return require('./kernel/entry');
}
