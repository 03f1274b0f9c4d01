// USDT arguments, as gcc and clang write them.
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, file, program, multilib, root } = require('../../helpers/needs');
const { rpn, words } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { parseOperand } = require('../../../dist/arch/x86/operand-text');

const SDT = '/usr/include/x86_64-linux-gnu';
const sdt = file(`${SDT}/sys/sdt.h`, 'systemtap-sdt-dev');
const [clang, lld] = [program('clang'), program('ld.lld', 'lld')];

function build([compiler, ...flags]) {
  const sources = ['operands.c', 'operands-twin.c'].map((name) => `link/resolve/fixtures/${name}`);
  return compile(sources, ['-O2', '-idirafter', SDT, ...flags], { compiler, name: 'app' });
}

/** What each mark has. A floating-point number is its bits. */
const VALUES = {
  threads: [6, -2, 3],
  symbols: [13, 13, -3, 65000, -5000000000],
  constants: [-5, 200, 100000, 0x123456789abc],
  registers: [-0x79, -0x789b, 0x200000001],
  floats: [0x4000000000000000n, 0xc0000000, 0x3ff8000000000000n],
  label: [0x4004000000000000n, 2],
  in_static: [7, 8, 9],
  in_user: [8],
  in_global: [8, 2],
  twin: [70, 80, 90],
};
const KEEPING_LABELS = ['-g', '-Wa,-L', '-Wl,--discard-none'];
const inRegisters = (constraint) => [`-DSTAP_SDT_ARG_CONSTRAINT=${constraint}`, '-DIN_REGISTERS'];

