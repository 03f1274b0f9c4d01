// A table of x86 instruction forms, and the program that runs them.
const fs = require('node:fs');
const path = require('node:path');
const { cached, compile } = require('../../helpers/fixtures');

// A form is `set-up; …; instruction`, in 64-bit Intel syntax, which is rewritten for 32 bits. `1f` is a branch's target.
const CONDITIONS = 'o no b ae e ne be a s ns p np l ge le g'.split(' ');
const TARGET = 'lea rax, [rip+1f]';
const STRINGS = 'lea rsi, [rip+data+64]; lea rdi, [rip+data+160]; mov ecx, 5';

const COMMON = [
  // Plain, with prefixes, and of one byte
  ...[
    'nop',
    'nop dword ptr [rax+rax+0x100]',
    'xchg rax, rcx',
    'mov rbx, rcx',
    'mov eax, 0x12345678',
    'imul rdx, rsi, 77',
  ],
  ...['bswap edx', 'cdq', 'pause', '.byte 0xf3, 0x0f, 0x1e, 0xfa', 'mov edx, 0; div rsi', 'mov eax, cs'],
  // Relative to rip, with and without an immediate after the displacement
  ...['lea rax, [rip+data]', 'mov rsi, [rip+data]', 'mov [rip+data+8], rdi', 'add dword ptr [rip+data], 0x1234567'],
  ...['cmp byte ptr [rip+data], 3', 'imul ebx, [rip+data], 9', 'xchg [rip+data], rbx', 'lock inc dword ptr [rip+data]'],
  ...[
    'lock cmpxchg [rip+data], ecx',
    'cmpxchg8b [rip+data]',
    'push WORDSIZE ptr [rip+data]',
    'pop WORDSIZE ptr [rip+data]',
  ],
  // The stack
  ...[
    'push rbp',
    'push rsp',
    'push 0x12345',
    'pop rbx',
    'sub rsp, 24',
    'mov rax, [rsp+8]',
    'mov [rsp-8], rax',
    'enter 16, 0',
  ],
  ...['lea rbp, [rsp+16]; leave', 'push WORDSIZE ptr [rsp]'],
  // Readers and writers of the flags
  ...[
    'adc rax, rbx',
    'sbb ecx, ecx',
    'cmp rax, rax',
    'test bl, 0x80',
    'setle al',
    'cmovb rdx, rsi',
    'rcl eax, 1',
    'lahf',
  ],
  ...['sahf', 'stc', 'cmc', 'std', 'cld', 'pushf', 'push 0xad7; popf'],
  // Jumps
  ...CONDITIONS.flatMap((condition) => [`j${condition} 1f`, `{disp32} j${condition} 1f`]),
  ...[
    'jmp 1f',
    '{disp32} jmp 1f',
    'jmp 2b',
    'jne 2b',
    'bnd jmp 1f',
    `${TARGET}; jmp rax`,
    `${TARGET}; notrack jmp rax`,
  ],
  ...[`${TARGET}; mov [rip+data], rax; jmp [rip+data]`, 'loop 1f', 'mov ecx, 1; loop 1f', 'loope 1f', 'loopne 1f'],
  ...['jecxz 1f', 'mov ecx, 0; jecxz 1f'],
  // Calls and returns
  ...['call 1f', 'call 2b', 'call .+5', `${TARGET}; call rax`, `${TARGET}; mov [rip+data], rax; call [rip+data]`],
  ...[`${TARGET}; push rax; call [rsp]`, `${TARGET}; mov [rsp+120], rax; call [rsp+120]`],
  ...[
    `${TARGET}; mov [rsp-WORDBYTES], rax; call [rsp-WORDBYTES]`,
    `${TARGET}; mov [rip+data], rax; lea rbx, [rip+data]; call [rbx]`,
  ],
  ...[`${TARGET}; push rax; ret`, `${TARGET}; push rax; ret 16`, `${TARGET}; push rax; rep ret`],
  // Strings
  ...['movsb', 'lodsd', 'scasb', 'rep movsb', 'rep stosd', 'repe cmpsb', 'repne scasb'].map(
    (each) => `${STRINGS}; ${each}`,
  ),
  `${STRINGS}; mov ecx, 0; rep movsb`,
  // x87, SSE and AVX
  ...['fld1; fstp dword ptr [rip+data]', 'addps xmm1, xmm2', 'movdqa xmm3, [rip+data]', 'movups [rip+data+1], xmm4'],
  ...['pshufd xmm5, [rip+data], 0x1b', 'cvtsi2sd xmm0, eax', 'ucomisd xmm1, xmm2', 'pcmpeqb xmm6, xmm7'],
];

