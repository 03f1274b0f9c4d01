// Runs plans in the C++ interpreter, against mock registers and memory.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { ImageWriter } = require('../../dist/engine/process/image');
const { programImage } = require('../../dist/engine/process/program-image');
const { THREAD_REGISTERS } = require('../../dist/arch/x86/registers');
const { readCounters, readVariables, COUNTER_WORDS, VARIABLES_WORDS } = require('../../dist/engine/process/counters');
const { compile } = require('./fixtures');

const VM = path.join(__dirname, '../../native/vm');
const AREA = path.join(VM, '../area');
const filesIn = (folder, extension) =>
  fs
    .readdirSync(folder)
    .filter((file) => file.endsWith(extension))
    .map((file) => path.join(folder, file));

/** Compiles the interpreter with further sources. */
const compileVm = (sources, flags, name) =>
  compile([...sources, ...filesIn(VM, '.cc')], ['-std=c++20', ...flags], { compiler: 'c++', name });

const bytesOf = (words) => Buffer.from(words.buffer, words.byteOffset, words.byteLength);

function writeCase(input, { plan, data, hits, memory = [], bias = 0n, pid = 0, tid = 0, uid = 0, cpu = 0, time = 0n }) {
  input
    .bytes(programImage(plan))
    .bytes(data?.bytes ?? Buffer.alloc(0))
    .list([pid, tid, uid, cpu, time, bias], (fact) => input.words(fact))
    .list(memory, ({ address, writable = false, bytes }) => input.words(address, writable).bytes(bytes))
    .list(hits, ({ site = 0, registers = {} }) => {
      const thread = new ImageWriter().words(...THREAD_REGISTERS.map((name) => registers[name] ?? 0n));
      input.words(site).bytes(thread.finish());
    });
}

function readResult(take, { plan, data }) {
  const records = [];
  while (take(1)[0] === 1n) {
    const [place, kind, major, minor, facility, length] = Array.from(take(6), Number);
    const words = take(Math.ceil(length / 8));
    records.push({ place, kind, major, minor, facility, data: bytesOf(words).subarray(0, length) });
  }
  const variables = readVariables(take(VARIABLES_WORDS), plan);
  const placeCounters = take(plan.places.length * COUNTER_WORDS);
  const places = plan.places.map((_, place) => {
    const { hits, aborts, overruns, faults, missed, retirement, lastFault } = readCounters(placeCounters, plan, place);
    return { hits, aborts, overruns, faults, missed, status: retirement ?? 'ACTIVE', ...(lastFault && { lastFault }) };
  });
  if (data) data.bytes.set(bytesOf(take(data.bytes.length / 8)));
  return { records, ...variables, places };
}

/**
 * Builds the runner, so call it while a suite is being defined. It gives a function from cases to results.
 * A case is `{ plan, hits: [{ site, registers }], memory: [{ address, bytes, writable }], bias, pid, tid, uid, cpu, time }`.
 * A plan with microcode needs `data`, a DataArea, which is left as the hits leave it.
 */
function nativeVm({ sanitize = false } = {}) {
  const flags = sanitize ? ['-O1', '-g', '-fsanitize=address,undefined', '-fno-sanitize-recover=all'] : ['-O1'];
  const runner = compileVm(['engine/process/vm/fixtures/runner.cc', ...filesIn(AREA, '.cc')], flags, 'runner');
  return (cases) => {
    const input = new ImageWriter();
    input.list(cases, (each) => writeCase(input, each));
    const output = execFileSync(runner, { input: input.finish(), maxBuffer: 1 << 30 });
    const words = new BigUint64Array(new Uint8Array(output).buffer);
    let next = 0;
    const take = (count) => words.subarray(next, (next += count));
    return cases.map((each) => readResult(take, each));
  };
}

module.exports = { nativeVm, compileVm };
