// Random probe files with strings, arrays, statistics, loops, procedures and formats. What they do depends only on
// MEMORY.
const fc = require('fast-check');
const { MEMORY } = require('./random-programs');

/** The programs use each variable so that it gets the sharing that its name says: see src/link/jit/sharing.ts. */
const DECLARATIONS = [
  'lockedNumber',
  'lockedText: string',
  'lockedArray[string, number], size 6',
  'lockedRecent[number]: string, size 3, wrap',
  'lockedTimes[number]: statistic, linear -10 to 20 by 10',
  'constantNumber, initial -7',
  'sumNumber',
  'sumArray[string], size 5',
  'sumSizes: statistic, log',
  'sumTimes[number, string]: statistic, log, size 8',
  'threadArray[number, number], size 3',
  'threadText[number]: string',
];

const mostly = (usual, rare) => fc.oneof({ arbitrary: usual, weight: 8 }, rare);
const pick = (text) => fc.constantFrom(...text.split('|'));

/** A template whose holes are arbitraries. Instructions are separated by ` ; `. */
const code = (texts, ...holes) => fc.tuple(...holes).map((parts) => String.raw({ raw: texts }, ...parts));

const small = fc.integer({ min: -2, max: 5 });
const constant = mostly(small, fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n));
const end = MEMORY.address + BigInt(MEMORY.bytes.length);
const address = mostly(fc.bigInt(MEMORY.address, end - 60n), fc.constantFrom(0n, end - 3n, MEMORY.address + 4090n));

const { statement } = fc.letrec((tie) => {
  const nested = (...choices) => fc.oneof({ maxDepth: 3, depthIdentifier: 'code', depthSize: 'medium' }, ...choices);
  const [number, string, inner] = ['number', 'string', 'statement'].map(tie);
  // A key from 0 to 3 that the compiler cannot fold to a constant.
  const key = code`${number} ; push 3 ; and`;
  return {
    number: nested(
      fc.oneof(
        code`push ${constant}`,
        pick('get lockedNumber|get constantNumber|size lockedArray|push lv, 0|push r, ecx'),
      ),
      code`${number} ; ${number} ; ${pick('add|sub|mul|xor|eq|ne|lt|le|gt|ge|sar|shl|idiv ; ros 1')}`,
      code`${string} ; str len`,
      code`${string} ; ${string} ; ${pick('str cmp|str match|push 1 ; str find')}`,
      code`${string} ; ${key} ; ${pick('str at|get lockedArray|has lockedArray')}`,
      code`${string} ; ${key} ; ${number} ; bump lockedArray`,
      code`${key} ; stat ${pick('count|count|sum|min|max|avg|variance')}, lockedTimes`,
      code`push tid ; ${key} ; ${pick('get|has')} threadArray`,
      code`push ${address} ; push mem, ${pick('u8|u32|u64')}`,
    ),
    string: nested(
      fc.oneof(
        code`str "${pick('|a|ab|a*|[a-c]?*|a long key, of three words')}"`,
        pick('get lockedText|push tid ; get threadText'),
      ),
      code`push ${address} ; push ${fc.integer({ min: -1, max: 50 })} ; str read`,
      code`push ${address} ; call safely`,
      code`${string} ; ${string} ; str cat`,
      code`${string} ; ${pick('call twice|str pick 0 ; str cat')}`,
      code`${string} ; ${key} ; ${number} ; str sub`,
      code`${number} ; ${pick('str byte|push 3 ; and ; get lockedRecent')}`,
      code`${number} ; ${string} ; sprint "${pick('%d%s|%5x%-4s.|%#o%.2s|%c%9s|%+08d%s')}"`,
      code`${key} ; stat sprint, lockedTimes`,
    ),
    statement: nested(
      code`${number} ; ${pick('set lockedNumber|pop lv, 0|print "%d,"|sample sumSizes|bump sumNumber ; ros 1|log 1')}`,
      code`${string} ; ${pick('set lockedText|print "<%s>"|str log|push 1 ; bump sumArray ; ros 1')}`,
      code`${string} ; ${key} ; ${number} ; set lockedArray`,
      code`${string} ; ${key} ; delete lockedArray`,
      code`${key} ; ${string} ; set lockedRecent`,
      code`${key} ; ${number} ; sample lockedTimes`,
      code`${key} ; ${string} ; ${number} ; sample sumTimes`,
      code`push tid ; ${key} ; ${fc.oneof(code`${number} ; set`, fc.constant('delete'))} threadArray`,
      code`push tid ; ${string} ; set threadText`,
      code`${number} ; jf L1 ; ${inner} ; L2:`.map(labelled),
      code`${key} ; push 1 ; add ; L2: nop ; ${inner} ; loop L1 ; ros 1`.map(labelled),
      code`${key} ; each lockedArray${pick('|, key 1 up|, value down')} ; M2: next L1 ; key lockedArray, 1 ; print "%s " ; ${inner} ; jmp M1 ; L2: endeach`.map(
        labelled,
      ),
      pick('clear lockedArray|push 0 ; stat print, lockedTimes|str "thrown" ; throw'),
    ),
  };
});

let labels = 0;

/** Gives a statement's own labels, L and M, numbers that no other has. */
function labelled(text) {
  labels++;
  return text.replace(/\b([LM])[12]\b/g, (_, letter) => `${letter}_${labels}`);
}

const PROCEDURES = [
  'proc twice ; enter 1 ; str get 0 ; str get 0 ; str cat ; leave str ; endproc',
  'proc safely ; sx failed ; push 20 ; str read ; ret ; failed: ros 3 ; str error ; endproc',
];

/** The same text for the same seed. Its probes are at `sled+n` in TARGET. */
function sampleProbeFile(seed, probes) {
  const handler = fc.array(statement, { minLength: 1, maxLength: 5 });
  const limits = fc.record({
    stepmax: mostly(fc.constant(1_000_000), fc.integer({ min: 100, max: 900 })),
    logmax: fc.nat(300),
  });
  const [[{ stepmax, logmax }, handlers]] = fc.sample(
    fc.tuple(limits, fc.array(handler, { minLength: probes, maxLength: probes })),
    {
      seed,
      numRuns: 1,
      unbiased: true,
    },
  );
  const header = `name = TARGET ; vars = 1 ; stringmax = 40 ; stringslots = 12 ; stepmax = ${stepmax} ; logmax = ${logmax}`;
  const changes = 'push tid ; push 0 ; push 0 ; set threadArray ; push tid ; str "" ; set threadText';
  // Touch MEMORY's pages first, since a handler in eBPF cannot fault a page in once it has the lock.
  const touches = [MEMORY.address, end - 1n].map((address) => `push ${address} ; vfyr`);
  const bodies = [[...touches, changes], ...handlers].map(
    (body, at) => `offset = sled+${3 * at} ; opcode = any ; ${body.join(' ; ')} ; finish`,
  );
  const parts = [header, ...DECLARATIONS.map((each) => `declare = ${each}`), ...PROCEDURES, ...bodies];
  return `${parts.join('\n').replaceAll(' ; ', '\n')}\n`;
}

module.exports = { sampleProbeFile };
