// Stacks as values: `str ustack`, and the functions of scripts that are built on it.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const fc = require('fast-check');
const { withElf } = require('../../../dist/binary/elf/file');
const { cached, compile } = require('../../helpers/fixtures');
const { multilib, needing, program, root } = require('../../helpers/needs');
const { rpn } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { onTrampoline } = require('../../engine/kernel/trampoline-suite');
const { backtraceOf, decoded, outline, plugin, probed, stacks, wordsOf, untilWhole } = require('./support');

const WAYS = ['sorted', 'realigned', 'raising', 'faulting', 'other-stack', 'threaded', 'roomy 40000', 'forked'];
const ENGINES = [
  ['process', []],
  ['kernel', [root]],
];
const COUNT = ['str ustack call', 'push 1', 'bump seen', 'finish'];
const LOG = ['str ustack call', 'str log'];

const reloading = compile('output/backtrace/fixtures/reloading.c', ['-O2']);
const through = (...flags) => compile('output/backtrace/fixtures/through.S', ['-shared', '-nostdlib', ...flags]);

describe('a stack as a value', function () {
  this.timeout(120_000);
  const sandbox = useSandbox();

  /** Gives the module's summary, the addresses that were logged, and the command's output. */
  function run({ name = './stacks', engine = 'process', jump = true, header = {} }, probe, ...command) {
    sandbox.write('log', '');
    sandbox.write('probes.rpn', rpn({ name, declare: 'seen[string]', ...header }, probe));
    sandbox.env.DPROBES_JUMP = String(Number(jump));
    const options = ['--engine', engine, '--log-to', 'log', '--json', '--extended'];
    const output = sandbox.ok('--insert', 'probes.rpn', ...options, '--', ...command);
    const records = sandbox.records('log');
    const [module] = records.pop().summary.modules;
    if (engine === 'process') expect(module.probes[0].note).to.match(jump ? /^jump$/ : /^int3/);
    return { module, logged: records.map(wordsOf), output };
  }

  const inWays = (ways) => ['sh', '-c', ways.map((way) => `./stacks ${way}`).join(' && ')];
  const countedIn = ({ module }) => module.declared[0].elements.map(({ stacks: [stack] }) => stack);
  const outlinesOf = (result) => countedIn(result).map((stack) => outline(sandbox, stack));
  const inPage = (word) => (['+', '?'].includes(word) ? word : BigInt(word) & 0xfffn);
  const inPages = (logged) => logged.map((stack) => stack.map(inPage));

  for (const [title, needs, flags, compiler] of [
    ['gcc', [], []],
    ['gcc, 32-bit', [multilib], ['-m32']],
    ['a static program', [], ['-static', '-DSTATIC', '-Wl,--no-eh-frame-hdr']],
    ['clang and lld', [program('clang'), program('ld.lld', 'lld')], ['-fuse-ld=lld', '-no-pie'], 'clang'],
  ]) {
    needing(...needs).describe(`in code with no frame pointers: ${title}`, () => {
      const narrow = flags.filter((flag) => flag === '-m32');
      const [built, library] = [stacks(flags, { compiler }), plugin([...narrow, '-Wl,--build-id=none'])];

      // gdb.test.js holds "log backtrace" against gdb.
      it('has the frames of "log backtrace", through libc, signals, threads, forks and dlopen', () => {
        sandbox.copy(built);
        const ways = flags.includes('-static') ? WAYS : [...WAYS, `loaded ${sandbox.copy(library)}`];
        const expected = probed(sandbox, 'process', ways).map((record) => backtraceOf(record).frames);
        expect(expected).to.have.length(ways.length);
        // In 32 bits the libraries of different processes overlap, and an address would have several names.
        const groups = narrow.length > 0 ? ways.map((way) => [way]) : [ways];
        const counted = groups.flatMap((group) =>
          countedIn(run({ jump: false }, ['leaf', ...COUNT], ...inWays(group))),
        );
        // Two runs of a program at a fixed address may have the same stack.
        const distinct = (list) => [...new Set(list.map((frames) => JSON.stringify(frames)))].map(JSON.parse);
        const withoutLines = expected.map((frames) =>
          frames.map((frame) => ({ ...frame, file: undefined, line: undefined })),
        );
        expect(distinct(counted.map(({ frames }) => frames))).to.deep.equal(distinct(withoutLines));
        if (narrow.length > 0) return;
        const { logged } = run({}, ['leaf', ...LOG], ...inWays(ways));
        expect(inPages(logged)).to.deep.equal(expected.map((frames) => frames.map(({ offset }) => inPage(offset))));
      });

      needing(root).it('is the same on the kernel engine, once that has the tables', () => {
        sandbox.copy(built);
        const command = inWays(flags.includes('-static') ? WAYS : [...WAYS, `loaded ${sandbox.copy(library)}`]);
        const expected = inPages(run({ jump: false }, ['leaf', ...LOG], ...command).logged);
        const rounds = untilWhole(sandbox, ...command).map(inPages);
        expect(rounds.at(-1)).to.deep.equal(expected);
        expect(rounds[0][0], 'through the C library').to.deep.equal(expected[0]);
        for (const [index, stack] of rounds[0].entries()) {
          const whole = expected[index];
          expect(stack).to.deep.equal(stack.at(-1) === '?' ? [...whole.slice(0, stack.length - 1), '?'] : whole);
        }
      });
    });
  }

  const plain = stacks();

  for (const [engine, needs] of ENGINES) {
    needing(...needs).it(`holds only whole addresses, and marks a stack that goes on: ${engine} engine`, () => {
      sandbox.copy(plain);
      const ways = inWays(['smashing', 'overflowing', 'deep 9', 'deep 1']);
      const counted = run({ engine, jump: false, header: { stringmax: 107 } }, ['leaf', ...COUNT], ...ways);
      expect(outlinesOf(counted)).to.deep.equal([
        'leaf last smashing',
        'leaf on_signal … deep deep deep deep',
        'leaf deep deep deep deep deep deep',
        'leaf deep deep main … _start',
      ]);
      const [lost, full] = ['the last frame could not be unwound', 'the string is full'];
      expect(countedIn(counted).map(({ cut }) => cut)).to.deep.equal([lost, full, full, undefined]);
      // Seven addresses take 104 bytes, and three take 44. A mark takes 2 more.
      for (const [stringmax, expected] of [
        [104, ['3?', '6+', '6+', '6+']],
        [105, ['3?', '6+', '6+', '7']],
        [46, ['2+', '2+', '2+', '2+']],
        [16, ['0+', '0+', '0+', '0+']],
      ]) {
        const { logged } = run({ engine, header: { stringmax } }, ['leaf', ...LOG], ...ways);
        const markOf = (stack) => (typeof stack.at(-1) === 'string' ? stack.at(-1) : '');
        const shapes = logged.map((stack) => `${stack.length - markOf(stack).length}${markOf(stack)}`);
        expect(shapes, `stringmax ${stringmax}`).to.deep.equal(expected);
      }
    });
  }

  const libraries = ['sha1', 'none'].flatMap((id) =>
    [['-DFRAME=16'], ['-DFRAME=96'], ['-DFRAME=48', '-DBY_RBX']].map((flags) =>
      through(...flags, `-Wl,--build-id=${id}`),
    ),
  );

  it('follows the libraries that take turns at one address, and gives each of their names', () => {
    const command = [sandbox.copy(reloading), ...libraries.map((each, index) => sandbox.copy(each, `${index}.so`))];
    const { logged, output } = run({ name: './reloading' }, ['leaf', ...LOG], ...command);
    expect(logged[0]).to.have.length.above(4);
    const outside = logged.map((stack) => stack.toSpliced(1, 1));
    expect(outside).to.deep.equal(libraries.map(() => outside[0]));
    expect(new Set(output.trim().split('\n')).size, 'addresses').to.equal(1);

    const counted = run({ name: './reloading', jump: false }, ['leaf', ...COUNT], ...command.slice(0, 4));
    expect(counted.module.declared[0].elements.map(({ value }) => value)).to.deep.equal(['3']);
    const names = countedIn(counted)[0].frames[1].oneOf.map(
      ({ symbol, module }) => `${symbol} ${path.basename(module)}`,
    );
    expect(names).to.deep.equal(['through 0.so', 'through 1.so', 'through 2.so']);
  });

  it('does no harm when the call-frame information is corrupt', () => {
    const original = libraries.at(-1);
    const [header, frames] = withElf(original, ({ sections }) =>
      sections.filter(({ name }) => /^\.eh_frame/.test(name)),
    );
    const place = fc.integer({ min: Number(header.offset), max: Number(frames.offset + frames.size) - 1 });
    const damage = fc.array(fc.tuple(place, fc.oneof(fc.nat(0x17), fc.nat(255))), { minLength: 1, maxLength: 3 });
    const damaged = fc.sample(damage, { seed: 1, numRuns: 300 }).map((edits, index) => {
      const bytes = fs.readFileSync(original);
      for (const [at, value] of edits) bytes[at] = value;
      return sandbox.write(`${index}.so`, bytes);
    });
    for (const jump of [true, false]) {
      const { logged } = run({ name: './reloading', jump }, ['leaf', ...LOG], sandbox.copy(reloading), ...damaged);
      expect(logged).to.have.length(damaged.length);
      const cut = logged.filter((stack) => stack.length === 3 && stack[2] === '?').length;
      expect(cut).to.be.within(30, damaged.length - 10);
    }
  });

  needing(program('go', 'golang-go')).describe('in a Go program', () => {
    const source = path.join(__dirname, 'fixtures/calls.go');
    const folder = cached(['go', fs.readFileSync(source, 'latin1')], (draft) => {
      const env = { ...process.env, GOCACHE: path.join(draft, 'cache'), GO111MODULE: 'off', CGO_ENABLED: '0' };
      execFileSync('go', ['build', '-o', path.join(draft, 'calls'), source], { env });
    });

    for (const [engine, needs] of ENGINES) {
      needing(...needs).it(`ends where the goroutine starts: ${engine} engine`, () => {
        const built = sandbox.copy(path.join(folder, 'calls'));
        const counted = run({ name: './calls', engine, jump: false }, ['main.leaf', ...COUNT], built);
        expect(outlinesOf(counted)[0]).to.match(/^main.leaf main.inner main.main runtime.main runtime.goexit\S*$/);
        expect(countedIn(counted)[0]).to.have.keys('text', 'frames');
      });
    }

    needing(root).it('has the caller at every instruction, with a frame or none: kernel engine', () => {
      const built = sandbox.copy(path.join(folder, 'calls'));
      const probes = ['main.leaf', 'main.inner'].flatMap((func) => {
        const listing = sandbox.run('objdump', [`--disassemble=${func}`, built]).stdout;
        const addresses = [...listing.split(/\tret/)[0].matchAll(/^ +(\w+):\t.*?(\t|(?![^]))/gm)];
        return addresses.map(([, address]) => [`0x${address}`, 'str ustack', ...COUNT.slice(1)]);
      });
      sandbox.write('probes.rpn', rpn({ name: built, declare: 'seen[string]' }, ...probes));
      sandbox.ok('--insert', 'probes.rpn', '--engine', 'kernel', '--log-to', 'log', '--json', '--', built);
      const counted = { module: sandbox.records('log').pop().summary.modules[0] };
      expect(counted.module.probes.map(({ hits }) => hits > 0)).to.deep.equal(probes.map(() => true));
      // The probe of main.inner's entry sits past its stack check, and so shares a stack with that instruction's.
      expect(countedIn(counted).map(({ cut }) => cut)).to.deep.equal(probes.slice(1).map(() => undefined));
      for (const names of outlinesOf(counted)) {
        expect(names).to.match(/^(main.leaf )?main.inner main.main runtime.main runtime.goexit\S*$/);
      }
    });
  });

  const nameless = stacks(['-Wl,--build-id=none']);
  const library = plugin(['-Wl,--build-id=none']);

  it('is named by a script at the hit, and after its process has gone, in files with no build-id', () => {
    sandbox.copy(nameless);
    sandbox.copy(library);
    const script = `global seen, caller
      probe process("./stacks").function("leaf") {
        print(sprint_ubacktrace())
        println(ucallers(2) == sprintf("%p %p", uaddr(), ustack(1)), ucallers(0) == "", ucallers(99) == ubacktrace())
        seen[ubacktrace()]++; caller = ustack(1)
      }
      probe end { foreach (stack in seen) { print_ustack(stack); print(sprint_ustack(stack)) } println(usymname(caller)) }`;
    const { stdout, stderr } = sandbox.stap(['-c', './stacks loaded ./plugin', '-e', script]);
    const functions = stdout
      .trim()
      .split('\n')
      .map((line) => line.replace(/^ 0x\w+ : |\+0x[\w/]+ \[.*\]$/g, ''));
    const own = functions.filter((name) => !/^(__libc|0x)/.test(name));
    const stack = ['leaf', 'call_back', 'loaded', 'main', '_start'];
    expect(own, stderr).to.deep.equal([...stack, '111', ...stack, ...stack, 'call_back']);
    expect(stdout).to.include(` [${sandbox.path('plugin')}]\n`);
  });

  it('names a caller whose last instruction is the call, and prints the deepest stack that a string holds', () => {
    sandbox.copy(plain);
    const script = `global seen probe process("./stacks").function("leaf") { seen[ubacktrace()]++ }
      probe end { foreach (stack in seen) print_ustack(stack) }`;
    const { stdout, stderr } = sandbox.stap(['-c', './stacks forked; ./stacks deep 99', '-e', script]);
    const functions = [...stdout.matchAll(/ : (\w+)\+/g)]
      .map(([, name]) => name)
      .filter((name) => !/^__libc/.test(name));
    expect(functions.join(' '), stderr).to.equal(`leaf last forked main _start leaf${' deep'.repeat(33)}`);
    expect(stdout.match(/cut short.*/g)).to.deep.equal(['cut short: the string is full)']);
  });

  it('says where the text of its names is cut', () => {
    sandbox.copy(plain);
    const script = 'probe process("./stacks").function("leaf") { print(sprint_ubacktrace()) }';
    const { stdout, stderr } = sandbox.stap(['-c', './stacks smashing; ./stacks deep 25', '-e', script]);
    expect(stdout.replace(/\+0x.*/g, '').replaceAll('\n', ' '), stderr).to.match(
      /^leaf last smashing \(cut short: the last frame could not be unwound\) leaf( deep)+ \(cut short: the string is full\) $/,
    );
  });

  needing(root, multilib).describe('on the kernel engine', () => {
    for (const bits of [64, 32]) {
      const built = stacks([`-m${bits}`, '-no-pie']);

      it(`gives one frame of a ${bits}-bit program, or 0 past the last`, () => {
        sandbox.copy(built);
        const handler = [
          'leaf',
          'str ustack call',
          'push 2',
          'push ustack call',
          'push 40',
          'push ustack',
          'sprint "%s %p %p"',
          'str log',
        ];
        const [[followed], [unwound]] = ['kernel', 'process'].map(
          (engine) => run({ engine, jump: false }, handler, './stacks', 'deep', '3').logged,
        );
        expect(followed.slice(0, 6)).to.deep.equal(unwound.slice(0, 6));
        for (const words of [followed, unwound]) expect(words.slice(-2)).to.deep.equal([unwound[2], 0n]);
      });
    }

    it('follows the libraries that take turns at one address', () => {
      const command = [sandbox.copy(reloading), ...libraries.map((each, index) => sandbox.copy(each, `${index}.so`))];
      const expected = inPages(run({ name: './reloading' }, ['leaf', ...LOG], ...command).logged);
      const rounds = untilWhole(sandbox, ...command);
      expect(rounds[0][0].slice(2), 'before there is a table').to.deep.equal(['?']);
      expect(inPages(rounds.at(-1))).to.deep.equal(expected);
    });

    it('is named after its process has gone, as on the process engine', () => {
      sandbox.copy(plain);
      const [named, expected] = ['kernel', 'process'].map((engine) =>
        countedIn(run({ engine, jump: false }, ['leaf', ...COUNT], ...inWays(WAYS))).map(({ frames }) => frames),
      );
      expect(named).to.have.length(WAYS.length).and.to.deep.equal(expected);
    });

    it('prints the longest stack within the steps of one hit', () => {
      sandbox.copy(plain);
      const script = 'probe process.function("leaf") { print_ustack(ubacktrace()) }';
      const options = ['--engine', 'kernel', '-D', 'MAXSTRINGLEN=4096', '-c', './stacks deep 600'];
      const { stdout, stderr } = sandbox.stap([...options, '-e', script]);
      expect(stdout.match(/ : deep\+/g), stderr).to.have.length(271);
      expect(stdout).to.match(/cut short: the string is full\)\n$/);
    });

    const throwing = compile('output/backtrace/fixtures/throwing.cc', ['-O2', '-pthread'], { compiler: 'g++' });

    it('is whole in C++ while an exception is on its way, in a compiled handler', () => {
      const counted = run({ name: './throwing', engine: 'kernel' }, ['leaf', ...COUNT], sandbox.copy(throwing));
      expect(counted.module.probes[0].note).to.equal('fast form');
      expect(countedIn(counted).map(({ cut }) => cut)).to.deep.equal([undefined, undefined, undefined]);
      const [destroying, catching, threaded] = outlinesOf(counted);
      expect(destroying).to.match(/^leaf \S*Guard\S* thrower\S* catcher main … _start$/);
      expect(catching).to.match(/^leaf catcher\S* main … _start$/);
      expect(threaded).to.equal('leaf in_thread …');
    });

    for (const bits of [64, 32]) {
      const built = stacks([`-m${bits}`, '-no-pie']);

      it(`passes the trampolines of --fast-returns in ${bits} bits, as "log backtrace" does, on either stack`, () => {
        const returns = ['deep', 'raising_away'].map((func) => [`${func}%return`, 'abort']);
        const probes = [['leaf', 'log backtrace', ...COUNT], ...returns];
        sandbox.write('probes.rpn', rpn({ name: sandbox.copy(built), declare: 'seen[string]' }, ...probes));
        const options = ['--engine', 'kernel', '--fast-returns', '--extended', '--log-to', 'log', '--json'];
        sandbox.ok('--insert', 'probes.rpn', ...options, '--', ...inWays(['deep 2', 'raising-away']));
        const [module] = sandbox.records('log').pop().summary.modules;
        expect(onTrampoline(module)).to.have.members(['deep%return', 'raising_away%return']);
        const logged = decoded(sandbox).map(backtraceOf);
        expect(logged.map((stack) => outline(sandbox, stack))).to.deep.equal([
          'leaf deep deep deep main … _start',
          'leaf on_signal … raising_away main … _start',
        ]);
        const own = ({ frames, cut }) => [
          cut,
          frames.map(({ module, offset }) => module === sandbox.path('stacks') && offset),
        ];
        // A 32-bit signal handler returns to the vDSO, whose table comes only when a handler has asked for it.
        const whole = bits === 64 ? 2 : 1;
        expect(countedIn({ module }).slice(0, whole).map(own)).to.deep.equal(logged.slice(0, whole).map(own));
      });
    }

    const waiting = compile('output/backtrace/fixtures/reloading.c', ['-O2', '-DWAITS']);

    it('is named by --getvars while its process lives', async () => {
      sandbox.write('probes.rpn', rpn({ name: sandbox.copy(waiting), declare: 'seen[string]' }, ['leaf', ...COUNT]));
      sandbox.ok('--insert', 'probes.rpn', '--log-to', 'log');
      const target = sandbox.start(sandbox.path('reloading'));
      await target.line(/ready/);
      expect(sandbox.ok('--getvars')).to.match(/ = 1 \(0x1\)\n +#0 leaf\+0x0 in .*\n +#1 main\+0x\w+ in [^]* _start\+/);
      await target.finish();
      const [element] = sandbox.json('--getvars').modules[0].declared[0].elements;
      expect(element).to.have.keys('keys', 'value');
    });
  });
});
