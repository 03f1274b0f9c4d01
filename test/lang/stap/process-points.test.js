const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, file, root } = require('../../helpers/needs');
const { withoutSlowPath } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { STAP } = require('./run-script');

const NOBODY = 65534;
const SOURCE = path.join(__dirname, 'fixtures/orders.c');
const SUMMED =
  fs
    .readFileSync(SOURCE, 'utf8')
    .split('\n')
    .findIndex((line) => line.includes('// summed')) + 1;

const SCRIPT = String.raw`
  probe process.function("weigh") {
    i = 2
    printf("%s %d %d %d %d\n", ppfunc(), $factor, $order->id, $order->level, $order->next->id)
    printf("%d %d %d %d\n", $order->where->y, $order->sizes[1], $order->sizes[i], $table[i])
    printf("%d %d %d\n", &$order->where->y - $order, user_int(&$origin->y), @var("origin@orders.c")->x)
    price = $order->price
    where = &$order->where
    printf("%d %d %d %d\n", price->cents, where->x, @defined($order->id), @defined($order->absent))
    println($order->where$, " ", int_arg(2))
  }
  probe process.function("twice").inline { println("inlined ", $n) }
  probe process.statement("*@orders.c:${SUMMED}") { println($$locals, " ", $total) }
  probe process.function("weigh").return { println($return, " ", $factor, " ", $total - @entry($total + 0)) }
  probe process.function("fact*@ord*.c").call { println($$parms) }
  probe process.function("fact*").return { println($$return) }
  probe process.function("opaque") {
    println(@cast($data, "order")->where->x, " ", @cast($data, "struct order")->rush, " ", &@cast(0, "price_t")[1])
  }
  probe process.provider("shop").mark("order-seen") { println($$provider, " ", $$name, " ", $arg1, " ", $arg2) }`;

const OUTPUT = `weigh 3 4 -3 9
6 12 13 30
12 -2 -1
250 5 1 0
{.x=5, .y=6} 3
inlined 4
base=0x8 7
-24 3 8
n=0x3
n=0x2
n=0x1
return=0x1
return=0x2
return=0x6
5 1 8
shop order__seen 4 -5
`;

needing(file('/usr/include/x86_64-linux-gnu/sys/sdt.h', 'systemtap-sdt-dev')).describe('process probe points', () => {
  const library = compile('lang/stap/fixtures/tax.c', ['-g', '-shared', '-fPIC', '-Wl,-soname,libtax.so'], {
    name: 'libtax.so',
  });
  const program = compile(SOURCE, ['-g', library, '-Wl,-rpath,$ORIGIN']);
  const sandbox = useSandbox();
  beforeEach(() => [library, program].forEach((each) => sandbox.copy(each)));

  const stap = (args, options) => sandbox.run(process.execPath, [STAP, ...args], options);
  const run = (args, options) => {
    const { status, stdout, stderr } = stap([...args, '-c', './orders', '-e', SCRIPT], options);
    expect([status, stdout, withoutSlowPath(stderr)]).to.eql([0, OUTPUT, '']);
  };

  it('reads variables at functions, lines and marks, as an ordinary user', () => {
    fs.chmodSync(sandbox.dir, 0o777);
    run([], root.met() ? { uid: NOBODY, gid: NOBODY } : {});
  });

  needing(root).it('gives the same on the kernel engine', () => run(['--engine', 'kernel']));

  it("finds the program's own library", () => {
    const script = 'probe process.library("libtax").function("t?x").return { println($amount, " ", $return) }';
    expect(stap(['-c', './orders', '-e', script]).stdout).to.equal('100 19\n');
  });

  it('lists points and their variables', () => {
    const listed = (...args) =>
      stap(args)
        .stdout.replaceAll(sandbox.path('orders'), 'P')
        .replace(/@[^"]*"/g, '"')
        .split('\n')
        .filter(Boolean);
    expect(listed('-l', 'process("./or*").function("*").call')).to.eql(
      ['factorial', 'main', 'opaque', 'weigh'].map((name) => `process("P").function("${name}").call`),
    );
    expect(listed('-l', 'process("./orders").f**("twice").*')).to.eql(['process("P").function("twice").inline']);
    expect(listed('-L', 'process("./orders").{function("weigh").return, mark("*")}')).to.eql([
      'process("P").function("weigh").return $return:int $order:struct order* $factor:int',
      'process("P").mark("order__seen") $arg1:long $arg2:long',
    ]);
  });

  for (const [point, body, complaint] of [
    ['function("weihg")', '1', /no symbol "weihg".*did you mean "weigh"/s],
    ['function("weigh")', '$order->idd', /has no member "idd".*did you mean "id"/s],
    ['function("weigh")', '$return', /belongs in the handler of a return probe/],
    ['function("twice").return', '1', /is only inlined/],
    ['statement("weigh@orders.c:1")', '1', /no statement starts there.*nearest line/s],
    ['function("main")', '@cast(0, "absent")->x', /no type "absent"/],
  ]) {
    it(`explains ${body} at ${point}`, () => {
      const { status, stderr } = stap(['-e', `probe process("./orders").${point} { println(${body}) }`, '-c', 'true']);
      expect(status).to.equal(1);
      expect(stderr).to.match(complaint);
    });
  }
});

describe('an @entry with more calls under way than it keeps', () => {
  const sandbox = useSandbox();
  const program = compile('fixtures/deep.c', ['-O1', '-g']);
  const script = `global seen, wrong
    probe process.function("descend").return { seen++; wrong += $return != @entry($levels + 0) }
    probe end { println(seen, " ", wrong) }`;

  function check(engine) {
    sandbox.copy(program);
    const run = (...args) =>
      sandbox.run(process.execPath, [STAP, '--engine', engine, ...args, '-c', './deep', '-e', script]);
    const crowded = run();
    expect(crowded.stdout).to.equal('9000 levels\n2048 0\n');
    expect(crowded.stderr).to.include(`${9000 - 2048} hits were missed`);
    const roomy = run('-DMAXACTIVE=9000');
    expect([roomy.stdout, withoutSlowPath(roomy.stderr)]).to.eql(['9000 levels\n9000 0\n', '']);
  }

  it('counts the returns of the oldest as missed', () => check('process'));
  needing(root).it('does so on the kernel engine', () => check('kernel'));
});
