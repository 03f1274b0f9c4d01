// Handlers, and what each must print. They run in order, so later ones see the variables that earlier ones left.
const number = 'print "%d"';
const string = 'print "<%s>"';
const caught = (code) => `sx failed ; ${code} ; print "no error" ; finish ; failed: str error ; print "%s"`;
const compare = (a, b) =>
  `${['eq', 'ne', 'lt', 'le', 'gt', 'ge'].map((op) => `push ${a} ; push ${b} ; ${op}`).join(' ; ')} ; print "%d%d%d%d%d%d"`;
const match = (text, glob) => `str "${text}" ; str "${glob}" ; str match ; ${number}`;
const listing = (order, limit = 99) =>
  `push ${limit} ; each ages${order} ; more: next done ; key ages ; print "%s " ; jmp more ; done: endeach`;
const figures = (name) =>
  `${['count', 'sum', 'min', 'max', 'avg', 'variance'].map((each) => `stat ${each}, ${name}`).join(' ; ')} ; print "%d %d %d %d %d %d"`;
const samples = (name, ...values) => values.map((value) => `push ${value} ; sample ${name}`).join(' ; ');
const heading = (pad = '') => `${pad}value |${'-'.repeat(50)} count\n`;
const row = (label, bar, count) => `${label} |${'@'.repeat(bar).padEnd(50)} ${count}\n`;

const HEADER = [
  'stringmax = 40',
  'stringslots = 6',
  'declare = total, initial -5',
  'declare = greeting: string, initial "hi, \\"you\\""',
  'declare = ages[string]',
  'declare = pairs[number, string]: string, size 2',
  'declare = recent[number], size 3, wrap',
  'declare = plain: statistic',
  'declare = sizes[number]: statistic, log',
  'declare = steps: statistic, linear -10 to 20 by 10',
  'proc twice ; enter 1 ; str reserve 1 ; str get 0 ; str set 1 ; str get 0 ; str get 1 ; str cat ; leave str ; endproc',
  'proc stars ; enter 1 ; xchg ; jz end ; push -1 ; add ; str get 0 ; call stars ; str get 0 ; str cat ; leave str ; ret',
  'end: ros 1 ; str "*" ; leave str ; endproc',
];

