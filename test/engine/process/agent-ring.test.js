// The reader of the agents' ring, given what dead, slow and faulty writers leave in it.
const { expect } = require('chai');
const { AgentRing, startTickClock } = require('../../../dist/engine/process/agent-ring');
const { SharedMemory, SharedAt } = require('../../../dist/engine/process/shared-memory');
const { HEADER_SIZE, Header, LogRecord } = require('../../../dist/output/record/record');

const PLAN = { code: [], places: [{}, {}], settings: { ring: 0, logMax: 64, exLogMax: 64 } };
const ENTRY = 8 + HEADER_SIZE;

describe("the agents' ring", () => {
  let shared, ring, bytes;
  beforeEach(() => {
    shared = new SharedMemory([PLAN]);
    ring = new AgentRing(shared, [PLAN], () => 1);
    bytes = Buffer.from(shared.memory);
  });
  afterEach(() => shared.close());

  const setWord = (at, value) => bytes.writeBigUInt64LE(BigInt(value), at);

  function write(index, { minor = index, place = 0, kind = 0, unit = 0 } = {}) {
    const at = shared.ringAt + index * ENTRY;
    setWord(at, (0x64707273n << 32n) + BigInt((index * ENTRY) / 8));
    for (const [field, value] of Object.entries({ minor, place, kind, load: unit }))
      bytes[at + 8 + Header[field]] = value;
  }

  function minors() {
    const found = [];
    for (let batch; ring.tail < ring.head && (batch = ring.take(ring.head));) {
      for (const offset of batch.offsets) found.push(batch.buffer[offset + Header.minor]);
    }
    return found;
  }

  it('waits for a living writer, and passes over the entry of a dead one', () => {
    for (const index of [0, 2, 3]) write(index);
    setWord(SharedAt.head, 4 * ENTRY);
    setWord(SharedAt.writers, ENTRY + 1);
    expect(minors()).to.deep.equal([0]);
    setWord(SharedAt.writers, 0);
    expect(minors()).to.deep.equal([2, 3]);
  });

  it("drops records of no unit or place, and those that claim to hold a tracer's snapshot", () => {
    [{}, { unit: 1 }, { place: 2 }, { kind: 3 }, { place: 1 }].forEach((fields, index) => write(index, fields));
    setWord(SharedAt.head, 5 * ENTRY);
    expect(minors()).to.deep.equal([0, 4]);
  });

  it('makes whole records of short ones, whose times lie between the start and now whatever they claim', () => {
    const before = process.hrtime.bigint();
    const isTrusted = startTickClock();
    [0n, 2n ** 64n - 1n].forEach((ticks, index) => {
      const at = shared.ringAt + 40 * index;
      const words = [(0x64707274n << 32n) + BigInt(5 * index), ticks, 0x7000, 1n << 32n, (8n << 32n) + 7n];
      words.forEach((word, nth) => setWord(at + 8 * nth, word));
    });
    setWord(SharedAt.head, 80);
    const { buffer, offsets } = ring.take(ring.head);
    const records = Array.from(offsets, (offset) => new LogRecord(undefined, buffer, offset));
    expect(records).to.have.length(2);
    for (const { place, pid, tid, sp, length, time } of records) {
      expect([place, pid, tid, sp, length]).to.eql([1, 7, 8, 0x7000n, 0]);
      if (isTrusted) expect(Number(time - before)).to.be.within(0, Number(process.hrtime.bigint() - before));
    }
  });

  it('takes a head that is out of reach for the farthest that could be', () => {
    setWord(SharedAt.head, 2n ** 63n + 3n);
    expect(ring.head).to.equal(shared.ringSize);
  });
});
