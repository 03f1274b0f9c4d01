// Values shown as their types, in optimised programs of four languages, against what gdb prints at the same address.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { alignedPieces } = require('../../../dist/link/resolve/source/go-pieces');
const { checkBoundProgram } = require('../../../dist/model/program/check');
const { MalformedError } = require('../../../dist/model/program/malformed');
const { readPpdf } = require('../../../dist/model/ppdf/read');
const { cached, compile } = require('../../helpers/fixtures');
const { file, multilib, needing, program, root } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { bindText, libdw, lineOf } = require('./support');

const gdb = program('gdb');
const clang = program('clang');
const libcxx = [
  file('/usr/include/c++/v1/string', 'libc++-dev'),
  file('/usr/lib/x86_64-linux-gnu/libc++abi.so', 'libc++abi-dev'),
];
const fixture = (name) => path.join(__dirname, 'fixtures', name);

function build(sources, command) {
  const [compiler, ...flags] = command.split(' ');
  return () => compile([sources].flat().map(fixture), [...flags, '-g'], { compiler, name: 'shown' });
}

function buildGo() {
  const source = fixture('shown.go');
  const folder = cached(['go with a build-id', fs.readFileSync(source, 'latin1')], (draft) => {
    const env = { ...process.env, GOCACHE: path.join(draft, 'cache'), GO111MODULE: 'off', CGO_ENABLED: '0' };
    // Go's linker writes a GNU build-id only when it is given one.
    execFileSync('go', ['build', '-ldflags=-B 0x0123456789abcdef', '-o', path.join(draft, 'shown'), source], { env });
  });
  return path.join(folder, 'shown');
}

// A row is our expression, its text, and gdb's expression if that differs. With null, gdb has no like way to print it.
const C_ROWS = [
  ['order->id', '18446744073709551615'],
  ['order->state', 'FAILED'],
  ['order->odd', '42'],
  ['order->mode', 'READ|APPEND'],
  ['order->strange', 'WRITE|0x40'],
  ['order->access', 'WRITE'],
  ['order->level', '-3'],
  ['order->corners', '[{.x=1, .y=2}, {.x=3, .y=-4}]'],
  ['order->grid', '[[1, 2, 3], [4, 5, 6]]'],
  ['order->as', '{.word=131073, .halves=[1, 2]}'],
  ['order->code', 'abcd'],
  ['order->weight', '0.10000000000000001'],
  ['order->ratio', '2.5'],
  ['order->debt', '-5000000000'],
  ['span', '{.first=10, .last=-20}'],
  ['state', 'HALF_OPEN'],
  ['rush', 'true'],
  ['order->lost', '?', null],
  ['essay', `${'é'.repeat(254)}...`, null],
  ['counts', `[${Array.from({ length: 85 }, (_, index) => 1000 + index).join(', ')}`.slice(0, 508) + '...', null],
  [
    'order$',
    "{.id=18446744073709551615, .state=FAILED, .odd=42, .mode=READ|APPEND, .strange=WRITE|0x40, .paid=true, .grade='B', " +
      '.level=-3, .access=WRITE, .corners=[{...}, {...}], .grid=[[1, 2, 3], [4, 5, 6]], .as={...}, .code="abcd", ' +
      '.name="Ann", .lost=?, .weight=0.10000000000000001, .ratio=2.5, .debt=-5000000000}',
    null,
  ],
];

const CLASS_ROWS = [
  ['conn->id', '11'],
  ['side->id', '11'],
  ['conn->live', '9'],
  ['conn->most', '-64'],
  ['Conn::live', '9'],
  ['conn->colour', 'blue'],
  ['limit', '7'],
  ['::limit', '1'],
  ['other::depth', '3'],
  ['cfg::version', '5', 'cfg::v2::version'],
  ['key->code', '21'],
  ['door.impl->code', '22'],
  ['side', '{.right=3, .id=11}', null],
];
const PEER = 'a peer whose name is too long to be kept inline';
const LIBRARY_ROWS = [
  ['name', 'Ann'],
  ['view', 'two'],
  ['sizes', '[10, -20, 30]'],
  ['conn->peer', PEER],
  ['conn->binary', 'a\\000b'],
  ['conn->items', '[{.count=5, .label="five"}, {.count=6, .label="six"}]'],
  ['conn->items[1].label', 'six', null],
  ['route', '{.hops=2, "/a/b"}', null],
  [
    'conn',
    `{.colour=blue, .peer="${PEER}", .binary="a\\000b", .empty="", ` +
      '.items=[{.count=5, .label="five"}, {.count=6, .label="six"}], .none=[], .left=2, .right=3, .id=11}',
    null,
  ],
];
const CXX_ROWS = [...CLASS_ROWS, ...LIBRARY_ROWS];
/** clang does not describe std::string, without which gdb cannot print one. */
const CLANG_ROWS = [...CLASS_ROWS, ...LIBRARY_ROWS.map(([ours, text]) => [ours, text, null])];