const VECTORS = [
  [compare(-1, 1), '011100'],
  [compare(2, 2), '100101'],
  [compare('0x7fffffff', '-0x7fffffff'), '010011'],
  ['push 0 ; not ; push 7 ; not ; push -16 ; push 2 ; sar ; print "%d %d %d"', '1 0 -4'],
  ['push 9 ; push 0 ; jt no ; push 3 ; jf no ; push 0 ; jf yes ; no: exit ; yes: print "%d"', '9'],

  [`str "" ; str "a\\tb\\xe9é" ; str cat ; ${string}`, '<a\tb\xe9\xc3\xa9>'],
  [
    `str "0123456789abcdef" ; str pick 0 ; str cat ; str pick 0 ; str cat ; str pick 0 ; str len ; print "%s %d"`,
    `${'0123456789abcdef'.repeat(2)}0123456 39`,
  ],
  ...[
    ['abc', 'abd', -1],
    ['abc', 'ab', 1],
    ['', '', 0],
    ['0123456789\\xff', '0123456789a', 1],
    ['b0', 'a9', 1],
  ].map(([a, b, order]) => [`str "${a}" ; str "${b}" ; str cmp ; ${number}`, String(order)]),
  ...[
    ['vfs_read', 'vfs_*', 1],
    ['vfs_read', '*_w*', 0],
    ['aXbXc', '*X?', 1],
    ['', '*', 1],
    ['', '?', 0],
    ['ab', 'a', 0],
    ['m', '[a-z]', 1],
    ['m', '[!a-z]', 0],
    ['-]', '[a-][]]', 1],
    ['[a', '[a', 1],
    ['*', '\\\\*', 1],
    ['x', '\\\\*', 0],
  ].map(([text, glob, matches]) => [match(text, glob), String(matches)]),
  ...[
    [1, 3, 'bcd'],
    [4, 99, 'ef'],
    [6, 1, ''],
    [-1, 2, ''],
    [2, -1, ''],
  ].map(([start, length, part]) => [
    `str "abcdef" ; push ${start} ; push ${length} ; str sub ; ${string}`,
    `<${part}>`,
  ]),
  ['push 7 ; push 0 ; call constant ; push 0 ; str constant ; push -1 ; str constant ; print "%d [%s%s]"', '7 []'],
  ['push 3 ; push constant ; print "%d"', '0'],
  [`${[1, 2, -1].map((at) => `str "a\\xff" ; push ${at} ; str at`).join(' ; ')} ; print "%d %d %d"`, '255 0 0'],
  ['push 0x141 ; str byte ; push 0 ; str byte ; print "<%s><%s>"', '<A><>'],
  [
    `${[0, 2, 4].map((from) => `str "banana" ; str "an" ; push ${from} ; str find`).join(' ; ')} ; print "%d %d %d"`,
    '1 3 -1',
  ],
  [`push 0x10000ffe ; push 5 ; str read ; ${string}`, '<ghabc>'],
  [`push 0x10000000 ; push 99 ; str read ; ${string}`, '<hello>'],
  [`push 0x10000010 ; push 99 ; str read ; ${string}`, `<${'abcdefgh'.repeat(5).slice(0, 39)}>`],
  [caught('push 0x10001ffe ; push 9 ; str read'), 'read fault at 0x10002000'],
  [`str procname ; ${string}`, '<runner>'],
  ['str ustack ; str ustack call ; push 999 ; push ustack ; push -1 ; push ustack call ; print "%d %d"', '0 0'],
  ['push 1 ; push ustack hash ; push 1 ; push ustack hash ; eq ; push 65536 ; push ustack ; print "%d %d"', '1 0'],
  ['push 1 ; str usymbol 0 ; push 0 ; lt ; push 1 ; str usymbol 3 ; print "%d <%s> %d <%s>"', '1 <> -2 <>'],
  ['push 1 ; str ksymbol 1 ; push 0 ; lt ; push 1 ; str ksymbol 2 ; print "%d <%s> %d <%s>"', '1 <> -2 <>'],
  ['push 5 ; once ; push 5 ; once ; push 63 ; once ; print "%d %d %d"', '1 0 1'],
  ['str "x" ; str "ab" ; call twice ; print "%s %s"', 'x abab'],
  [`push 2 ; str "ab" ; call stars ; ${string}`, '<*abab>'],
  [`str "kept" ; mark ; str "a" ; str "b" ; leave ; ${string}`, '<kept>'],
  [caught('str drop 1'), 'there is no such string on the stack'],
  [caught('str reserve 6 ; str drop 6 ; str get 0'), 'there is no such string on the stack'],
  ['mark ; sx full ; str reserve 7 ; full: ros 3 ; leave ; str error ; print "%s"', 'the string stack is full'],
  [caught('str "mine" ; throw'), 'mine'],
  [caught('push 1 ; push 0 ; div'), 'division by 0'],

  ['get total ; get greeting ; print "%d %s"', '-5 hi, "you"'],
  ['push 7 ; bump total ; str "bye" ; set greeting ; get total ; get greeting ; print "%d %d %s"', '2 2 bye'],
  ['delete total ; clear greeting ; get total ; get greeting ; print "%d <%s>"', '0 <>'],
  [
    `${Object.entries({ eve: 30, al: 7, zoe: 30, bo: -1 })
      .map(([name, age]) => `str "${name}" ; push ${age} ; set ages`)
      .join(' ; ')} ; str "al" ; get ages ; str "a" ; get ages ; str "a" ; has ages ; size ages ; print "%d %d %d %d"`,
    '7 0 0 4',
  ],
  [listing(''), 'eve al zoe bo '],
  [listing(', key 1'), 'al bo eve zoe '],
  [listing(', key 1 down', 3), 'zoe eve bo '],
  [listing(', value up'), 'bo al eve zoe '],
  [listing(', value down'), 'eve zoe al bo '],
  [listing('', -1), ''],
  [
    'push 2 ; each ages ; outer: next end ; push 2 ; each ages, key 1 ; inner: next up ; key ages ; print "%s," ; ' +
      'jmp inner ; up: endeach ; key ages ; print "%s " ; jmp outer ; end: endeach',
    'al,bo,eve al,bo,al ',
  ],
  [
    // The new element takes the place of the deleted one, and neither is met.
    'push 9 ; each ages ; more: next done ; key ages ; print "%s " ; str "zoe" ; delete ages ; ' +
      'str "new" ; push 1 ; set ages ; jmp more ; done: endeach',
    'eve al bo ',
  ],
  ['push 9 ; each ages ; more: next done ; print "." ; clear ages ; jmp more ; done: size ages ; print "%d"', '.0'],
  [caught('next none ; none: nop'), 'no loop is open'],
  [caught('again: push 1 ; each ages ; jmp again'), 'loops are nested too deeply'],
  ['push 1 ; str "a" ; str "one" ; set pairs ; push 1 ; str "b" ; str "two" ; set pairs ; print "."', '.'],
  [caught('push 2 ; str "a" ; str "three" ; set pairs'), 'Array overflow, check size limit (2)'],
  [
    'push 9 ; each pairs, value down ; next end ; key pairs, 1 ; key pairs, 2 ; push tsp, 0 ; str pick 0 ; get pairs ; ' +
      'print "%d %s %s" ; end: endeach',
    '1 b two',
  ],
  [
    'push 8 ; dup 2 ; set recent ; push 9 ; dup 2 ; set recent ; push 8 ; filled recent ; clear recent ; print "%d"',
    '0',
  ],
  [
    'push 5 ; fill: dup 3 ; set recent ; loop fill ; push 9 ; each recent ; more: next done ; key recent ; print "%d" ; ' +
      'jmp more ; done: endeach',
    '321',
  ],
  ['clear recent ; push 5 ; filled recent ; print "%d"', '1'],

  ['stat count, plain ; stat sum, plain ; print "%d %d"', '0 0'],
  [caught('stat avg, plain'), 'empty aggregate'],
  [`${samples('plain', -7)} ; ${figures('plain')}`, '1 -7 -7 -7 -7 0'],
  [`${samples('plain', 4, -10, 2)} ; ${figures('plain')}`, '4 -11 -10 4 -2 46'],
  [`clear plain ; ${samples('plain', 2e9, 2e9 + 1, 2e9 + 5, 2e9, 2e9)} ; stat variance, plain ; ${number}`, '4'],
  [
    `${[0, 1, 3, 1000].map((value) => `push 1 ; ${samples('sizes', value)}`).join(' ; ')} ; push 1 ; stat print, sizes`,
    heading() +
      [
        ['    0', 1],
        ['    1', 1],
        ['    2', 1],
        ['    4', 0],
        ['    8', 0],
      ]
        .map(([at, n]) => row(at, n, n))
        .join('') +
      '      ~\n' +
      [
        ['  128', 0],
        ['  256', 0],
        ['  512', 1],
        [' 1024', 0],
        [' 2048', 0],
      ]
        .map(([at, n]) => row(at, n, n))
        .join('') +
      '\n',
  ],
  [`push 2 ; ${samples('sizes', -3)} ; push 2 ; push 62 ; stat bucket, sizes ; ${number}`, '1'],
  [caught('push 2 ; push 128 ; stat bucket, sizes'), 'histogram index out of range'],
  ['push 9 ; each sizes, avg ; next end ; key sizes ; print "%d" ; end: endeach', '2'],
  [
    `${samples('steps', -11, 29, 30)} ; push 120 ; more: ${samples('steps', -1)} ; loop more ; stat print, steps`,
    heading() +
      [
        [' <-10', 0, '  1'],
        ['  -10', 40, 120],
        ['    0', 0, '  0'],
        ['   10', 0, '  0'],
        ['   20', 0, '  1'],
        ['  >20', 0, '  1'],
      ]
        .map((each) => row(...each))
        .join('') +
      '\n',
  ],

  ...[
    ['%5d|%-5d|%05d|%+d|% d|%.3d', [42, 42, -42, 42, 42, -7], '   42|42   |-0042|+42| 42|-007'],
    ['%o %#o %x %#X %p %i%%', [8, 8, 255, 255, 0, 1], '10 010 ff 0XFF 0x0 1%'],
    ['%#06x|%*d|%-*.*d|%*d', [1, 3, 1, 4, 2, 1, -9, 1], '0x0001|  1|01  |1'],
    ['%u %llx', [-1, -1], '18446744073709551615 ffffffffffffffff'],
    ['%c%2c%-2c%#c%#c%#c', [97, 98, 99, 10, 1, 39], "a bc \\n\\001\\'"],
    ['%1b%2b%4.1b%b', [0x41, 0x4243, 0x44, 0x45], 'ACB\0\0\0DE\0\0\0\0\0\0\0'],
    [
      '%m %.5m %.*M %#.4m',
      ['0x10000000', '0x10000000', 2, '0x10000007', '0x10000005'],
      'h hello 0aff \\000\\001\\n\\377',
    ],
  ].map(([format, values, text]) => [
    `${values.map((value) => `push ${value}`).join(' ; ')} ; print "${format}"`,
    text,
  ]),
  ['str "abc" ; str pick 0 ; push 2 ; str pick 0 ; print "%5s|%-5s|%.*s|"', '  abc|abc  |ab|'],
  ['push 7 ; str "x" ; sprint "%03d%34s and more" ; print "%s"', `007${'x'.padStart(34)} a`],
  [caught('push 0x10000000 ; print "%.2000m"'), '%m and %M read at most 1024 bytes'],
  ['str "x" ; str log ; print warning, "a" ; print error, "b"', 'ab'],
  ['push 1 ; print request, "a%d"', 'a1'],
  [`stat sprint, steps ; ${string}`, `<${heading().slice(0, 39)}>`],
  ['fp push, 0.1 ; fp push, 3 ; fp mul ; push 0x3fc00000 ; print "%.17g %5.2hf"', '0.30000000000000004  1.50'],
  ['fp push, -125.5 ; fp int ; fp push, nan ; fp push, 1 ; fp lt ; print "%d %d"', '-125 0'],
  ['stopped ; stop ; stopped ; print "%d%d"', '01'],
];

module.exports = { HEADER, VECTORS };
