// The operand of `perfcount`: an event's `type` in the low 8 bits, and its `config` above them.
import { PerfEvent } from './location';

export type CountedEvent = Pick<PerfEvent, 'type' | 'config'>;

const TYPE_BITS = 8n;

export function countedEvent(operand: bigint): CountedEvent {
  const word = BigInt.asUintN(64, operand);
  return { type: BigInt.asUintN(Number(TYPE_BITS), word), config: word >> TYPE_BITS };
}

/** Undefined if the event does not fit. */
export function counterOperand({ type, config }: CountedEvent): bigint | undefined {
  const operand = BigInt.asIntN(64, (config << TYPE_BITS) | type);
  const back = countedEvent(operand);
  return back.type === type && back.config === config ? operand : undefined;
}