const RUST_ROWS = [
  ['name', 'one'],
  ['numbers', '[1, -2, 3]'],
  ['numbers[1]', '-2'],
  ['request->level', 'High', 'request.level'],
  ['request->shape', 'Box{.width=3, .height=4}', 'request.shape'],
  ['request->parent', 'Some("root")', 'request.parent'],
  ['request->done', 'true', 'request.done'],
  ['owned', '/café', null],
  [
    'request',
    '{.path="/café", .tags=["a", "bc"], .sizes=[7, 8, 9], .level=High, .shape=Box{.width=3, .height=4}, ' +
      `.parent=Some("root"), .orphan=None, .initial='q', .done=true}`,
    null,
  ],
];

const GO_ROWS = [
  ['name', 'one'],
  ['numbers', '[1, -2, 3]', '*numbers.array@3'],
  ['numbers[2]', '3', 'numbers.array[2]'],
  ['request->Done', 'true', 'request.Done'],
  // Go describes no padding between the registers, and gdb reads the string from the wrong bytes.
  ['tag', '{.Level=1, .Name="low"}', null],
  ['request', '{.Method="GET", .Tags=["a", "bc"], .Body=[7, 8], .Done=true}', null],
];

const CXX_SCRIPT = String.raw`global seen
  probe process.function("cfg::use") {
    printdln("; ", $conn->id, $conn->live, @var("cfg::limit"), @var("limit"), @var("::limit"), @var("Conn::most"))
    printdln(" ", $conn->colour, $conn->colour == "blue", $name == "Ann", $view < "two!", $conn->empty == "")
    printf("%s %s %s %s\n", $conn->colour, $name, $view, $name$)
    for (i = 0; i < @len($conn->items); i++) seen[$conn->items[i]->label] = $conn->items[i]->count + $sizes[i]
    foreach (label+ in seen) printdln("=", label, seen[label])
    try { println($sizes[i + 1]) } catch (message) { println(message) }
    try { println($conn->none[i - 3]) } catch (message) { println(message) }
    printdln(" ", $conn->items[i]$, $conn->items[i - 1]$, @len($conn->binary), user_short(&$sizes[2]), $view[1])
    println(@cast(&$conn->items[0], "Item")$$, @string(@cast($conn, "Conn")->items[i - 1]->label), @cast($conn, "Conn")->id)
    println(@cast(8, "Item")$, @cast($key, "cfg::Secret")$, @cast($door->impl, "Door::Impl")->code)
    println($$parms$ =~ " side=..right=3, .id=11. name=.Ann. view=.two. sizes=.10, -20, 30.$")
  }
  probe process.function("cfg::use").return { printdln(" ", $view, $view[2], $sizes$, @len($name), $conn->live) }
  probe process.function("tail").return, process.function("greet").return { println($return, " ", @len($return)) }
  probe process.function("own").return { println($return$) }
  probe process.function("measure").return { println($return->count) }`;
const CXX_OUTPUT = `11; 9; 7; 7; 1; -64
200 1 1 1 1
blue Ann two "Ann"
five=15
six=-14
index 3 is out of range
index -1 is out of range
? {.count=6, .label="six"} 3 30 119
{.count=5, .label="five"}six11
{.count=?, .label=?}{.code=21, .pad=0}22
1
two 111 [10, -20, 30] 3 9
three 5
hello three 11
{.handle=4}
3
`;
/** Only the process engine reads the registers that floating results are in. */
const FLOATS_SCRIPT = `${CXX_SCRIPT}
  probe process.function("measure").return, process.function("half").return { println($return$) }`;
