const { expect } = require('chai');
const fs = require('node:fs');
const { kernelHeaderTypes } = require('../../../dist/lang/stap/points/headers');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { withoutSlowPath } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { messagesOf } = require('./compiling');
const { BANK, LEDGER } = require('./fixtures/bank');

const NODES = compile('lang/stap/fixtures/nodes.c', ['-g']);

function outputOf(sandbox, ...args) {
  const { status, stdout, stderr } = sandbox.stap(args);
  expect([status, withoutSlowPath(stderr)], stderr).to.eql([0, '']);
  return stdout;
}

describe('a pointer whose type is known', () => {
  const sandbox = useSandbox();
  const errorOf = (body, rest = '') => messagesOf(`${rest} probe process("${NODES}").function("visit") { ${body} }`)[0];

  it('is indexed and dereferenced wherever it comes from', () => {
    sandbox.copy(NODES);
    const script = `function node(at) { return &@cast(at, "node") }
      probe process.function("visit") {
        i = 1; corners = &$node->corners; sizes = $node->sizes; pair = $node->pair; id = &$node->id
        printdln(" ", corners[2]->x, corners[i]->y, sizes[i], (sizes)[2], pair[i]->id, id[0], &sizes[2] - sizes)
        cast = @cast($node + 0, "node"); corner = &cast->corners[i]
        printdln(" ", cast->sizes[i + 1], cast[0]->high, corner->x, (corner)$, corners[0]$)
        printdln(" ", node($node)->pair[1]->id, node($node)[0]->low, (i ? $node->next : cast)->id, @try(cast, 0)->id)
        if (i) either = $node->next else either = cast
        printdln(" ", either->id, @defined(either->id), @defined(either->absent), @defined(i->id), @defined(sizes[0]))
        printdln(" ", @defined(@cast(0, "absent")), @defined(@cast(0, "task_struct", "/absent")->pid),
          @defined(@var("visits", "/absent")), @choose_defined(@cast(0, "node", "absent"), cast)->id)
        printdln(" ", @type_defined("node"), @type_member_defined("node", when), @type_member_defined("node", absent))
        sizes[i] = 40; println($node->sizes[1])
      }`;
    expect(outputOf(sandbox, '-g', '-c', './nodes', '-e', script).split('\n')).to.eql([
      '5 4 -6 7 2 1 4',
      '7 9 3 {.x=3, .y=4} {.x=1, .y=2}',
      '2 8 2 1',
      '2 1 0 0 1',
      '0 0 0 1',
      '1 1 0',
      '40',
      '',
    ]);
  });

  it('is refused if the branches give it different types', () => {
    const SEVERAL = /points to different types/;
    expect(errorOf('print((pid() ? $node : &$node->when)->id)')).to.match(SEVERAL);
    expect(errorOf('p = $node; if (pid()) p = &$node->when; print(p->tv_sec)')).to.match(SEVERAL);
    const either = 'function either() { if (pid()) return @cast(0, "node"); return @cast(0, "timeval") }';
    expect(errorOf('print(either()->id)', either)).to.match(SEVERAL);
    expect(errorOf('p = $node; if (pid()) { p = &$node->when; print(p->tv_sec); next } print(p->id)')).to.equal(
      undefined,
    );
  });
});

