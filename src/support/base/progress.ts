import fs from 'node:fs';
import { isatty } from 'node:tty';

const QUIET_MS = 300;
const REDRAW_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

/** A line on a terminal's standard error, for work that turns out to be long. */
export class Progress {
  private done = 0;
  private shown = false;
  private nextDraw = performance.now() + QUIET_MS;

  constructor(
    private readonly label: string,
    private readonly total: number,
  ) {}

  advance(steps: number): void {
    this.done = Math.min(this.done + steps, this.total);
    if (performance.now() < this.nextDraw || !isatty(2)) return;
    this.nextDraw = performance.now() + REDRAW_MS;
    this.shown = true;
    fs.writeSync(2, `${CLEAR_LINE}dprobes: ${this.label} ${this.done} of ${this.total}`);
  }

  end(): void {
    if (this.shown) fs.writeSync(2, CLEAR_LINE);
  }
}
