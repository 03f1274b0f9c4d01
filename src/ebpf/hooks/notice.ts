import { HEADER_SIZE } from '../../record/record';
import { Assembly, Helper, R0, R1, at } from '../asm/assembly';
import { Target } from '../machine';

export const NOTICE = R1;

/** Sends a record that is all header, and for no sink. `fill` finds it zeroed at NOTICE, and must call nothing. */
export function sendNotice(asm: Assembly, { maps }: Target, fill: () => void, ringIsFull?: () => void): void {
  const send = (): void => {
    asm.move(NOTICE, R0);
    for (let offset = 0; offset < HEADER_SIZE; offset += 8) asm.store(at(NOTICE, offset), 0);
    fill();
    asm.call(Helper.ringSubmit, NOTICE, 0);
  };
  asm.call(Helper.ringReserve, { map: maps.ring }, HEADER_SIZE, 0);
  asm.when(R0, '!=', 0, send, ringIsFull);
}
