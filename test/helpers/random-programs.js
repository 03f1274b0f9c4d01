// Random plans that use the whole machine, for comparing its implementations. What they do depends only on MEMORY and
// on the registers in REGISTERS: every address is pushed just before it is used, and jumps land only between such
// phrases.
const fc = require('fast-check');
const { INSTRUCTIONS } = require('../../dist/model/program/instructions');
const { registerNamed } = require('../../dist/arch/x86/registers');

const PAGE = 4096;
const BASE = 0x10000000n;

/** Two pages with nothing around them. The strings in them are up to 100 bytes long, and the last runs off the end. */
const MEMORY = {
  address: BASE,
  bytes: Buffer.from(Array.from({ length: 2 * PAGE }, (_, index) => (index % 101 === 50 ? 0 : (index % 255) + 1))),
};

const REGISTERS = { rax: 0x11n, rbx: 0x80000000n, rcx: 3n, rdx: 0xffffffffn };

const AT = { file: 'random.rpn', line: 1, column: 1 };
const VARIABLES = 4;

const oneOf = (text) => fc.constantFrom(...text.trim().split(/\s+/));
const between = (min, max) => fc.integer({ min, max }).map(BigInt);
const mostly = (usual, ...rare) => fc.oneof({ arbitrary: usual, weight: 6 * rare.length }, ...rare);
const push = (operand) => ({ op: 'Push', operand });
const bare = (op) => ({ op, operand: 0n });

/** An instruction after pushes of these values. */
const after = (op, ...values) => fc.tuple(op, ...values).map(([last, ...rest]) => [...rest.map(push), last]);

