/** A label, procedure or histogram, as a regular expression with the flag `u`. */
export const NAME = String.raw`[\p{L}\p{N}_.$]+`;

const WHOLE_NAME = new RegExp(`^${NAME}$`, 'u');

export function isName(text: string): boolean {
  return WHOLE_NAME.test(text);
}
