// What the compiler decides. test/engine/process/random.test.js checks what its code does.
const fs = require('node:fs');
const { expect } = require('chai');
const { Decoder, DecoderOptions, Formatter, FormatterSyntax } = require('iced-x86');
const { lower } = require('../../../dist/link/jit/lower');
const { chooseSharing } = require('../../../dist/link/jit/sharing');
const x86 = require('../../../dist/arch/x86/encoder');
const { HEADER, text } = require('../../../scripts/write-jit-abi');
const { planOf } = require('../../engine/kernel/ebpf/loaded');
const { compile } = require('../../helpers/fixtures');
const { useSandbox } = require('../../helpers/sandbox');

describe('the compiler', () => {
  const built = compile('engine/kernel/ebpf/fixtures/sled.c', ['-O1', '-m64']);
  const sandbox = useSandbox();

  function planFor(header, ...handlers) {
    const probes = handlers.map((code, at) => `offset = sled+${at} ; opcode = any ; ${code}`);
    return planOf(
      sandbox,
      ['name = TARGET', header, ...probes].join('\n').replaceAll(' ; ', '\n'),
      sandbox.copy(built),
    );
  }

  it('shares its layouts with the agent', () => {
    expect(fs.readFileSync(HEADER, 'utf8'), 'run node scripts/write-jit-abi.js').to.equal(text);
  });

  const SHARING = {
    constant: ['push 1 ; get a', 'size a'],
    sum: ['push tid ; push 1 ; bump a ; ros 1', 'push 2 ; push 3 ; bump a ; abort'],
    thread: [
      'push tid ; dup 2 ; push r, rax ; set a ; get a',
      'call own ; push r, rax ; jz same ; nop ; same: ros 1 ; delete a',
    ],
  };
  const PROCEDURES =
    'proc own ; push tid ; endproc ; proc deep ; jz end ; push -1 ; add ; call deep ; end: nop ; endproc';

  for (const [sharing, handlers] of Object.entries(SHARING)) {
    it(`needs no common lock for a ${sharing} array`, () => {
      expect(chooseSharing([planFor(`declare = a[number] ; ${PROCEDURES}`, ...handlers)])).to.deep.equal([sharing]);
    });
  }

  const LOCKED = {
    'the sum is read': 'push 1 ; push 1 ; bump a ; log 1',
    'one path has another key': 'push r, rax ; jz other ; ros 1 ; push tid ; other: push 1 ; set a',
    'the key is computed from the id': 'push tid ; push 1 ; add ; push 1 ; set a',
    'a loop goes over it': 'push 9 ; each a ; endeach',
    'an exception leads to another key': 'sx failed ; push r, rax ; push mem, u8 ; exit ; failed: push 1 ; set a',
    'the interpreter runs part of the handler': 'push r, rax ; call deep ; push 1 ; set a',
  };

  for (const [reason, handler] of Object.entries(LOCKED)) {
    it(`keeps the common lock for an array if ${reason}`, () => {
      const plan = planFor(`declare = a[number] ; ${PROCEDURES}`, 'push tid ; push 1 ; set a', handler);
      expect(chooseSharing([plan])).to.deep.equal(['locked']);
    });
  }

  it("keeps the common lock for an array by thread that a script's host unit uses", () => {
    const plan = planFor('declare = a[number]', 'push tid ; push 1 ; set a');
    expect(chooseSharing([plan], planFor('declare = a[number]', 'size a'))).to.deep.equal(['locked']);
  });

  it('leaves only exceptions to the interpreter in a handler with strings, arrays, loops, procedures and formats', () => {
    const plan = planFor(
      'declare = times[string]: statistic, log ; stepmax = 5000 ; proc name ; push 30 ; str read ; endproc',
      'push r, rax ; call name ; push time ; sample times ; push 5 ; each times, count down ; more: next done ; ' +
        'key times ; push 7 ; sprint "%s=%04x" ; print "%s" ; jmp more ; done: endeach ; finish',
    );
    const counters = { variablesAt: 0, ownCounterAt: () => undefined };
    const source = { plan, start: plan.sites[0].start, exceptionMask: 0xfff, locks: 0, areaSize: 1 << 24, counters };
    expect([...lower(source).interpreted]).to.deep.equal([]);
  });

  it('interprets the handlers that are beyond its budget, and says so', () => {
    const nested = [1, 2, 3].map(
      (level) => `proc p${level} ; ${`call p${level - 1} ; `.repeat(level < 3 ? 20 : 2)} endproc`,
    );
    const procedures = [`proc p0 ; ${'inc lv, 0 ; '.repeat(20)} endproc`, ...nested].join(' ; ');
    const handlers = Array.from(
      { length: 14 },
      (_, at) => `offset = sled+${8 * at} ; opcode = any ; push ${at} ; call p3 ; abort`,
    );
    const source = [`name = ${sandbox.copy(built)} ; vars = 1`, procedures, ...handlers]
      .join('\n')
      .replaceAll(' ; ', '\n');
    const command = ['--', sandbox.copy(built), sandbox.write('memory', 'x'), '2'];
    const { stderr } = sandbox.dprobes('--insert', sandbox.write('a.rpn', source), '--log-to', 'log', ...command);
    expect(stderr).to.match(/slow path: the handlers of sled\+\w+ .*are interpreted: /);
    expect(stderr).to.include(` = ${2 * 14 * 2 * 20 ** 3} `);
  });

  it('encodes instructions as a disassembler reads them', () => {
    const { RAX, RCX, RSP, RBP, RSI, R8, R12, R13 } = x86;
    const x = new x86.Encoder();
    const expected = [
      ['mov r13,[r12+8]', () => x.mov(R13, { base: R12, offset: 8 })],
      ['mov esi,r8d', () => x.mov(RSI, R8, 4)],
      ['movzx r8,byte ptr [rbp-1000h]', () => x.mov(R8, { base: RBP, offset: -4096 }, 1)],
      ['mov r12,123456789h', () => x.mov(R12, 0x123456789n)],
      ['mov [rsp+80h],sil', () => x.store({ base: RSP, offset: 128 }, RSI, 1)],
      ['mov dword ptr [r13],107h', () => x.store({ base: R13, offset: 0 }, 0x107n, 4)],
      ['cmp r8,[rbp+rcx*8+10h]', () => x.operate('cmp', R8, { base: RBP, offset: 16, index: RCX })],
      ['sub qword ptr [rax],80h', () => x.operate('sub', { base: RAX, offset: 0 }, 128n)],
      ['sar r12,cl', () => x.shift('sar', R12)],
      ['idiv r13', () => x.unary('idiv', R13)],
      ['setge al', () => x.setcc('ge', RAX)],
      ['push r12', () => x.push(R12)],
    ].map(([text, write]) => (write(), text));
    const formatter = new Formatter(FormatterSyntax.Intel);
    const decoded = new Decoder(64, x.finish(), DecoderOptions.None).decodeAll();
    expect(decoded.map((each) => formatter.format(each))).to.deep.equal(expected);
  });
});
