// A small file can claim many elements, or name one long string many times. Reading and writing count both alike.
import { demand } from '../program/malformed';

const MAX_ELEMENTS = 1 << 21;
const MAX_TEXT_CHARACTERS = 1 << 26;

export class Budget {
  private elements = 0;
  private characters = 0;

  spendElements(count: number): void {
    demand((this.elements += count) <= MAX_ELEMENTS, `its lists have more than ${MAX_ELEMENTS} elements, the limit`);
  }

  spendText(text: string): string {
    demand(
      (this.characters += text.length) <= MAX_TEXT_CHARACTERS,
      `its texts have more than ${MAX_TEXT_CHARACTERS} characters where they are used, the limit`,
    );
    return text;
  }
}
