const { expect } = require('chai');
const { useOrdinaryUser, useRoot } = require('../../engine/process/user');
const { compile } = require('../../helpers/fixtures');
const { needing, redis, root } = require('../../helpers/needs');
const { INSTALLED } = require('../../product/servers/redis');
const { answerOnRedis } = require('./on-redis');
const { NO_LOSSES } = require('./support');

const heapProgram = (...others) =>
  compile(
    ['heap', ...others].map((name) => `cli/tools/fixtures/${name}.cc`),
    ['-O2', '-fno-builtin', '-w', '-pthread', '-Wl,-rpath,$ORIGIN'],
    { compiler: 'c++' },
  );

/** The blocks and bytes that each function of heap.cc leaves. */
const EACH_FUNCTION = {
  leak_malloc: [3, 303],
  leak_nothing: [1, 0],
  leak_calloc: [2, 77 + 7000],
  leak_realloc_null: [1, 13],
  leak_realloc: [1, 5000000],
  leak_reallocarray: [1, 45],
  leak_failed_realloc: [1, 17],
  leak_memalign: [1, 19],
  leak_aligned_alloc: [1, 32],
  leak_valloc: [1, 23],
  leak_pvalloc: [1, 29],
  leak_posix_memalign: [1, 31],
  leak_new: [1, 4],
  leak_new_array: [1, 37],
  leak_new_nothrow: [1, 41],
  leak_new_aligned: [1, 256],
};
const FORKED = { leak_before_fork: [1, 43], leak_in_child: [1, 47] };
const LATE = 'blocks that were allocated before the probes went in are not counted';

function byFunction({ rows }, pattern = /^(leak|clean)_/) {
  const sums = {};
  for (const { stack = [], count, bytes } of rows) {
    const name = stack.findLast((frame) => pattern.test(frame.name))?.name;
    if (name) sums[name] = [count + (sums[name]?.[0] ?? 0), bytes + (sums[name]?.[1] ?? 0)];
  }
  return sums;
}

function copyAllocators(sandbox, program) {
  for (const [file] of sandbox.run('ldd', [program]).stdout.matchAll(/\/\S*\/lib(c|stdc\+\+|jemalloc)\.so\S*/g))
    sandbox.copy(file);
}

