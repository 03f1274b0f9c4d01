/** A label, procedure or histogram, as a regular expression with the flag `u`. */
export const NAME = String.raw`[\p{L}\p{M}\p{N}_.$]+`;

const WHOLE_NAME = new RegExp(`^${NAME}$`, 'u');

/** A name that ignores case, and whether an accent is a character of its own, as some systems save it. */
export function folded(name: string): string {
  return name.toLowerCase().normalize();
}

export function isName(text: string): boolean {
  return WHOLE_NAME.test(text);
}
