const path = require('node:path');
const { expect } = require('chai');
const { multilib, needing, program, root } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { backtraceOf, plugin, probed, stacks } = require('./support');

const WAYS = ['sorted', 'realigned', 'raising', 'faulting', 'other-stack', 'threaded', 'roomy 40000', 'forked'];

needing(root, multilib, program('gdb'), program('clang'), program('ld.lld', 'lld')).describe(
  'backtraces beside those of gdb',
  function () {
    this.timeout(120_000);
    const sandbox = useSandbox();

    /** The addresses of the instructions under a label of the disassembly. */
    function instructionsOf(label) {
      const { stdout } = sandbox.run('objdump', ['-d', '--no-show-raw-insn', 'stacks']);
      const [body] = stdout.split(`<${label}>:\n`)[1].split('\n\n');
      return body.split('\n').map((line) => parseInt(line, 16));
    }

    function expectSame(addresses, ways) {
      const REQUEST = JSON.stringify({ program: sandbox.path('stacks'), addresses, ways });
      const script = path.join(__dirname, 'fixtures/frames.py');
      const gdb = sandbox.run('gdb', ['-nx', '-batch', '-x', script, 'stacks'], { env: { ...sandbox.env, REQUEST } });
      const expected = [...gdb.stdout.matchAll(/^STACK (.*)/gm)].map(([, stack]) => JSON.parse(stack));
      expect(expected.length, gdb.stderr).to.be.at.least(ways.length);
      const probes = addresses.map((address) => [`0x${address.toString(16)}`, 'log backtrace']);
      for (const engine of ['kernel', 'process']) {
        const backtraces = probed(sandbox, engine, ways, { probes }).map(backtraceOf);
        const place = ({ module, offset }) => (module === '[vdso]' ? module : `${module} ${offset}`);
        const found = backtraces.map(({ frames, cut }) => [...frames.map(place), ...(cut ? [cut] : [])]);
        expect(found, engine).to.deep.equal(expected);
      }
    }

    for (const [title, flags, compiler] of [
      ['gcc', [], 'cc'],
      ['gcc, 32-bit', ['-m32'], 'cc'],
      ['clang and lld, not position-independent', ['-fuse-ld=lld', '-no-pie'], 'clang'],
    ]) {
      const [built, library] = [stacks(flags, { compiler }), plugin(flags.filter((flag) => flag === '-m32'))];

      it(`are the same through libc, signals, threads, forks and dlopen: ${title}`, () => {
        sandbox.copy(built);
        expectSame(instructionsOf('leaf').slice(0, 1), [`loaded ${sandbox.copy(library)}`, ...WAYS]);
      });

      it(`are the same at every instruction of a function, and in the PLT: ${title}`, () => {
        sandbox.copy(built);
        // lld does not describe its PLT, so only the start of a stub can be unwound.
        const stub = instructionsOf('getppid@plt').slice(0, compiler === 'clang' ? 1 : 3);
        expectSame([...instructionsOf('leaf'), ...stub], ['realigned']);
      });
    }

    const linkedStatically = stacks(['-static', '-DSTATIC']);
    it('are the same in a static program', () => {
      sandbox.copy(linkedStatically);
      expectSame(instructionsOf('leaf').slice(0, 1), WAYS);
    });
  },
);
