// What one hit costs the probed thread, in nanoseconds.
const { Opcode, costIn, countIn, expectExactly, summaryIn } = require('../workbench');
const { withEmptyProgram } = require('./empty-program');

const COUNT = ['inc lv, 0', 'abort'];
/** The argument counts calls from 0, so the test passes once. */
const TEST = ['push arg, 1', 'jnz other', 'inc lv, 0', 'other: abort'];
const LOG_32_BYTES = ['push arg, 4', 'push arg, 3', 'push arg, 2', 'push arg, 1', 'log 4'];

const trial = (label, measure) => ({ label, unit: 'ns', measure });

function bpftrace(site, calls, action, counted = calls) {
  return trial('bpftrace', (bench) => {
    const output = bench.bpftrace(`uprobe:${bench.hot}:${site} ${action}`, [bench.hot, site, calls]);
    expectExactly('the count', countIn(output), counted);
    return costIn(output, Opcode.Trap);
  });
}

function scoped(label, { options, opcode }, site, calls, handler, counted = calls) {
  return trial(label, (bench) => {
    const file = bench.probeFile(site, handler);
    const output = bench.dprobes(['--insert', file, ...options, '--json', '--', bench.hot, site, calls]);
    const { local, probes } = summaryIn(output);
    expectExactly('hits and the count', [probes[0].hits, local[0]], [calls, counted]);
    return costIn(output, opcode);
  });
}

function inserted(label, calls) {
  return trial(label, (bench) => {
    const measure = () => {
      const output = bench.run(bench.hot, ['emulated', calls]);
      expectExactly('the count', bench.query().local[0], calls);
      return costIn(output, Opcode.Trap);
    };
    return bench.whileInserted(bench.probeFile('emulated', COUNT), measure);
  });
}

const JUMP = { options: ['--engine', 'process'], opcode: Opcode.Jump };
const TRAP = { options: ['--engine', 'process', '--no-jump'], opcode: Opcode.Trap };
const KERNEL = { options: ['--engine', 'kernel'], opcode: Opcode.Trap };

const UPROBE_CALLS = 300_000;
const JUMP_CALLS = 3_000_000;
/** Few enough for the ring to hold every record. */
const LOGGED_CALLS = 100_000;

module.exports = {
  bpftraceCount: bpftrace('emulated', UPROBE_CALLS, '{ @n = count(); }'),
  bpftraceStepped: bpftrace('stepped', 20_000, '{ @n = count(); }'),
  bpftraceTest: bpftrace('emulated', UPROBE_CALLS, '/arg0 == 0/ { @n = count(); }', 1),
  bpftraceLog: trial('bpftrace', (bench) => {
    const calls = 30_000;
    const script = `uprobe:${bench.hot}:emulated { printf("%lx %lx %lx %lx\\n", arg0, arg1, arg2, arg3); }`;
    const output = bench.bpftrace(script, [bench.hot, 'emulated', calls], ['-q', '-o', 'log']);
    expectExactly('lines', bench.run('grep', ['-c', ' 1 2 3$', 'log']).trim(), calls);
    bench.takeLog();
    return costIn(output, Opcode.Trap);
  }),
  // The empty program can count nothing, so only its breakpoint is checked.
  emptyProgram: trial('an empty BPF program', (bench) =>
    withEmptyProgram(bench, 'emulated', () => costIn(bench.run(bench.hot, ['emulated', UPROBE_CALLS]), Opcode.Trap)),
  ),
  dprintf: trial("gdb's dprintf", (bench) => {
    const calls = 1500;
    const commands = ['dprintf *emulated,"hit\\n"', `run emulated ${calls}`].flatMap((command) => ['-ex', command]);
    const output = bench.run('gdb', ['-nx', '-batch', ...commands, bench.hot], { DEBUGINFOD_URLS: '' });
    expectExactly('lines', output.match(/^hit$/gm)?.length, calls);
    return costIn(output, Opcode.Trap);
  }),

  jumpCount: scoped('jump', JUMP, 'emulated', JUMP_CALLS, COUNT),
  jumpStepped: scoped('jump', JUMP, 'stepped', JUMP_CALLS, COUNT),
  jumpTest: scoped('jump', JUMP, 'emulated', JUMP_CALLS, TEST, 1),
  jumpLog: trial('jump', (bench) => {
    const line = ['--insert', bench.probeFile('emulated', LOG_32_BYTES), ...JUMP.options, '--json', '--log-to', 'log'];
    const output = bench.dprobes([...line, '--', bench.hot, 'emulated', LOGGED_CALLS]);
    expectExactly('records and the summary', bench.takeLog().lines, LOGGED_CALLS + 1);
    return costIn(output, Opcode.Jump);
  }),
  trapCount: scoped('int3', TRAP, 'emulated', 10_000, COUNT),
  scopedCount: scoped('scoped', KERNEL, 'emulated', UPROBE_CALLS, COUNT),
  insertedCount: inserted('inserted', UPROBE_CALLS),
};
