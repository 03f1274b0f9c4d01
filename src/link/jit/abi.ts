// What compiled handlers and the agent agree on. scripts/write-jit-abi.js writes native/vm/jit_abi.h from these lists.

/** Where `jit::State` is in a thread's block, which starts with the target's registers. */
export const STATE_AT = 232;

/** The words of `jit::State`. */
export const STATE_FIELDS = [
  'counters',
  'ownSums',
  'writer',
  'pid',
  'tid',
  'sharedMemory',
  'bias',
  'helpers',
  'run',
  'log',
  'logEnd',
  'saved',
  'major',
  'minor',
  'facility',
  'resumePoint',
  'resumeValues',
  // For each memory of the microcode, by the top bits of an address: what to add to it, and its highest valid value.
  'workBase',
  'areaBase',
  'shardBase',
  'workLimit',
  'areaLimit',
  'shardLimit',
] as const;
export type StateField = (typeof STATE_FIELDS)[number];

/** The agent's functions that compiled code calls: see native/agent/jit_helpers.cc. */
export const HELPERS = [
  'load',
  'write',
  'read',
  'readString',
  'time',
  'fact',
  'name',
  'stack',
  'frame',
  'copy',
  'compare',
  'hash',
  'measure',
  'lock',
  'logItem',
  'logMemory',
  'sse',
  'constant',
  'symbol',
] as const;
export type Helper = (typeof HELPERS)[number];

/** How compiled code ends. After `resume` the interpreter finishes the hit; after `giveUp` nothing has happened yet. */
export const ENDINGS = ['giveUp', 'exit', 'remove', 'abort', 'overrun', 'missed', 'resume'] as const;
export type Ending = (typeof ENDINGS)[number];

/** The machine's state other than the stack and the microcode's registers. */
export const SPECIALS = [
  'steps',
  'jumps',
  'logEnd',
  'previousLogEnd',
  'faultCode',
  'faultParm1',
  'faultParm2',
  'lastHandlerPlusOne',
] as const;

export function stateOffset(field: StateField): number {
  return STATE_AT + 8 * STATE_FIELDS.indexOf(field);
}

/** Offsets in what native/agent/entry.cc leaves for a light handler. */
export const LightAbi = { entryInBlock: 216, raxInEntry: 8, stackAboveEntry: 24 + 128, biasInInstruction: 8 } as const;
