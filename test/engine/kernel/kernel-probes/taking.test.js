const { expect } = require('chai');
const { Counter } = require('../../../../dist/engine/kernel/ebpf/layout');
const { statusInMemory } = require('../../../../dist/engine/kernel/status');

describe('a reader of the ring that is killed as it takes a batch', () => {
  const [BEFORE, AFTER] = [0n, 640n];
  const RECORDS = [3, 7];
  const stepsOf = (status, ring) => [
    ...RECORDS.map((count, place) => () => status.beginTaking(place, count, BEFORE)),
    () => (ring.position = AFTER),
    ...RECORDS.map((_, place) => () => status.endTaking(place, AFTER)),
  ];

  it('leaves each record to be counted once, as delivered if the ring still has it and else as dropped', () => {
    for (let done = 0; done <= 5; done++) {
      const [status, ring] = [statusInMemory(RECORDS.length), { position: BEFORE }];
      for (const step of stepsOf(status, ring).slice(0, done)) step();
      status.writeOffUnsettled(ring.position);
      const isInRing = ring.position === BEFORE;
      if (isInRing) {
        for (const step of stepsOf(status, ring)) step();
        RECORDS.forEach((count, place) => status.count(place, Counter.delivered, count));
        status.writeOffUnsettled(ring.position);
      }
      for (const [place, count] of RECORDS.entries()) {
        const expected = isInRing ? { records: count, dropped: 0 } : { records: 0, dropped: count };
        expect(status.report(place).counters, `after step ${done}`).to.include(expected);
      }
      status.close();
    }
  });
});
