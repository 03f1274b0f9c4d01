// The formats of an answer.
import { Answer, TimedEvent } from '../answer';

export interface Format {
  /** The output, in pieces, so that millions of events need not be in memory at once. */
  render(answer: Answer): Iterable<string | Uint8Array>;
  /** Only in a format that shows each event as it comes. `render` then gets an answer without those events. */
  liveLine?(event: TimedEvent): string;
}

export const FORMATS = {
  text: async (): Promise<Format> => (await import('./text.js')).TEXT,
  json: async (): Promise<Format> => (await import('./json.js')).JSON_OBJECT,
  folded: async (): Promise<Format> => (await import('./folded.js')).FOLDED,
  pprof: async (): Promise<Format> => (await import('./pprof.js')).PPROF,
  chrome: async (): Promise<Format> => (await import('./chrome.js')).CHROME,
  html: async (): Promise<Format> => (await import('./html/page.js')).HTML,
} as const;

export type FormatName = keyof typeof FORMATS;