const FLOATS_OUTPUT = `${CXX_OUTPUT}{.low=0.5, .high=1.5, .count=3}\n2.5\n`;

const C_SCRIPT = String.raw`global seen
  probe process.function("take") {
    seen[@string($state), @string($rush)]++
    printdln(" ", $state, $state * 1.5, $state == "HALF_OPEN", $order->mode . "!", $span$, @len($order->grid[0]))
  }
  probe process.function("take").return { printdln(" ", $span$, $state$, $order->paid$, @entry($order->paid$)) }
  probe end { foreach ([state, rush] in seen) printdln(" ", state, rush) }`;
const C_OUTPUT = `2 3 1 READ|APPEND! {.first=10, .last=-20} 3
{.first=10, .last=-20} HALF_OPEN false true
HALF_OPEN true
`;

const RUST_SCRIPT = String.raw`probe process.function("serve") {
    i = 1
    printdln(" ", $name, $request->path == "/café", $request->tags[i], $request->sizes[i + 1], @len($owned), $numbers$)
  }
  probe process.function("tail").return, process.function("greet").return { printdln(" ", $return, @len($return)) }`;
const RUST_OUTPUT = 'one 1 bc 9 6 [1, -2, 3]\ntwo 3\nhello two 9\n';

const GO_SCRIPT = String.raw`probe process.function("main.serve") {
    i = 1
    printdln(" ", $name, $request->Method == "GET", $request->Tags[i], $numbers[i], @len($numbers), $tag->Name)
  }
  probe process.statement("main.serve@shown.go:${lineOf('last = tag', 'shown.go')}") { println($tag$) }
  probe process.function("main.split").return { printdln(" ", $text, $numbers$, $return, $rest$, $return2[2], $tag$) }`;
const GO_OUTPUT =
  'one 1 bc -2 3 low\n{.Level=1, .Name="low"}\none two [1, -2, 3, 4] one [-2, 3, 4] 4 {.Level=-1, .Name="two"}\n';

// A probe file runs on a build's `engine`, and its script on the other.
const C = { func: 'take', rows: C_ROWS };
const CXX = { func: 'cfg::use', rows: CXX_ROWS, list: 'sizes', second: -20 };
const cxx = (command) => build(['shown.cc', 'shown-hidden.cc'], `${command} -std=c++17 -O2`);
const BUILDS = {
  gcc: { ...C, make: build('shown.c', 'gcc -O2'), engine: 'kernel', script: [C_SCRIPT, C_OUTPUT] },
  clang: { ...C, make: build('shown.c', 'clang -O2'), needs: [clang] },
  'g++': { ...CXX, make: cxx('g++'), script: [CXX_SCRIPT, CXX_OUTPUT] },
  'g++ with the old ABI, DWARF 4, type units and 32 bits': {
    ...CXX,
    make: cxx('g++ -D_GLIBCXX_USE_CXX11_ABI=0 -gdwarf-4 -fdebug-types-section -m32'),
    needs: [multilib],
    script: [FLOATS_SCRIPT, FLOATS_OUTPUT],
    engine: 'kernel',
  },
  'clang++': {
    ...CXX,
    rows: CLANG_ROWS,
    make: cxx('clang++'),
    script: [FLOATS_SCRIPT, FLOATS_OUTPUT],
    needs: [clang],
    engine: 'kernel',
  },
  'clang++ with libc++': { ...CXX, rows: CLANG_ROWS, make: cxx('clang++ -stdlib=libc++'), needs: [clang, ...libcxx] },
  rustc: {
    func: 'serve',
    symbol: 'shown::serve',
    rows: RUST_ROWS,
    script: [RUST_SCRIPT, RUST_OUTPUT],
    list: 'numbers',
    second: -2,
    make: build('shown.rs', 'rustc -O'),
    needs: [program('rustc')],
  },
  Go: {
    func: 'main.serve',
    rows: GO_ROWS,
    script: [GO_SCRIPT, GO_OUTPUT],
    list: 'numbers',
    second: -2,
    make: buildGo,
    needs: [program('go', 'golang-go')],
    engine: 'kernel',
  },
};

