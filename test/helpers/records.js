// Records made by hand, and sinks that keep account of them.
const { buildRecord } = require('../../dist/output/record/build');
const { LentRecords } = require('../../dist/output/record/lent');
const { LogReader } = require('../../dist/output/record/read-log');
const { HEADER_SIZE, Header, LogRecord } = require('../../dist/output/record/record');
const { openSink } = require('../../dist/output/sinks/open');

/** A value for every field of a record's header. */
const FULL = {
  pid: 412,
  uid: 0,
  cs: 0x33,
  ip: 0x401126n,
  ss: 0x2b,
  sp: 0x7ffc1b2f0e48n,
  time: 0xa1c5d2e9f40n,
  name: Buffer.from('app'),
};

/** A record whose format shows just the values given. */
function record(values = {}, format = {}) {
  const defaults = { major: 1, minor: 2, cpu: 0, wordBits: 64, data: Buffer.alloc(0) };
  const { origin, buffer, logged } = buildRecord({ ...defaults, ...values }, false);
  return new LogRecord({ ...origin, module: '/opt/app', format: { ...origin.format, ...format } }, buffer, 0, logged);
}

const word = (value) => Buffer.from(BigUint64Array.of(BigInt(value)).buffer);

const range = (count, first = 0) => Array.from({ length: count }, (_, index) => first + index);

/** Records that hold the words `first`, `first + 1`, … */
function numbered(count, { first = 0, values = {}, format = {} } = {}) {
  const model = record({ ...values, data: word(0) }, format);
  const size = model.buffer.length;
  const buffer = Buffer.alloc(size * count, model.buffer);
  return range(count).map((index) => {
    buffer.writeUInt32LE(first + index, (index + 1) * size - 8);
    return new LogRecord(model.origin, buffer, index * size);
  });
}

/** The records as an engine hands them over, with `gap` bytes between them. */
function lent(records, gap = 8) {
  const offsets = [];
  const pieces = records.flatMap(({ buffer, offset, length }) => [
    Buffer.alloc(gap),
    Buffer.from(buffer.subarray(offset, offset + HEADER_SIZE + length)),
  ]);
  const origins = [...new Set(records.map(({ origin }) => origin))];
  let at = 0;
  records.forEach(({ origin, length }, index) => {
    pieces[2 * index + 1].writeUInt32LE(origins.indexOf(origin), Header.place);
    offsets.push(at + gap);
    at += gap + HEADER_SIZE + length;
  });
  return new LentRecords(Buffer.concat(pieces), offsets, (_, place) => origins[place]);
}

const numberOf = ({ data }) => data.readUInt32LE(0);

/** A sink with the counts `delivered` and `lost`, its `reports`, and `send`, which writes and flushes. */
function accountedSink(target, path, maxSize) {
  const reports = [];
  const sink = openSink(
    { target, path, maxSize },
    (_, delivered, count) => (sink[delivered ? 'delivered' : 'lost'] += count),
    (message) => reports.push(message),
  );
  const send = (records) => {
    sink.write(records);
    return sink.flush();
  };
  return Object.assign(sink, { delivered: 0, lost: 0, reports, send });
}

/** What `--decode` finds in a log that comes in pieces of this size. */
function readLog(log, pieceSize = 1 << 16) {
  const bytes = Buffer.from(log);
  const found = { records: [], skipped: [] };
  const reader = new LogReader({
    record: (values) => found.records.push(values),
    skipped: (message) => found.skipped.push(message),
  });
  for (let at = 0; at < bytes.length; at += pieceSize) reader.push(bytes.subarray(at, at + pieceSize));
  reader.end();
  return found;
}

const LONGEST_WAIT_MS = 60_000;

/** Polls for a condition that no event announces. */
async function until(condition) {
  const deadline = Date.now() + LONGEST_WAIT_MS;
  while (!condition()) {
    if (Date.now() > deadline) throw new Error(`never came true: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
}

module.exports = { FULL, record, word, range, numbered, lent, numberOf, accountedSink, readLog, until };