const AVX = ['vpcmpeqb xmm1, xmm2, xmm2', 'vmovdqu [rip+data], ymm3', 'vaddps ymm0, ymm1, [rip+data]', 'vzeroupper'];

// The system call is sched_yield.
const ONLY = {
  64: [
    'mov eax, 24; syscall',
    'push r12',
    'xchg rax, r8',
    'movabs r9, 0x1122334455667788',
    'mov r15, [rip+data]',
    'jrcxz 1f',
  ].concat('lea r11, [rip+1f]; call r11', 'lea rax, [eip+data]'),
  32: ['mov eax, 158; int 0x80', 'pusha', 'popa', 'inc ebx', 'push ds', 'daa', 'jcxz 1f'],
};

function adapt(text, bits) {
  const sized = text.replaceAll('WORDSIZE', bits === 64 ? 'qword' : 'dword').replaceAll('WORDBYTES', bits / 8);
  return bits === 64 ? sized : sized.replaceAll('rip+', '').replace(/\br([abcd]x|[sd]i|[sb]p)\b/g, 'e$1');
}

const formsFor = (bits) => [...COMMON, ...AVX, ...ONLY[bits]].map((form) => adapt(form, bits));

/** `run_form` gives a form the state that forms.c has set, on a stack of its own, and saves the state that it ends in. */
function frame(bits) {
  const extra = bits === 64 ? [8, 9, 10, 11, 12, 13, 14, 15].map((number) => `r${number}`) : [];
  const general = ['rax', 'rbx', 'rcx', 'rdx', 'rsi', 'rdi', 'rbp', ...extra];
  const cell = (index) => `[rip+general+${index}*WORDBYTES]`;
  const vectors = (line) => Array.from({ length: bits / 4 }, (_, index) => line(index, `[rip+vectors+${index * 32}]`));
  return [
    '.lcomm caller_sp, 8; .lcomm chosen, 8; .globl run_form; run_form:',
    bits === 64 ? 'mov [rip+chosen], rdi' : 'mov eax, [esp+4]; mov [chosen], eax',
    ...general.map((name) => `push ${name}`),
    'mov [rip+caller_sp], rsp',
    ...vectors((index, at) => `vmovdqa ymm${index}, ${at}`),
    ...general.map((name, index) => `mov ${name}, ${cell(index)}`),
    'push WORDSIZE ptr [rip+flags]; popf; lea rsp, [rip+whole_stack+384]; jmp [rip+chosen]',
    'finish:',
    ...[...general, 'rsp'].map((name, index) => `mov ${cell(index)}, ${name}`),
    'mov rsp, [rip+caller_sp]; pushf; pop WORDSIZE ptr [rip+flags]; cld',
    ...vectors((index, at) => `vmovdqa ${at}, ymm${index}`),
    ...general.toReversed().map((name) => `pop ${name}`),
    'ret',
  ].map((line) => adapt(line, bits));
}

function assembly(bits, leadIn) {
  const leave = (number) => adapt(`mov dword ptr [rip+path], ${number}; jmp finish`, bits);
  const forms = formsFor(bits);
  const cases = forms.flatMap((form, index) => {
    const setUp = form.split('; ');
    const instruction = setUp.pop();
    return [
      `2: ${leave(3)}`,
      `start_${index}: ${setUp.join('; ')}`,
      `.globl form_${index}; .type form_${index}, @function; form_${index}: ${leadIn}${instruction}`,
      leave(1),
      `1: ${leave(2)}`,
    ];
  });
  const table = `.data; .globl forms; forms: .dc.a ${forms.map((_, index) => `start_${index}`).join(', ')}, 0`;
  return ['.intel_syntax noprefix; .text', ...frame(bits), ...cases, table, '.section .note.GNU-stack, ""', ''].join(
    '\n',
  );
}

/** Form n is at the symbol `form_n`, after `leadIn`. The program prints RUNS lines for each, which start with n. */
function buildForms(bits, leadIn = '') {
  const text = assembly(bits, leadIn);
  const folder = cached(text, (draft) => fs.writeFileSync(path.join(draft, 'table.s'), text));
  const program = compile(
    ['engine/process/fixtures/forms.c', path.join(folder, 'table.s')],
    ['-O1', `-m${bits}`, '-no-pie', '-fno-pie'],
  );
  return { forms: formsFor(bits), program };
}

module.exports = { buildForms, RUNS: 4 };