describe('a type from a header', () => {
  const sandbox = useSandbox();
  const errorOf = (module, type = 'timeval') =>
    messagesOf(`probe begin { print(@cast(0, "${type}", "${module}")) }`)[0];

  it('is compiled, and leaves no file behind', () => {
    sandbox.copy(NODES);
    sandbox.write('-own.h', 'typedef struct { char kind; FILE* stream; } own_t;');
    fs.mkdirSync((sandbox.env.TMPDIR = sandbox.path('scratch')));
    const script = `probe process.function("visit") {
      when = @cast(&$node->when, "timeval", "absent:/absent:<sys/time.h>"); println(when->tv_usec)
      printdln(" ", @cast_module_sizeof("<stdio.h><-own.h>", "own_t"), &@cast(0, "own_t", "<stdio.h><-own.h>")->stream)
      printdln(" ", @defined(@cast(0, "own_t", "<absent.h>")), @cast_module_sizeof("<signal.h>", "sigaction")) }`;
    expect(outputOf(sandbox, '-c', './nodes', '-e', script)).to.equal('70\n16 8\n0 152\n');
    expect(fs.readdirSync(sandbox.env.TMPDIR)).to.eql([]);
  });

  it('says why it cannot be had', () => {
    expect(errorOf('<absent.h>')).to.match(/no type "timeval" in <absent.h>: \w+ failed: .*absent.h/);
    expect(errorOf(`<${sandbox.write('bad.h', 'unknown_t a;')}>`)).to.match(/failed: .*bad.h:1.*error/);
    expect(errorOf('<stddef.h>')).to.match(/no type "timeval" in <stddef.h>$/);
    expect(errorOf('<a.h\\"\\n#error>')).to.match(/is not a list of headers/);
    const script = 'probe begin { print(@cast(0, "stat", "<sys/stat.h>")) }';
    const { stderr } = sandbox.stap(['-p4', '-e', script], { env: { PATH: sandbox.dir } });
    expect(stderr).to.match(/there is no C compiler on PATH[^]*install gcc/);
  });

  needing(root).it("of the kernel comes from its BTF, and else from the kernel's headers", () => {
    expect(errorOf('kernel<linux/sched.h>', 'task_struct')).to.equal(undefined);
    expect(() => kernelHeaderTypes('<linux/rare.h>', sandbox.dir)).to.throw(/its headers are not installed/);
    sandbox.write('build/include/generated/autoconf.h', '#define CONFIG_SLOTS 5');
    sandbox.write('source/include/linux/kconfig.h', '#include <generated/autoconf.h>');
    for (const name of ['compiler_types', 'types']) sandbox.write(`source/include/linux/${name}.h`, '');
    sandbox.write('source/include/linux/rare.h', 'struct rare { long slots[CONFIG_SLOTS]; };');
    expect(kernelHeaderTypes('<linux/rare.h>', sandbox.dir).named('rare').size).to.equal(40);
  });
});

needing(root).describe("a cast that falls back to the kernel's type", () => {
  const messagesIn = (point, cast) => messagesOf(`probe ${point} { print(&@cast(0, ${cast})->pid) }`);
  const VISIT = `process("${NODES}").function("visit")`;

  it('is warned of in a program, and after a header for programs', () => {
    expect(messagesIn(VISIT, '"task_struct"')[0]).to.match(
      /warning: there is no type "task_struct" in .*nodes, so this is the kernel's/,
    );
    expect(messagesIn('timer.profile', '"task_struct", "<linux/sched.h>"')[0]).to.match(
      /warning: .* so this is the kernel's/,
    );
  });

  it('is not, where the kernel is named or probed', () => {
    expect(messagesIn(VISIT, '"task_struct", "kernel"')).to.eql([]);
    expect(messagesIn('timer.profile', '"task_struct"')).to.eql([]);
  });
});

describe('@var of another file than the probed one', () => {
  const sandbox = useSandbox();
  beforeEach(() => [BANK, LEDGER].forEach((each) => sandbox.copy(each)));

  function check(engine, rate, moreProbes = '') {
    sandbox.copy(NODES);
    const script = `@define book %( @var("book@led*.c", "./libledger.so") %)
      probe process("./libledger.so").function("post") { println(@var("branch@bank.c", "./bank")$) }
      probe process.function("audit") {
        i = 2
        printdln(" ", @book->totals[0], @book->totals[i], @var("entries", "./libledger.so"), @var("depth", "./libledger.so"))
        try { println(@var("visits", "./nodes")) } catch (message) { println(str_replace(message, sprint(pid()), "N")) }
      }
      ${moreProbes}`;
    expect(outputOf(sandbox, '-g', '--engine', engine, '-c', './bank', '-e', script).split('\n')).to.have.members([
      '{.name="north", .rate=3}',
      '160 300 2 6',
      'process N has not loaded nodes, whose variable the script reads',
      `rate ${rate}`,
      '',
    ]);
  }

  it('is read and changed', () =>
    check(
      'process',
      7,
      'probe process("./libledger.so").function("post").return { @var("branch", "./bank")->rate += 4 }',
    ));
  needing(root).it('is read on the kernel engine', () => check('kernel', 3));

  it('is defined in begin, but cannot be read there', () => {
    const variable = `@var("branch", "${BANK}")->rate`;
    const [message] = messagesOf(`probe begin { if (@defined(${variable})) println(${variable}) }`);
    expect(message).to.match(/run in dprobes-stap itself, and cannot read a @var; read it in a probe/);
  });
});
