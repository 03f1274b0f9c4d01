// Thread-local variables of programs and libraries, read in real runs.
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, file, program, multilib, root } = require('../../helpers/needs');
const { rpn, words } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

const fixture = (name) => `link/resolve/fixtures/${name}`;
const SHARED = ['-O2', '-g', '-fPIC', '-shared'];
const [clang, lld, musl] = [program('clang'), program('ld.lld', 'lld'), program('musl-gcc', 'musl-tools')];
const needsOf = (engine, flags) => [
  ...(engine === 'kernel' ? [root] : []),
  ...(flags.includes('-m32') ? [multilib] : []),
];

describe('a thread-local variable', () => {
  const sandbox = useSandbox();
  const linesOf = (engine, script, command, env = {}) => {
    const options = { env: { ...sandbox.env, ...env } };
    const { status, stdout, stderr } = sandbox.stap(['--engine', engine, '-e', script, '-c', command], options);
    expect(status, stderr).to.equal(0);
    return stdout.trimEnd().split('\n');
  };

  describe('of a program', () => {
    const build = (flags) =>
      compile(fixture('thread-program.cc'), ['-O2', '-g', '-pthread', ...flags], { name: 'app' });
    const AT_ENTRY = ['5 main 0 -1', '5 main 0 -1', '7 oain -6000000000 0', '6 nain -3000000000 0'];

    for (const [engine, ...flags] of [['kernel'], ['process', '-static'], ['kernel', '-m32', '-no-pie']]) {
      needing(...needsOf(engine, flags)).describe(`built with [${flags}], on the ${engine} engine`, () => {
        const app = build(flags);
        it('is the copy of the thread that hit, at an entry and at a return', () => {
          sandbox.copy(app);
          const script = `probe process.function("step") { printdln(" ", $depth, user_string($name), $total, $calls) }
            probe process.function("step").return { printdln(" ", @var("depth"), user_short(&$calls)) }`;
          const atReturn = ['6 0', '7 0', '9 1', '7 1'];
          expect(linesOf(engine, script, './app')).to.eql(AT_ENTRY.flatMap((line, index) => [line, atReturn[index]]));
        });
      });
    }

    const app = build([]);
    needing(program('gdb')).it('is what gdb prints, by name and by symbol, from a PPDF for the stripped file', () => {
      sandbox.copy(app);
      sandbox.write('gdb', 'break *step\ncommands\nprintf "is %ld %d\\n", app::total, depth\ncontinue\nend\nrun\n');
      const printed = [
        ...sandbox.run('gdb', ['-nx', '-batch', '-x', 'gdb', './app']).stdout.matchAll(/^is (.*) (.*)/gm),
      ];
      const handler = ['step', 'push depth', 'push mem, u32', 'push $total', 'log 2'];
      sandbox.write('a.rpn', rpn({ name: sandbox.path('app') }, handler));
      sandbox.ok('--build-ppdf', 'a.rpn', '--outfile', 'a.ppdf');
      sandbox.run('strip', ['app']);
      sandbox.ok('--apply-ppdf', 'a.ppdf', '--log-to', 'log', '--json', '--', './app');
      const logged = sandbox
        .records('log')
        .slice(0, -1)
        .map(({ data }) => Buffer.from(data, 'hex'));
      expect(logged.map((data) => [0, 8].map((at) => String(data.readBigInt64LE(at)))))
        .to.eql(printed.map((match) => match.slice(1)))
        .and.have.length(4);
    });
  });

  describe('of a library from dlopen', () => {
    const SCRIPT = `probe process("./lib.so").function("look") {
      try { printdln(" ", $exported, $hidden[1], $late->zero) } catch (why) { println(why) }
    }`;
    const ABSENT = "the thread has not yet allocated the library's thread-local variables";
    const steps = (first, reloaded = [first, '17 16 6']) => [
      first,
      '12 21 1',
      first,
      '14 19 3',
      '12 21 1',
      ...reloaded,
    ];
    const [LAZY, STATIC] = [steps(ABSENT), steps('11 22 0')];
    const NO_SPARE_ROOM = { GLIBC_TUNABLES: 'glibc.rtld.optional_static_tls=0' };
    const build = (flags, compiler = 'cc') => [
      compile(fixture('thread-library.c'), [...SHARED, ...flags], { compiler, name: 'lib.so' }),
      compile(fixture('thread-user.c'), ['-pthread', ...flags.filter((flag) => flag === '-m32')], {
        compiler: compiler === 'clang' ? 'cc' : compiler,
        name: 'user',
      }),
    ];

    for (const { flags, expected, engine = 'process', compiler, needs = [], env } of [
      { flags: [], expected: LAZY, engine: 'kernel' },
      { flags: ['-m32'], expected: LAZY },
      { flags: ['-fuse-ld=lld'], expected: LAZY, compiler: 'clang', needs: [clang, lld] },
      { flags: ['-ftls-model=initial-exec'], expected: STATIC },
      { flags: ['-mtls-dialect=gnu2'], expected: STATIC },
      { flags: ['-mtls-dialect=gnu2', '-m32'], expected: LAZY, engine: 'kernel', env: NO_SPARE_ROOM },
      { flags: [], expected: steps('11 22 0', ['12 21 1', '18 15 7']), compiler: 'musl-gcc', needs: [musl] },
    ]) {
      const title = `built by ${compiler ?? 'cc'} with [${flags}], on the ${engine} engine`;
      needing(...needs, ...needsOf(engine, flags)).describe(title, () => {
        const files = build(flags, compiler);
        it("is the thread's own, or a fault while it has none or only that of an unloaded library", () => {
          for (const each of files) sandbox.copy(each);
          expect(linesOf(engine, SCRIPT, './user ./lib.so', env)).to.eql(expected);
        });
      });
    }

    const files = build([]);
    it('has the cause of its fault in the summary of a probe file', () => {
      for (const each of files) sandbox.copy(each);
      sandbox.write('a.rpn', rpn({ name: './lib.so' }, ['look', 'push exported', 'push mem, u32', 'log 1']));
      const { stderr } = sandbox.dprobes('--insert', 'a.rpn', '--log-to', 'log', '--', './user', './lib.so');
      expect(stderr).to.include(`last fault INVALID_ADDR(0xf15, 0x0); ${ABSENT}`);
    });
  });

  needing(program('gdb')).describe('of a library that the program is linked with', () => {
    const library = compile(fixture('thread-library.c'), [...SHARED, '-Wl,-soname,lib.so'], { name: 'lib.so' });
    const app = compile(fixture('thread-importer.c'), ['-O2', '-g', library, '-Wl,-rpath,$ORIGIN'], { name: 'app' });

    it("is the copy in use, in both modules, from a script's PPDF for the stripped files", () => {
      for (const each of [library, app]) sandbox.copy(each);
      const commands = ['break finish', 'run', 'printf "is %d %d %ld\\n", exported, replaced, hidden[1]'];
      const gdb = sandbox.run('gdb', ['-nx', '-batch', ...commands.flatMap((each) => ['-ex', each]), './app']);
      expect(gdb.stdout).to.include('is 42 52 20');
      const inLibrary = `process("${sandbox.path('lib.so')}").function("look")`;
      sandbox.write(
        'a.stp',
        `probe ${inLibrary} { printdln(" ", "is", $exported, $replaced, @var("hidden")[1]) }
        probe process("${sandbox.path('app')}").function("finish") { printdln(" ", $exported, $replaced) }`,
      );
      sandbox.ok('--build-ppdf', 'a.stp', '--outfile', 'a.ppdf');
      sandbox.run('strip', ['app', 'lib.so']);
      expect(sandbox.ok('--apply-ppdf', 'a.ppdf', '--', './app').match(/(?<=\| ).*/g)).to.eql(['is 42 52 20', '42 52']);
    });
  });

  const LIBC = '/lib/x86_64-linux-gnu/libc.so.6';
  needing(file(LIBC, 'libc6')).describe('of the C library', () => {
    const app = compile(fixture('errno.c'), ['-Wl,-rpath,$ORIGIN'], { name: 'app' });
    it('is errno', () => {
      for (const each of [app, LIBC]) sandbox.copy(each);
      const probes = ['close', 'chdir'].map((name) => [`${name}%return`, 'push errno', 'push mem, u32', 'log 1']);
      sandbox.write('a.rpn', rpn({ name: './libc.so.6' }, ...probes));
      sandbox.ok('--insert', 'a.rpn', '--log-to', 'log', '--json', '--', './app');
      expect(sandbox.records('log').slice(0, -1).flatMap(words)).to.eql([9, 2]);
    });
  });

  needing(program('rustc')).describe('of Rust', () => {
    const app = compile(fixture('thread-rust.rs'), ['-O', '-g'], { compiler: 'rustc', name: 'app' });
    it('is found by the name in its thread_local!', () => {
      sandbox.copy(app);
      const script = 'probe process.function("step") { println($DEPTH->value->value, " ", @var("LAZY")$$) }';
      const [first, second] = linesOf('process', script, './app');
      // What wraps a value that is made at its first use differs between versions of Rust.
      expect(first).to.match(/^5 .*(None|Uninitialized|Initial)/);
      expect(second).to.match(/^7 .*=702\b/);
    });
  });
});