/** The numbers, names and strings in a value's text, which is all that we and gdb write alike. */
function leaves(text) {
  const plain = text.replace(
    /std::vector of length \d+, capacity \d+( =)?|^&\[\w+\]|^0x\w+ (?=")|unknown: |\w+(<.*>)?::|\.?\w+(?: ?=|: )|"/g,
    ' ',
  );
  return plain.match(/[^\s,|()[\]{}]+/g);
}

needing(libdw, gdb, root).describe('values shown as their types', () => {
  const sandbox = useSandbox();

  function printedByGdb(symbol, expressions) {
    const prints = expressions.map((each) => `print ${each}`);
    const commands = [`break *${symbol}`, 'run', ...prints];
    const args = ['-nx', '-batch', '-iex', 'set auto-load safe-path /usr/share/gdb:/usr/lib'];
    const { stdout, stderr } = sandbox.run('gdb', [...args, ...commands.flatMap((each) => ['-ex', each]), './shown']);
    const printed = [...stdout.matchAll(/^\$\d+ = (.*)/gm)].map(([, value]) => value);
    expect(printed, stderr).to.have.length(expressions.length);
    return printed;
  }

  for (const [
    title,
    { func, symbol, rows, list, second, make, script, needs = [], engine = 'process' },
  ] of Object.entries(BUILDS)) {
    needing(...needs).describe(`built by ${title}`, () => {
      const built = make();

      it(`equal gdb's, from a PPDF on the stripped program, on the ${engine} engine`, () => {
        sandbox.copy(built);
        const probe = (location, lines) => [`offset = "${location}"`, 'opcode = any', ...lines];
        const indexing = [`push $${list}[1]`, `push len($${list})`, 'log 2', `push $${list}[3]`];
        const lines = [
          'name = ./shown',
          'logmax = 4096',
          ...probe(func, [
            `format = "${rows.map(() => '%s').join(' ¦ ')}${list ? ' ¦ %d %d' : ''}"`,
            ...rows.map(([ours]) => `log $${ours}`),
            ...(list ? indexing : []),
          ]),
        ];
        sandbox.write('shown.rpn', lines.join('\n'));
        sandbox.ok('--build-ppdf', 'shown.rpn');

        const compared = rows.filter(([, , theirs]) => theirs !== null);
        const theirs = printedByGdb(
          symbol ?? `'${func}'`,
          compared.map(([ours, , other]) => other ?? ours),
        );
        expect(theirs.map(leaves)).to.eql(compared.map(([, text]) => leaves(text)));

        sandbox.run('strip', ['shown']);
        const flags = ['--engine', engine, '--log-to', 'log.json', '--json'];
        sandbox.ok('--apply-ppdf', 'shown.rpn.ppdf', ...flags, '--', './shown');
        const expected = [...rows.map(([, text]) => text), ...(list ? [`3 ${second}`] : [])];
        const [record, { summary }] = sandbox.records('log.json');
        expect(record.text.split(' ¦ ')).to.eql(expected);
        expect(summary.modules[0].probes[0].lastFault?.name).to.equal(list && 'INVALID_OPERAND');
      });

      if (!script) return;
      const other = engine === 'process' ? 'kernel' : 'process';
      it(`are strings, keys, elements and results in a script, on the ${other} engine`, () => {
        sandbox.copy(built);
        const { stdout, stderr } = sandbox.stap(['--engine', other, '-c', './shown', '-e', script[0]]);
        expect(stdout, stderr).to.equal(script[1]);
      });
    });
  }

  describe('in C++', () => {
    const built = BUILDS['g++'].make();
    beforeEach(() => sandbox.copy(built));
    const fileOf = (...lines) => ['name = ./shown', 'offset = cfg::use', 'opcode = any', ...lines].join('\n');

    it('are keys in a probe file, where a string that cannot be read raises an exception', () => {
      const handler = ['str $name', 'str $conn->colour', 'push 2', 'bump seen', 'str $conn[1 << 40].peer'];
      sandbox.write('keys.rpn', fileOf(...handler).replace('\n', '\ndeclare = seen[string, string]\n'));
      const { stdout, stderr } = sandbox.dprobes('--insert', 'keys.rpn', '--log-to', 'log', '--', './shown');
      expect(stdout + stderr)
        .to.match(/seen\["Ann", ?"blue"\]\D+2\b/)
        .and.to.include('INVALID_ADDR');
    });

    it('are refused with the cause where they cannot be had', () => {
      const errorOf = (line) => bindText(sandbox, fileOf(line).replace('./shown', sandbox.path('shown'))).errors.join();
      expect(errorOf('push $conn->peer')).to.include('not a number; show it as text, or take its length or an element');
      expect(errorOf('push len($conn->id)')).to.include('which has no known length');
      expect(errorOf('push $sizes[-1]')).to.include('so it has no element -1');
      expect(errorOf('push $conn->lve')).to.include('did you mean "live"?');
      expect(errorOf('push $other::limit')).to.include('has no variable "other::limit"');
      expect(errorOf('log $conn$$$')).to.include('only ->member, .member and [n] may follow a variable');
      const inMain = bindText(sandbox, `name = ${sandbox.path('shown')}\noffset = main\nopcode = any\npush $depth`);
      expect(inMain.errors.join()).to.match(
        /"depth" names several variables: (\w+::depth(, |; )){2}write one of those/,
      );
    });

    it('are not taken from a type whose name several namespaces have', () => {
      const script = 'probe process("./shown").function("main") { println(@cast(0, "Secret")->code) }';
      const { status, stderr } = sandbox.dprobes('--build-ppdf', sandbox.write('cast.stp', script));
      expect(status).to.equal(1);
      expect(stderr).to.include('"Secret" names several types: other::Secret, cfg::Secret');
    });

    it('tie a PPDF to the build, where a cast puts its layout in the script', () => {
      const script = 'probe process("./shown").function("main") { println(@cast(8, "Item")$) }';
      sandbox.ok('--build-ppdf', sandbox.write('cast.stp', script), '--outfile', 'cast.ppdf');
      const [{ program }] = readPpdf(sandbox.path('cast.ppdf')).units;
      expect(program.data.pins.map(({ module }) => path.basename(module))).to.eql(['shown']);
    });

    it('are checked when a PPDF is loaded', () => {
      sandbox.write('one.rpn', fileOf('log $sizes'));
      sandbox.ok('--build-ppdf', 'one.rpn');
      const damaged = (change) => () => {
        const bound = readPpdf(sandbox.path('one.rpn.ppdf'));
        change(bound.binding.places[0].values[0].fetch.at(-1).display, bound);
        checkBoundProgram(bound);
      };
      const faults = [
        [(display) => display.inputs++, 'leaves 1 words'],
        [({ steps }) => (steps[0].fetch[0].operand = 1n), 'cannot hold "push saved" with 1'],
        [({ steps }) => (steps[0].fetch[0].op = 'PopMem8'), 'cannot hold "pop mem u8"'],
        [({ steps }) => steps[0].fetch.push({ op: 'Push', operand: 0n }), 'leaves 3 words'],
        [({ steps }) => (steps[1].bits = 65), 'a number of 65 bits'],
        [({ steps }) => (steps[0].steps = 0), 'cannot hold "push saved" with 1'],
        [(_, { program: { code } }) => (code[0].op = 'PushVariable'), 'cannot take the operand 0'],
      ];
      for (const [change, message] of faults) expect(damaged(change)).to.throw(MalformedError, message);
    });
  });
});

describe('the pieces of a Go variable', () => {
  const word = { kind: 'integer', name: 'int', size: 8, signed: true };
  const members = ['array', 'len', 'cap'].map((name, index) => ({ name, bitOffset: 64 * index, type: () => word }));
  const slice = { kind: 'record', name: 'struct []int', size: 24, members: () => members };
  const inPieces = (count) => ({ kind: 'pieces', pieces: Array(count).fill({ bitSize: 64 }) });

  it('are refused where one is left out or repeated', () => {
    expect(alignedPieces(inPieces(3), true, slice, 64)).to.eql(inPieces(3));
    for (const count of [2, 4]) expect(() => alignedPieces(inPieces(count), true, slice, 64)).to.throw('in full');
  });
});
