const { expect } = require('chai');
const fc = require('fast-check');
const { checkProgram } = require('../../../dist/model/program/check');
const { INSTRUCTIONS } = require('../../../dist/model/program/instructions');
const { MAX_INSTRUCTIONS } = require('../../../dist/model/program/machine');
const vectors = require('../../engine/conformance/vectors.json');
const { HEADER, useAssembler, withoutPositions } = require('../../helpers/assembling');

describe('headers', () => {
  const { program } = useAssembler();

  it('has the documented defaults', () => {
    const { module, settings, probes } = withoutPositions(program('name = app\noffset = f'));
    expect(module).to.deep.equal({ type: 'user', name: 'app' });
    expect(Object.values(settings)).to.deep.equal([0, 0, 0, 65535, 1024, 1024, 16384, false, 0]);
    expect(probes[0]).not.to.have.any.keys('opcode', 'group', 'type');
    expect(Object.values(probes[0].settings)).to.deep.equal([0, 0, 0n, -1n, 0xfff, 16384, 1n, false, false]);
  });

  it('reads every key, under each of its names', () => {
    const { module, settings, groups, types, probes } = program(`
      name = e1000.ko
      modtype = KMOD
      major = 3
      id = 4
      vars = 5
      gvars = 256
      jmpmax = 6
      logmax = 7
      ex_logmax = 8
      heapmax = 1 << 16
      groupdef = Disk, net io
      groupdef = more
      typedef = a,b
      autostacktrace = yes
      address = f
      opcode = 0x55
      minor = 1
      group = DISK
      type = b
      passcount = 2
      maxhits = 9
      ex_mask = ~0x20
      heapsize = 10
      logonfault = yes
      offset = g
      opcode = ANY
      major = 2
      ignore = 1 << 40
      maxhits = -5
      excpt_mask = 0`);
    expect(module).to.include({ type: 'kmod', name: 'e1000.ko' });
    expect(Object.values(settings)).to.deep.equal([4, 5, 256, 6, 7, 8, 65536, true, 0]);
    expect([groups, types]).to.deep.equal([
      ['disk', 'net', 'io', 'more'],
      ['a', 'b'],
    ]);
    expect(probes[0]).to.include({ opcode: 0x55, group: 'disk', type: 'b' });
    expect(Object.values(probes[0].settings)).to.deep.equal([3, 1, 2n, 9n, 0xffdf, 10, 1n, false, false]);
    expect(probes[1].opcode).to.equal('any');
    expect(Object.values(probes[1].settings)).to.deep.equal([2, 0, 1n << 40n, -1n, 0, 65536, 1n, false, false]);
  });
});