/** Phrases by class; `straight` ones keep the stack's depth known. `layOut` resolves label and procedure numbers. */
function phrases(wordBits, writes) {
  const top = 1n << BigInt(wordBits - 1);
  const small = between(0, 5);
  const word = fc.oneof(
    small,
    between(-3, 70),
    fc.constantFrom(-top, top - 1n, -1n, 1023n, 1024n, 0x10001n),
    fc.bigInt({ min: -top, max: top - 1n }),
  );
  const near = (page) => between(-40, 8).map((distance) => BASE + BigInt(page * PAGE) + distance);
  const address = fc.oneof(
    between(0, 2 * PAGE - 1).map((offset) => BASE + offset),
    near(1),
    mostly(near(2), near(0), fc.constant(0n)),
  );
  const length = mostly(between(0, 60), between(0, 3 * PAGE), word);
  const handle = mostly(between(1, 3), word);
  const operands = {
    none: fc.constant(0n),
    word,
    label: between(0, 1000),
    procedure: between(0, 1000),
    count8: mostly(small, between(0, 255)),
    count16: mostly(small, between(0, 40), between(0, 0xffff)),
    elements: mostly(small, between(0, 0xffff)),
    slot: mostly(between(-3, 4), between(-0x8000, 0x7fff)),
    bit: between(1, wordBits),
    local: between(0, VARIABLES - 1),
    global: between(0, VARIABLES - 1),
    register: oneOf(`eax ebx ecx edx ${wordBits === 64 ? 'rax rdx' : ''}`).map((name) =>
      BigInt(registerNamed(name).number),
    ),
  };
  const any = (names) =>
    oneOf(names).chain((op) => operands[INSTRUCTIONS[op].operand].map((operand) => ({ op, operand })));
  const weighted = (weight, arbitrary) => ({ weight, arbitrary });
  const slotOps = 'PushTsp CopyTsp PushSbp CopySbp RestoreSbp RestoreTsp Log';
  const heapOps = 'Pushh8 Pushh16 Pushh32 Pushh64 Poph8 Poph16 Poph32 Poph64';

  const straight = [
    weighted(10, after(any('Push Push Push PushR PushU PushWid PushLvN PushGvN'))),
    weighted(8, after(any('Add Sub Mul And Or Xor Div Idiv Rol Ror Shl Shr Xchg'), word, word)),
    weighted(6, after(any('Add Sub Mul Xor Neg RolN RorN ShlN ShrN PblN PbrN PzlN PzrN Xchg Nop'))),
    weighted(2, after(any('Pbl Pbr Pzl Pzr'), word, mostly(operands.bit, word))),
    weighted(5, after(any('DupN Ros PushTspN PopTspN CopyTspN PushSbpN PopSbpN CopySbpN SaveTsp SaveSbp'))),
    weighted(2, after(any(slotOps), small)),
    weighted(1, after(any('Dup PopTsp PopSbp'), small, word)),
    weighted(4, after(any('PopLvN MoveLvN IncLvN DecLvN PopGvN MoveGvN IncGvN DecGvN'))),
    weighted(2, after(any('PushLv MoveLv IncLv DecLv PushGv MoveGv IncGv DecGv'), mostly(operands.local, word))),
    weighted(1, after(any('PopLv PopGv'), mostly(operands.local, word), word)),
    weighted(3, after(any(`PushMem8 PushMem16 PushMem32 PushMem64 Vfyr ${writes ? 'Vfyrw' : ''}`), address)),
    weighted(4, after(any('LogMrf LogStr'), length, address)),
    weighted(6, after(any('LogN'))),
    weighted(1, after(any('LogLv LogGv'), mostly(between(0, 2), word), mostly(between(0, 3), word))),
    weighted(2, after(any('PushLp PushPlp PushX SetmajN Setmaj SetminN Setmin'))),
    weighted(1, after(any('PopLp'), between(0, 20))),
    weighted(4, after(any('Jmp Jlt Jle Jgt Jge Jz Jnz'))),
    weighted(4, after(any('Sx Sx Sx Sx Ux'))),
    weighted(1, after(any('Rx Exit Abort Remove Div Pbl PushLv'))),
    ...(writes ? [weighted(2, after(any('PopMem8 PopMem16 PopMem32'), address, word))] : []),
  ];
  const others = [
    weighted(2, after(any('Loop'), between(1, 4))),
    weighted(2, after(any('Loop'))),
    weighted(5, after(any('Call Call Call Call Call Ret'))),
    weighted(2, after(any(`${slotOps} Dup PopTsp PopSbp`))),
    weighted(7, after(any('Malloc'), mostly(between(0, 48), word))),
    weighted(2, after(any('Free'), handle)),
    weighted(6, after(any(heapOps), handle, mostly(between(0, 12), word))),
    weighted(3, after(any('TracePv TraceLv TraceGv'), mostly(small, word), mostly(small, word))),
    weighted(3, after(any('LogSt LogSt LogSt PushStp PurgeSt'))),
    weighted(1, after(any('PopStp'), between(0, 90))),
  ];
  const basic = [
    weighted(6, after(any('Push PushR PushU PushLvN PushGvN'))),
    weighted(6, after(any('Add Sub Mul And Or Xor Xchg'), word)),
    weighted(6, after(any('Neg RolN RorN ShlN ShrN PblN PzlN Nop DupN PushTspN'))),
    weighted(3, after(any('Jlt Jle Jgt Jge Jz Jnz Jmp'))),
    weighted(2, after(any('MoveLvN IncLvN DecLvN IncGvN DecGvN'))),
    weighted(1, after(any('PopLvN Ros Exit'), word)),
    weighted(2, after(any('LogN Log'), word, small)),
  ];
  return { basic: fc.oneof(...basic), straight: fc.oneof(...straight), all: fc.oneof(...straight, ...others) };
}

