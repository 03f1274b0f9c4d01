import fs from 'node:fs';
import { isatty } from 'node:tty';

const QUIET_MS = 300;
const REDRAW_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

/** A line on a terminal's standard error, for work that turns out to be long. */
export class StatusLine {
  private shown = false;
  private nextDraw = performance.now() + QUIET_MS;

  protected get isDue(): boolean {
    return performance.now() >= this.nextDraw && isatty(2);
  }

  show(text: string): void {
    if (!this.isDue) return;
    this.nextDraw = performance.now() + REDRAW_MS;
    this.shown = true;
    fs.writeSync(2, `${CLEAR_LINE}dprobes: ${text}`);
  }

  end(): void {
    if (this.shown) fs.writeSync(2, CLEAR_LINE);
  }
}

export class Progress extends StatusLine {
  private done = 0;

  constructor(
    private readonly label: string,
    private readonly total: number,
  ) {
    super();
  }

  advance(steps: number): void {
    this.done = Math.min(this.done + steps, this.total);
    if (this.isDue) this.show(`${this.label} ${this.done} of ${this.total}`);
  }
}