describe('leaks, for an ordinary user', () => {
  const user = useOrdinaryUser();
  const { sandbox } = user;
  const [heap, ownHeap] = [heapProgram(), heapProgram('own-heap')];
  beforeEach(() => copyAllocators(sandbox, sandbox.copy(heap)));

  /** The run must say nothing but its caveats, and so has taken the jump everywhere. */
  function leaks(args, options) {
    const { status, stderr } = user.dprobes(['leaks', '-o', 'answer.json', ...args], options);
    expect(status, stderr).to.equal(0);
    const answer = JSON.parse(sandbox.read('answer.json'));
    expect(answer.losses, stderr).to.include(NO_LOSSES);
    expect(stderr).to.equal(answer.caveats.map((caveat) => `dprobes: warning: ${caveat}\n`).join(''));
    return answer;
  }

  it("is exact for each of glibc's functions and C++'s operators, with threads and a fork", () => {
    const answer = leaks(['--', './heap', 'all']);
    expect(byFunction(answer)).to.eql({ ...EACH_FUNCTION, ...FORKED, leak_in_thread: [400, 1200] });
    expect(answer.caveats).to.eql([]);
    // The loader calls calloc for each thread, by a pointer.
    expect(byFunction(answer, /^pthread_create/).pthread_create[0]).to.equal(4);
  });

  it("counts once where the program's own allocators call each other, and follows an exec", () => {
    sandbox.copy(ownHeap);
    const answer = leaks(['--if', 'size != 19 && $retval', '--', './heap', 'exec']);
    const wanted = Object.fromEntries(Object.entries(EACH_FUNCTION).filter(([, [, bytes]]) => bytes !== 19));
    expect(byFunction(answer)).to.eql({ ...wanted, ...FORKED, leak_prefixed: [1, 59], leak_after_exec: [1, 53] });
    expect(answer.caveats).to.eql(['exec started 1 programs; an allocator that only they have is not seen']);
  });

  it('keeps the stacks that are in use, and says what found no room', () => {
    const answer = leaks(['--if', 'size <= 5', '--', './heap', 'overflow']);
    expect(byFunction(answer, /^(leak_many|branch)$/)).to.eql({ branch: [1, 5], leak_many: [999999, 999999] });
    expect(answer.caveats).to.eql([
      '101 allocations are left out, since a million blocks were in use',
      'the stacks of 1 blocks are cut short',
    ]);
  });

  needing(redis).it('finds the values that a real redis keeps in jemalloc', async () => {
    copyAllocators(sandbox, INSTALLED);
    sandbox.env.LD_LIBRARY_PATH = sandbox.dir;
    const answer = await answerOnRedis(user, ['leaks'], (client) => {
      client('redis-benchmark', '-q', '-c', '2', '-P', '10', '-n', '1000', 'get', 'key');
      for (const key of 'abc') client('redis-cli', 'setrange', key, '99999', 'x');
      client('redis-cli', 'del', 'b');
    });
    expect(answer.losses).to.include(NO_LOSSES);
    expect(answer.caveats).to.eql([LATE]);
    // A string of this length has a header of 9 bytes, and a NUL.
    const [{ count, bytes, stack }] = answer.rows.filter((row) =>
      row.stack.some(({ name }) => name === 'setrangeCommand'),
    );
    expect([count, bytes]).to.eql([2, 2 * 100010]);
    expect(stack.at(-1).module).to.equal(sandbox.path('libjemalloc.so.2'));
  });

  needing(redis).it("is exact for a preloaded jemalloc's functions and operators", () => {
    copyAllocators(sandbox, INSTALLED);
    const env = { ...sandbox.env, LD_PRELOAD: sandbox.path('libjemalloc.so.2') };
    const answer = leaks(['--', './heap', 'each'], { env });
    expect(byFunction(answer)).to.eql({ ...EACH_FUNCTION, leak_jemalloc: [2, 61 + 1001] });
    expect(answer.caveats).to.eql([]);
  });

  it('refuses what it cannot answer', () => {
    const mistakes = [
      [['--name', './heap'], /found no malloc or operator new in .*heap; give --name the library/],
      [['--if', 'bytes > 1'], /leaks has no value "bytes"; --if can use size/],
    ];
    for (const [args, message] of mistakes)
      expect(user.dprobes(['leaks', ...args, '--', './heap']).stderr).to.match(message);
  });
});

needing(root).describe('leaks, for root', () => {
  const user = useRoot();
  const { sandbox } = user;
  const heap = heapProgram();

  it('reports what is in use at each interval, in every process that has the library of --name', async () => {
    copyAllocators(sandbox, sandbox.copy(heap));
    const target = user.start('./heap', ['wait']);
    await target.line(/ready/);
    const tool = user.startDprobes(['leaks', '--name', './libc.so.6', '--interval', '50ms', '--format', 'json']);
    await tool.line(/press Ctrl-C/, 'stderr');
    for (const [request, inUse] of [
      [3, 3],
      [0, 2],
    ]) {
      target.send(request);
      while (byFunction(JSON.parse(await tool.line())).leak_many?.[0] !== inUse);
    }
    expect(user.run('./heap', ['each']).status).to.equal(0);
    tool.child.kill('SIGINT');
    const answer = JSON.parse(await tool.line(/"losses"/));
    expect(byFunction(answer)).to.eql({ ...EACH_FUNCTION, leak_many: [2, 2] });
    expect(answer.losses).to.include(NO_LOSSES);
    expect(answer.caveats).to.eql([LATE]);
    expect(await tool.ended).to.equal(0);
  });
});