describe('locations', () => {
  const { program } = useAssembler();
  const at = (symbol, offset = 0n) => ({ symbol, offset });
  const instruction = (symbol, offset) => ({ kind: 'instruction', address: at(symbol, offset) });
  const watch = (access, first, last) => ({ kind: 'watchpoint', access, first, ...(last && { last }) });

  const LOCATIONS = {
    work: instruction('work'),
    'work + 2*4': instruction('work', 8n),
    'work-1': instruction('work', -1n),
    '"work+0x10"': instruction('work', 16n),
    '(work + 4)': instruction('work', 4n),
    '0xffffffff81000001': { kind: 'instruction', address: { offset: 0xffffffff81000001n } },
    'f.isra.0+4': instruction('f.isra.0', 4n),
    'ns::Foo::bar': instruction('ns::Foo::bar'),
    '"ns::Foo::bar"+4': instruction('ns::Foo::bar', 4n),
    '"A::operator+(int, char const*)"': instruction('A::operator+(int, char const*)'),
    '"A::operator-"': instruction('A::operator-'),
    '"f<-1>[abi:cxx11]"': instruction('f<-1>[abi:cxx11]'),
    '"(anonymous namespace)::f"': instruction('(anonymous namespace)::f'),
    '"net/http.(*Server).Serve"': instruction('net/http.(*Server).Serve'),
    'memcpy@GLIBC_2.2.5': instruction('memcpy@GLIBC_2.2.5'),
    'memcpy@@GLIBC_2.14+4': instruction('memcpy@@GLIBC_2.14', 4n),
    '"vfs_*"': instruction('vfs_*'),
    'vfs_[a-r]*': instruction('vfs_[a-r]*'),
    'f@my-1.c': { ...instruction('f'), file: 'my-1.c' },
    'f@a.c++': { ...instruction('f'), file: 'a.c++' },
    'f@src/a@b/x.c+4': { ...instruction('f', 4n), file: 'src/a@b/x.c' },
    'f@src/a-1/x.c': { ...instruction('f'), file: 'src/a-1/x.c' },
    '"f@my file.c"': { ...instruction('f'), file: 'my file.c' },
    'f%return': { kind: 'return', func: 'f' },
    '"vfs_*%return"': { kind: 'return', func: 'vfs_*' },
    '"A::operator%"%RETURN': { kind: 'return', func: 'A::operator%' },
    'f@x.cc%return': { kind: 'return', func: 'f', file: 'x.cc' },
    'f:12': { kind: 'line', func: 'f', line: 12 },
    'ns::f@x.c:0': { kind: 'line', func: 'ns::f', file: 'x.c', line: 0 },
    '3c59x.c:100+20': { kind: 'line', file: '3c59x.c', line: 120 },
    '"my dir/x.c:7"': { kind: 'line', file: 'my dir/x.c', line: 7 },
    '"timer":3': { kind: 'line', func: 'timer', line: 3 },
    'f;a = b ? c : d*': { kind: 'pattern', func: 'f', pattern: 'a = b ? c : d*' },
    'x.c;"p = q/*"': { kind: 'pattern', file: 'x.c', pattern: 'p = q/*' },
    'rawtracepoint:sched_switch': { kind: 'rawTracepoint', name: 'sched_switch' },
    'tracepoint:sched:sched_*': { kind: 'tracepoint', group: 'sched', name: 'sched_*' },
    '"syscall:open*"': { kind: 'syscall', name: 'open*', isReturn: false },
    'SYSCALL:openat%return': { kind: 'syscall', name: 'openat', isReturn: true },
    'usdt:python:gc-*': { kind: 'usdt', provider: 'python', name: 'gc-*' },
    'timer:100ms': { kind: 'timer', nanoseconds: 100_000_000n },
    'timer:2*30 s': { kind: 'timer', nanoseconds: 60_000_000_000n },
    'profile:99Hz': { kind: 'profile', hertz: 99 },
    'jiffies:jiffies+7\nwatchpoint = w': watch('w', at('jiffies'), at('jiffies', 7n)),
    '"n:n+3"\nprobe = watchpoint\naccess = RW': watch('rw', at('n'), at('n', 3n)),
    '"a::n":"a::n"+1\nwatchpoint = w': watch('w', at('a::n'), at('a::n', 1n)),
    'a::n\nwatchpoint = x': watch('x', at('a::n')),
    '0x60:0x61\nwatchpoint = io': watch('io', { offset: 0x60n }, { offset: 0x61n }),
  };

  for (const [text, location] of Object.entries(LOCATIONS)) {
    it(text.replaceAll('\n', ', '), () => {
      const header = text.startsWith('usdt') ? 'name = app' : 'modtype = kernel';
      const [probe] = program(`${header}\noffset = ${text}`).probes;
      expect(probe.location).to.deep.equal(location);
      expect(probe.locationText).to.equal(text.split('\n')[0].replaceAll('"', ''));
    });
  }
});

