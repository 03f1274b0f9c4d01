// The cost of typical handlers (bench/scripts), in nanoseconds for each call that requests.c makes.
const { elementsOf, sum } = require('../printed');
const { Opcode, expectExactly, scriptNamed } = require('../workbench');

const MILLISECONDS = 250;
const NAMES = ['delete', 'expire', 'get', 'hash-get-all', 'increment', 'list-range', 'ping', 'set'];

function expectEachName(map, output, calls) {
  const found = elementsOf(map, output).map(({ key, count }) => `${key}=${count}`);
  const wanted = NAMES.map((name) => `${name}=${calls / NAMES.length}`);
  expectExactly(`the counts in ${map}`, found.sort(), wanted);
}

/** bpftrace names no frame once the program has ended, so the top three addresses tell the two routes apart. */
function expectWholeStacks(output, calls) {
  const stacks = elementsOf('n', output).map(({ key, count }) => ({ frames: key.trim().split('\n'), count }));
  const depth = Math.min(...stacks.map(({ frames }) => frames.length));
  if (depth < 6) throw new Error(`a stack has only ${depth} frames`);
  if (output.includes('cut short')) throw new Error('a stack is cut short');
  const routeOf = ({ frames }) => frames.slice(0, 3).join();
  const callsBy = (route) => sum(stacks.filter((stack) => routeOf(stack) === route).map(({ count }) => count));
  expectExactly('the calls by each route', [...new Set(stacks.map(routeOf))].map(callsBy), [calls / 2, calls / 2]);
}

/** For each script, the work of requests.c that it probes, and the check of what it prints. */
const SCRIPTS = {
  count: {
    work: 'serve',
    check: (output, calls) => expectExactly('the count', elementsOf('n', output)[0]?.count, calls),
  },
  fields: {
    work: 'serve',
    check(output, calls) {
      expectEachName('n', output, calls);
      const wanted = NAMES.map(() => calls / NAMES.length);
      expectExactly('the histogram', elementsOf('sizes', output)[0]?.buckets, wanted);
    },
  },
  latency: { work: 'serve', check: (output, calls) => expectEachName('times', output, calls) },
  stacks: { work: 'deep', check: expectWholeStacks },
  'cut-stacks': {
    work: 'deep',
    check: (output, calls) => expectExactly('the calls', sum(elementsOf('n', output).map(({ count }) => count)), calls),
  },
  cold: { work: 'syscalls', check: (output, calls) => expectEachName('n', output, calls) },
};

function readRequests(output) {
  const [, cost, calls, firstByte] = /ns=([\d.]+) calls=(\d+) first=(\w+)/.exec(output);
  return { cost: Number(cost), calls: Number(calls), firstByte };
}

/** Builds requests.c, and checks that the probed function starts with a push, which is a uprobe's best case. */
function requests(bench, name = 'requests', flags = []) {
  const options = ['-g', '-pthread', '-fcf-protection=none', ...flags];
  const program = bench.program(name, () => require.resolve('../requests.c'), options);
  const { firstByte } = readRequests(bench.run(program, ['serve', 0]));
  if (!/^5[0-7]$/.test(firstByte)) throw new Error(`serve() starts with the byte ${firstByte}, and not with a push`);
  return `./${name}`;
}

/** `run` gives the output of the program and of the script. */
function trial(label, script, { threads = 1, opcode }, run) {
  const { work, check } = SCRIPTS[script];
  const measure = (bench) => {
    const output = run(bench, [work, MILLISECONDS, threads]);
    const { cost, calls, firstByte } = readRequests(output);
    expectExactly('the first byte of the probed function', firstByte, opcode);
    check(output, calls);
    return cost;
  };
  return { label, unit: 'ns', measure };
}

const stapArguments = (bench, script, args) => [
  '-c',
  [requests(bench), ...args].join(' '),
  scriptNamed(`${script}.stp`),
];

const asUser = (script, threads = 1) =>
  trial(threads === 1 ? 'one thread' : `${threads} threads`, script, { threads, opcode: Opcode.Jump }, (bench, args) =>
    bench.run(...bench.stapAsUser(stapArguments(bench, script, args))),
  );

const inKernel = (script, ...options) =>
  trial('kernel engine', script, { opcode: Opcode.Trap }, (bench, args) =>
    bench.stap(['--engine', 'kernel', ...options, ...stapArguments(bench, script, args)]),
  );

const bpftrace = (script, ...build) =>
  trial('bpftrace', script, { opcode: Opcode.Trap }, (bench, args) =>
    bench.run(...bench.bpftraceLine([scriptNamed(`${script}.bt`)], [requests(bench, ...build), ...args])),
  );

const contenders = (script) => ({
  user: asUser(script),
  twoThreads: asUser(script, 2),
  kernel: inKernel(script),
  bpftrace: bpftrace(script),
});

module.exports = {
  requests,
  readRequests,
  checkFields: SCRIPTS.fields.check,
  count: contenders('count'),
  fields: contenders('fields'),
  latency: { ...contenders('latency'), fastReturns: inKernel('latency', '--fast-returns') },
  // bpftrace finds no caller without frame pointers, so for whole stacks only its copy of the program has them.
  stacks: {
    user: asUser('stacks'),
    kernel: inKernel('stacks'),
    bpftrace: bpftrace('stacks', 'requests-fp', ['-fno-omit-frame-pointer']),
    bpftraceCutShort: bpftrace('cut-stacks'),
  },
  syscalls: {
    user: asUser('cold'),
    unprobed: {
      label: 'unprobed',
      unit: 'ns',
      measure: (bench) => readRequests(bench.run(requests(bench), ['syscalls', MILLISECONDS])).cost,
    },
  },
};