/** Lays the routines end to end, and gives labels and procedures their addresses. */
function layOut(handlers, procedures, simple) {
  // To expose the stack, a handler logs its top three words. A simple one mixes the top word into a global instead.
  const stir = [bare('PushGvN'), { op: 'RolN', operand: 7n }, bare('Add'), bare('MoveGvN')];
  const [opening, ending] = simple ? [[[push(-5n), push(9n)]], stir] : [[], [{ op: 'LogN', operand: 3n }]];
  const routines = [
    ...handlers.map(({ body, forward }) => ({
      forward,
      body: [...opening, ...body, ending, [bare(simple && body.length % 2 ? 'Abort' : 'Exit')]],
    })),
    ...procedures.map((body) => ({ forward: false, body: [...body, [bare('Ret')]] })),
  ];
  let end = 0;
  const starts = routines.map(({ body }) => body.map((phrase) => (end += phrase.length) - phrase.length));
  const code = routines.flatMap(({ body, forward }, routine) =>
    body.flatMap((phrase, index) =>
      phrase.map(({ op, operand }) => {
        const targets = {
          label: () => starts[routine].slice(forward || operand % 4n > 0n ? index + 1 : 0),
          procedure: () => starts.slice(handlers.length).map(([first]) => first),
        }[INSTRUCTIONS[op].operand]?.();
        return { op, operand: targets ? BigInt(targets[Number(operand / 4n) % targets.length]) : operand, at: AT };
      }),
    ),
  );
  return { code, starts: starts.map(([first]) => first) };
}

/**
 * An arbitrary Plan with a `hit` site for each of its probes. Site `n` is a breakpoint at address and file offset `n`.
 * With `writes` it also has `pop mem` and `vfyrw`. With `simple` its handlers have only `basic` phrases, and
 * half of them end in `abort`.
 */
function randomPlan({ wordBits, probes = 4, maxPhrases = 30, minPhrases = 0, writes = false, simple = false }) {
  const { basic, straight, all } = phrases(wordBits, writes);
  const body = (phrase) => fc.array(phrase, { minLength: minPhrases, maxLength: maxPhrases, size: 'max' });
  const probeSettings = fc.record({
    major: fc.nat(0xffff),
    minor: fc.nat(0xffff),
    ignore: mostly(fc.constant(0n), between(1, 2)),
    maxHits: mostly(fc.constant(-1n), between(1, 2)),
    exceptionMask: mostly(fc.constantFrom(0x0fff, 0xffff), fc.nat(0xffff)),
    heapSize: fc.constantFrom(0, 64, 100, 16384),
    every: mostly(fc.constant(1n), between(2, 3)),
    inRing: fc.constant(false),
    abortsOnFault: mostly(fc.constant(false), fc.constant(true)),
  });
  const handler = fc.boolean().chain((forward) =>
    fc.record({
      forward: fc.constant(forward || simple),
      body: body(simple ? basic : forward ? straight : all),
      probeSettings,
    }),
  );
  const settings = fc.record({
    id: fc.nat(0xffff),
    vars: fc.constant(VARIABLES),
    gvars: fc.constant(VARIABLES),
    jmpMax: mostly(fc.constant(200), fc.nat(5)),
    logMax: mostly(fc.constantFrom(100, 1024), fc.nat(30), fc.constant(0xffff)),
    exLogMax: mostly(fc.constantFrom(200, 1024), fc.nat(120), fc.constant(0xffff)),
    heapMax: fc.constant(16384),
    ring: fc.constant(0),
    autoStackTrace: mostly(fc.constant(false), fc.constant(true)),
  });
  const handlers = fc.array(handler, { minLength: probes, maxLength: probes });
  const procedures = fc.array(fc.array(all, { maxLength: 8 }), { minLength: 1, maxLength: 4 });

  return fc.tuple(settings, handlers, procedures).map(([settings, handlers, procedures]) => {
    const { code, starts } = layOut(handlers, procedures, simple);
    const places = handlers.map(({ probeSettings }, probe) => {
      const address = BigInt(probe);
      return { probe, at: AT, location: `site+${probe}`, address, settings: probeSettings, oneOfSeveral: false };
    });
    const sites = places.map(({ address }, place) => {
      const trigger = { kind: 'breakpoint', address, fileOffset: address, bytes: Uint8Array.of(0x90) };
      return { place, role: 'hit', start: starts[place], trigger };
    });
    return { module: { type: 'user', name: '/random', wordBits }, settings, code, places, sites };
  });
}

/** The same `count` plans for the same seed. */
function samplePlans(seed, count, options) {
  return fc.sample(randomPlan(options), { seed, numRuns: count, unbiased: true });
}

module.exports = { randomPlan, samplePlans, MEMORY, REGISTERS };