describe('instructions', () => {
  const { program, problems, code } = useAssembler();

  it('assembles every spelling in the table, with and without commas', () => {
    const operands = { none: '', symbol: 's', expression: '$v', label: 'l', procedure: 'p', register: 'ebx' };
    Object.assign(operands, { text: '"t"', format: '"t"', declared: 'a', order: 'a', key: 'a' });
    Object.assign(operands, { pattern: '"t"', histogram: 'h', watchpoint: 'v' });
    Object.assign(operands, { floatOperation: 'add', floatSource: 'arg 1' });
    const watchpoint = 'offset = dynamic:4\nwatchpoint = w\nlabel = v';
    for (const [op, { syntax, aliases = [], operand, stage }] of Object.entries(INSTRUCTIONS)) {
      if (stage === 'linked' || operand === 'display') continue;
      const lines = [syntax, ...aliases].map((words) => `${words} ${operands[operand] ?? 2}`.trim());
      const withCommas = lines.map((line) => line.replace(/(?<= \w+) /g, ', '));
      const header = `${HEADER}ring = 1\ndeclare = a[number]${/^(sample|stat)/.test(syntax) ? ': statistic, log' : ''}`;
      const found = program(
        `${header}\noffset = f\nl:\n${[...lines, ...withCommas].join('\n')}\nproc p\nendproc\n${watchpoint}`,
      ).code;
      expect(found.slice(0, -3).map((each) => each.op)).to.deep.equal(Array(2 * lines.length).fill(op));
    }
  });

  it('assembles the conformance vectors to programs that the loader accepts', () => {
    for (const { source, expect: results } of vectors) {
      for (const wordBits of Object.keys(results).map(Number)) checkProgram(program(source, { wordBits }), wordBits);
    }
  });

  it('keeps labels local, and takes a procedure out of the handler around it', () => {
    const assembled = program(`${HEADER}offset = f
      call Twice
      proc twice
      again: loop AGAIN
      jz end
      end: endproc
      again: first: jmp again
      offset = g
      sx again
      again:`);
    expect(assembled.code.map(({ op, operand }) => `${op} ${operand}`).join()).to.equal(
      'Call 3,Jmp 1,Exit 0,Loop 3,Jz 5,Ret 0,Sx 7,Exit 0',
    );
    expect(assembled.procedures).to.deep.equal([{ name: 'twice', start: 3, end: 6 }]);
    expect(assembled.probes.map(({ handler }) => Object.values(handler))).to.deep.equal([
      [0, 3],
      [6, 8],
    ]);
  });

  it('lists each symbol and variable once', () => {
    const { symbols, expressions, code } = program(`${HEADER}offset = f
      push table + 2*8
      push (16 + table)
      push "time"-1
      push event
      push x.0
      push stdout@@GLIBC_2.2.5
      push $file->f_inode . n[1+2]
      push $file->f_inode.n[3]`);
    expect(symbols.map(({ symbol, offset }) => `${symbol} ${offset}`).join()).to.equal(
      'table 16,time -1,event 0,x.0 0,stdout@@GLIBC_2.2.5 0',
    );
    const member = (name, arrow) => ({ kind: 'member', name, arrow });
    const path = [member('f_inode', true), member('n', false), { kind: 'index', index: 3n }];
    expect(expressions).to.deep.equal([{ variable: 'file', path }]);
    expect(code.map(({ operand }) => Number(operand))).to.deep.equal([0, 0, 1, 2, 3, 4, 0, 0, 0]);
  });

  it('reads numbers as C does, and computes exactly', () => {
    const numbers = [
      ['010', 8n],
      ['0XfFuLL', 255n],
      ['0b101', 5n],
      ["'\\n' + '\\x41' + '\\101' + '\\'' + '\"' + '/'", 260n],
      ['1 | 6 ^ 3 & 2 << 1 + 1 * 2', 7n],
      ['10 - 3 - 2', 5n],
      ['-7 / 2', -3n],
      ['-7 % 2', -1n],
      ['(1 << 100) >> 98', 4n],
      ['9007199254740993', 9007199254740993n],
      ['0xffffffffffffffff', -1n],
    ];
    for (const [text, value] of numbers) expect(code(`push ${text}`), text).to.deep.equal([['Push', value]]);
    expect(code('pushh u8\npush tsp -1').map(([, operand]) => operand)).to.deep.equal([1n, -1n]);
  });

  it("agrees with JavaScript's bigint, whose precedence is C's", () => {
    const number = fc.bigInt(0n, 1n << 66n).map((value) => `${value}n`);
    const term = fc.tuple(fc.constantFrom('', '-', '~'), number).map((parts) => parts.join(''));
    const step = fc.oneof(
      fc.tuple(fc.constantFrom('+', '-', '&', '|', '^'), term).map((parts) => parts.join(' ')),
      fc.constantFrom('* 3n', '/ 7n', '% 1000n', '<< 5n |  0n', '>> 9n ^ 1n'),
    );
    const property = fc.property(term, fc.array(step, { maxLength: 8 }), (first, steps) => {
      const text = `(${first} ${steps.join(' ')}) % (1n << 63n)`;
      expect(code(`push ${text.replaceAll('n', '')}`)[0][1]).to.equal(new Function(`return ${text}`)());
    });
    fc.assert(property, { seed: 2, numRuns: 200 });
  });

  it('checks operands against the word of the module', () => {
    const source = `${HEADER}offset = f\npush 0xffffffff\npush -0x80000000\npush 1 << 32\npbl 33\npush r, rdi`;
    expect(problems(source)).to.deep.equal([]);
    expect(problems(source, { wordBits: 32 })).to.deep.equal([
      '7:6 4294967296 is out of range for a 32-bit word; it must be from -2147483648 to 4294967295',
      '8:5 33 is out of range for "pbl"; it must be from 1 to 32',
      '9:9 a 32-bit module has no register rdi; did you mean "edi"?',
    ]);
  });
});

describe('limits', () => {
  const { program, problems } = useAssembler();
  const handler = (text) => `${HEADER}offset = f\n${text}`;

  it('takes 10,000 probes, and the most instructions', () => {
    const probes = Array.from({ length: 10000 }, (_, n) => `offset = f${n}\nl: jmp l\n`).join('');
    const { probes: found, code } = program(HEADER + probes + 'nop\n'.repeat(MAX_INSTRUCTIONS - 20000));
    expect([found.length, code.length]).to.deep.equal([10000, MAX_INSTRUCTIONS]);
  });

  it('refuses what is past a limit', () => {
    const last = (source, options) => problems(source, options).at(-1);
    expect(last(handler('nop\n'.repeat(MAX_INSTRUCTIONS)))).to.include('more than 262144 instructions');
    expect(last(HEADER + 'offset = f\n'.repeat(65537))).to.include('more than 65536 probes');
    expect(last(handler(`push ${'('.repeat(4000)}1`))).to.include('nests more than 64 deep');
    expect(last(handler(`push $a${'.b'.repeat(65)}`))).to.include('more than 64 steps');
    expect(last(handler('push 1 << 200 << 200'))).to.include('more than 256 bits');
    expect(last(handler(`push ${'9'.repeat(9000)}`))).to.include('longer than 8192 characters');
    expect(last(handler('psuh\n'.repeat(2000)))).to.include('more than 1000 errors');
    expect(last(handler('A '.repeat(2000)), { defines: { A: 'x'.repeat(1e5) } })).to.include(
      '-D adds more than 16 MiB',
    );
    expect(last(`groupdef = ${[...Array(33).keys()]}\n${handler('')}`)).to.include('more than 32 names');
  });
});