needing(sdt).describe('USDT arguments', () => {
  const sandbox = useSandbox();

  /** Logs each mark's arguments, but for `unread`, which has the names of marks whose first is refused. */
  function check(engine, is32Bit, unread) {
    const marks = Object.entries(VALUES).map(([name, values]) => {
      const read = values.map((value, index) => ({ number: index + 1, value: BigInt(value) }));
      return { name, read: read.slice(unread.includes(name) ? 1 : 0) };
    });
    const isWide = (value) => is32Bit && (value >= 2n ** 32n || value < -(2n ** 31n));
    const logging = ({ number, value }) =>
      isWide(value) ? [`push $arg${number}`, 'log 2'] : [`push arg, ${number}`, 'log 1'];
    const probes = marks.map(({ name, read }) => [`usdt:app:${name}`, ...read.flatMap(logging)]);
    sandbox.write('a.rpn', rpn({ name: './app' }, ...probes));
    sandbox.ok('--insert', 'a.rpn', '--engine', engine, '--log-to', 'log', '--json', '--', './app');
    const bytesOf = ({ value }) => Buffer.from(BigInt64Array.of(value).buffer, 0, is32Bit && !isWide(value) ? 4 : 8);
    const logged = sandbox
      .records('log')
      .slice(0, -1)
      .map(({ data }, index) => [marks[index].name, data]);
    expect(logged).to.eql(marks.map(({ name, read }) => [name, Buffer.concat(read.map(bytesOf)).toString('hex')]));
  }

  for (const { command, unread = [], engine = 'process', needs = [] } of [
    { command: ['cc'], unread: ['label', 'in_global'], engine: 'kernel', needs: [root] },
    { command: ['cc', '-O0', '-masm=intel'] },
    { command: ['cc', '-O3', '-masm=intel', '-fno-pic', '-no-pie', ...KEEPING_LABELS] },
    { command: ['cc', '-O1', '-fPIC', '-g', '-fuse-ld=lld'], unread: ['label'], needs: [lld] },
    { command: ['cc', '-g', ...inRegisters('nrx')] },
    { command: ['cc', '-m32', '-g'], engine: 'kernel', needs: [root, multilib] },
    { command: ['cc', '-m32', '-g', '-masm=intel', '-fno-pic', '-no-pie'], needs: [multilib] },
    { command: ['clang', '-masm=intel', ...KEEPING_LABELS], needs: [clang] },
    { command: ['clang', '-masm=intel', ...inRegisters('nr')], needs: [clang] },
  ]) {
    needing(...needs).describe(`from ${command.join(' ')}`, () => {
      const app = build(command);
      it(`are read on the ${engine} engine`, () => {
        sandbox.copy(app);
        check(engine, command.includes('-m32'), unread);
      });
    });
  }

  for (const [compiler, ...flags] of [['cc'], ['clang', '-masm=intel', '-fno-semantic-interposition']]) {
    needing(program(compiler)).describe(`of a library from ${[compiler, ...flags].join(' ')}`, () => {
      const source = 'link/resolve/fixtures/operands-library.c';
      const library = compile(source, ['-O2', '-fPIC', '-shared', ...flags], { compiler, name: 'lib.so' });
      const user = compile('link/resolve/fixtures/thread-user.c', ['-pthread'], { name: 'user' });
      it('count from its thread-local block, and may be its own alias of a function', () => {
        for (const each of [library, user]) sandbox.copy(each);
        const threads = ['usdt:library:threads', 'push arg, 3', 'push arg, 2', 'push arg, 1', 'log 3'];
        const address = ['usdt:library:address', 'push arg, 1', 'push change', 'eq', 'log 1'];
        sandbox.write('a.rpn', rpn({ name: './lib.so' }, threads, address));
        sandbox.ok('--insert', 'a.rpn', '--log-to', 'log', '--json', '--', './user', './lib.so');
        expect(sandbox.records('log').slice(0, -1).map(words)).to.eql([[4, 16, 7], [1]]);
      });
    });
  }

  const refusals = (...names) => {
    sandbox.write('a.rpn', rpn({ name: './app' }, ...names.map((name) => [`usdt:app:${name}`, 'push arg, 1'])));
    return sandbox.dprobes('--build-ppdf', 'a.rpn').stderr.match(/(?<=error: ).*/g);
  };

  const plain = build(['cc']);
  it('are refused by name where the note cannot tell', () => {
    sandbox.copy(plain);
    const [label, twin, wide] = refusals('label', 'in_global', 'too_wide');
    expect(label).to.match(/is a constant at the assembler's label \.LC\d+, which .* does not keep/);
    expect(twin).to.include('is "count", which names 2 things');
    expect(wide).to.include('has 128 bits');
  });

  needing(multilib).describe('of a 32-bit program', () => {
    const app = build(['cc', '-m32', '-g']);
    it('have all their 64 bits in a script', () => {
      sandbox.copy(app);
      const script = `probe process.mark("symbols") { println($arg5) }
        probe process.mark("floats") { printf("%g %g %g\\n", $arg1, $arg2, $arg3) }
        probe process.mark("addresses") { println(user_string($arg1), user_int($arg2)) }`;
      expect(sandbox.stap(['--engine=process', '-e', script, '-c', './app']).stdout).to.equal(
        '-5000000000\n2 -2 1.5\ntext12\n',
      );
    });
  });

  needing(multilib, clang).describe("in clang's 32-bit registers", () => {
    const app = build(['clang', '-m32', ...inRegisters('nr')]);
    it('are refused if they are a byte, since the note names the whole register', () => {
      sandbox.copy(app);
      expect(refusals('registers')[0]).to.include('does not say where all of it is');
    });
  });
});

describe('the text of an operand', () => {
  const defined = (operand) => Object.fromEntries(Object.entries(operand).filter(([, value]) => value !== undefined));
  for (const [att, intel, expected] of [
    ['%ah', 'ah', { kind: 'register', name: 'ah' }],
    ['$arr+12', 'OFFSET FLAT:arr+12', { kind: 'immediate', symbol: 'arr', amount: 12n }],
    ['-8(%r12,%rsi,8)', '[r12 + 8*rsi - 8]', { kind: 'memory', amount: -8n, base: 'r12', index: 'rsi', scale: 8 }],
    ['arr(,%rsi,4)', 'DWORD PTR arr[0+rsi*4]', { kind: 'memory', symbol: 'arr', amount: 0n, index: 'rsi', scale: 4 }],
    [
      '%fs:16+ts@tpoff',
      'QWORD PTR fs:ts@tpoff+16',
      { kind: 'memory', segment: 'fs', symbol: 'ts', modifier: 'tpoff', amount: 16n, scale: 1 },
    ],
  ]) {
    it(`${att} means the same as ${intel}`, () => {
      expect([parseOperand(att, 'att'), parseOperand(intel, 'intel')].map(defined)).to.eql([expected, expected]);
    });
  }

  it('is no operand with two symbols, a subtracted register or a scale of 3', () => {
    const parsed = [
      parseOperand('a-b(%rip)', 'att'),
      ...['[rax-rbx]', '[rax*3]'].map((text) => parseOperand(text, 'intel')),
    ];
    expect(parsed).to.eql([undefined, undefined, undefined]);
  });
});
