// `dprobes trace`, and the places and expressions that all tools take.
const { expect } = require('chai');
const { useOrdinaryUser, useRoot } = require('../../engine/process/user');
const { compile } = require('../../helpers/fixtures');
const { file, needing, redis, root } = require('../../helpers/needs');
const { jsonLines } = require('../../helpers/sandbox');
const { answerOnRedis } = require('./on-redis');
const { NO_LOSSES, answerOf, cacheProgram, countsOf } = require('./support');

const sdtHeader = file('/usr/include/x86_64-linux-gnu/sys/sdt.h', 'systemtap-sdt-dev');
const shapesProgram = () => compile('cli/tools/fixtures/shapes.c', ['-O2', '-g']);

/** The values of each hit, by the event's name. */
function valuesByEvent({ events }) {
  const byEvent = {};
  for (const { name, values = '' } of events) (byEvent[name] ??= []).push(values);
  return byEvent;
}

/** Each row is a value as it is written, and as it is shown at the first call. */
const FIRST_CALL = [
  ['s->name', 'name="square"'],
  ['s->size s->size:x s->size:u8 s->size:u s->size:s64', 'size=-2 size=0xfffffffe size=254 size=4294967294 size=-2'],
  ['s->flags:s8 s->flags:b3@2/32 s->small s->small:u', 'flags=-76 flags=5 small=-1 small=7'],
  ['s->colour s->ratio s->ratio:x64', 'colour=GREEN ratio=2.5 ratio=0x4004000000000000'],
  ['s->at s->at.y s->sides s->sides[times]', 'at={.x=3, .y=-4} y=-4 sides=[7, 8] s->sides[times]=8'],
  ['s->tag:string s->tag:x16', 'tag="abc" tag=0x6261'],
  ['%si %ESI:s32 arg2 $arg2:x8', 'si=0x1 ESI=1 arg2=1 arg2=0x1'],
  ['a=+8(%di):s32 b=+0(+0(%di)):string c=((struct shape *)arg1)->size', 'a=-2 b="square" c=-2'],
  ['@drawn @drawn:x8 @title:string drawn $comm', 'drawn=40 drawn=0x28 title="shapes" drawn=40 comm="shapes"'],
  ['sum=(times * 2 + 1) n=strlen(s->name:string) own=(pid() == tid())', 'sum=3 n=6 own=1'],
];

needing(sdtHeader).describe('dprobes trace', () => {
  const user = useOrdinaryUser();
  const { sandbox } = user;
  const shapes = shapesProgram();
  const cache = cacheProgram();
  beforeEach(() => sandbox.copy(shapes));

  it('prints one line a hit, and loses none of a fast command', () => {
    sandbox.copy(cache);
    const run = user.dprobes(['trace', 'serve r->size who=r->name:string', '-o', 'out', '--', './cache', '60000']);
    expect([run.status, run.stderr]).to.eql([0, '']);
    const lines = sandbox.read('out').trimEnd().split('\n');
    expect(lines).to.have.length(60000);
    expect(lines[9]).to.match(/^\d+\.\d{6} +\d+ {2}serve size=2 who="delete"$/);
    expect(lines.filter((line) => line.endsWith(' size=1 who="get"'))).to.have.length(42000);
  });

  it('shows each kind of value as its type, and any text on one line', () => {
    const definitions = FIRST_CALL.map(([values], index) => `e${index}=draw ${values}`);
    const hits = valuesByEvent(answerOf(user, 'trace', ...definitions, 'whole=draw s times', '--', './shapes'));
    expect(Object.keys(hits)).to.have.length(FIRST_CALL.length + 1);
    expect(FIRST_CALL.map((_, index) => hits[`e${index}`][0])).to.eql(FIRST_CALL.map(([, shown]) => shown));
    expect(hits.e0.slice(1, 4)).to.eql([
      String.raw`name="a\"\\\nevent at=1 pid=1 tid=1 name=\"forged\"\033é\xff"`,
      'name=(fault)',
      'name=(fault)',
    ]);
    expect(hits.e0[4]).to.match(/^name="x{400,}"\.\.\.$/);
    expect(hits.e7[4]).to.match(/ b="x{400,}"\.\.\. c=0$/);
    expect(hits.whole[0]).to.match(/^s=\{\.name="square", \.size=-2, .*\} times=1$/);
    expect(hits.whole[3]).to.equal('s=(fault) times=4');
  });

  it('takes each kind of place, and every inlined copy', () => {
    const definitions = [
      ...['draw%return $retval s->size', 'note amount arg1', 'all=note $params', 'draw:3 $vars', 'shapes.c:35 twice'],
      ...[
        'lazy=draw@shapes.c;*drawn++* twice',
        'start=draw+0 times',
        'usdt:shapes:drawing arg2:string',
        'm=%drawing',
        'id?e',
      ],
    ];
    const hits = valuesByEvent(answerOf(user, 'trace', ...definitions, '--', './shapes'));
    const amounts = [1, 2, 2, 4, 3, 6, 4, 8, 5, 10];
    const each = (text) => [1, 2, 3, 4, 5].map(text);
    expect(hits).to.deep.include({
      draw__return: each((n) => `retval=${-2 * n} size=${[9, 0, 0, '(fault)', 0][n - 1]}`),
      note: amounts.map((n) => `amount=${n} arg1=${n}`),
      all: amounts.map((n) => `amount=${n}`),
      shapes_L35: each((n) => `twice=${2 * n}`),
      lazy: each((n) => `twice=${2 * n}`),
      start: each((n) => `times=${n}`),
      drawing: each(() => 'arg2="mark"'),
      idle: [''],
    });
    expect(hits.draw_L3[0]).to.match(/^s=\{.*\} times=1 twice=2$/);
    expect(hits.m[2]).to.match(/^arg1=3 arg2=\d+$/);
  });

  it('reads a parameter at the entry beside $retval, and survives a bad pointer there', () => {
    const options = ['--by', 's->size + $retval', '--if', '$retval < -6 || s->name != "none"'];
    const answer = answerOf(user, 'latency', 'draw', ...options, '--', './shapes');
    expect(countsOf(answer)).to.eql({ '-4': 2, '(fault)': 1, '-10': 1 });
  });

  it('shows a variable that only some places have as unknown at the others, and says so', () => {
    sandbox.copy(cache);
    const { stdout, stderr } = user.dprobes(['trace', '[ms][ae][ir]* r->size', '--', './cache', '1']);
    expect(stdout.replace(/^\S+ +\d+ +/gm, '')).to.equal('main size=?\nserve size=3\n');
    expect(stderr).to.match(/warning: some places lack a value: r is not in scope at main.*available at main:/);
  });

  it("names a mistake in the user's terms", () => {
    const values = 'tims s->nmae $retvl $retval @titel strln(1) arg1->size';
    const { status, stderr } = user.dprobes(['trace', `draw ${values}`, 'draw:99', 'note%return', '--', './shapes']);
    expect(status).to.equal(125);
    for (const meant of ['times', 'name', '$retval', 'title', 'strlen']) expect(stderr).to.include(`mean "${meant}"?`);
    expect(stderr).to.include('write FUNCTION%return').and.include('((struct request *)arg1)->size');
    expect(stderr).to.include('the nearest with code: draw:7').and.include('note is only inlined');
    expect(stderr).not.to.match(/\.stp|process\(|@var|\$return/);
  });

  needing(redis).it('shows the keys that a stripped redis looks up', async () => {
    const work = (client) => client('redis-cli', 'get', 'user:"7"');
    // The second argument is an object, whose string is 8 bytes into it.
    const answer = await answerOnRedis(
      user,
      ['trace', 'lookupKey key=+0(+8(%si)):string', 'lookupKey%return $retval'],
      work,
    );
    expect(answer.losses).to.include(NO_LOSSES);
    expect(valuesByEvent(answer)).to.eql({ lookupKey: ['key="user:\\"7\\""'], lookupKey__return: ['retval=0'] });
  });
});

needing(sdtHeader).describe('dprobes --add, in a scoped run', () => {
  const user = useOrdinaryUser();
  const { sandbox } = user;
  const shapes = shapesProgram();
  beforeEach(() => sandbox.copy(shapes));
  const printed = () => sandbox.records('log').flatMap(({ text }) => text?.trimEnd() ?? []);

  it('logs a line a hit, also from a PPDF that is applied to the stripped program', () => {
    const adding = ['--add', 'draw s->name', '--add', 'draw n=times:u8'];
    const logging = ['--json', '--log-to', 'log', '--', './shapes'];
    expect(user.dprobes([...adding, ...logging]).status).to.equal(0);
    const lines = printed().join('\n').split('\n');
    expect(lines).to.have.length(10);
    expect([...lines.slice(0, 2), lines[6]]).to.eql(['draw name="square"', 'draw_1 n=1', 'draw name=(fault)']);

    expect(user.dprobes(['--build-ppdf', ...adding, '--name', './shapes']).status).to.equal(0);
    // An older release would not know the conversion that escapes the values.
    expect(jsonLines(sandbox.ok('--dump', 'draw.ppdf', '--json'))[0].version).to.equal(7);
    sandbox.run('strip', ['shapes']);
    expect(user.dprobes(['--apply-ppdf', 'draw.ppdf', ...logging]).status).to.equal(0);
    expect(printed().join('\n').split('\n')).to.eql([...lines, ...lines]);
  });

  it('has "-" beside it, which reads a probe file from standard input', () => {
    const input = 'name = ./shapes\noffset = draw\nopcode = any\nformat = "%d"\npush $times\nlog 1\n';
    expect(user.dprobes(['--insert', '-', '--json', '--log-to', 'log', '--', './shapes'], { input }).status).to.equal(
      0,
    );
    expect(printed()).to.eql(['1', '2', '3', '4', '5']);
    const { stderr } = user.dprobes(['--build-ppdf', '-', '-o', 'out'], { input: input.replace('times', 'tims') });
    expect(stderr).to.match(/^<stdin>:5:\d+: error: .*\n +push \$tims/);
  });
});

needing(root, sdtHeader).describe('dprobes --add and --del', () => {
  const { sandbox } = useRoot();
  const shapes = shapesProgram();

  it('gather events on a module, and remove them by name or by module', () => {
    sandbox.copy(shapes);
    const add = (...texts) => [
      '--name',
      './shapes',
      '--json',
      '--log-to',
      'log',
      ...texts.flatMap((text) => ['--add', text]),
    ];
    sandbox.ok(...add('draw s->name', 'mine:left=draw%return $retval'));
    sandbox.ok(...add('second=draw times'));
    const clash = sandbox.dprobes(...add('idle', 'draw times'));
    expect([clash.status, clash.stderr]).to.satisfy(
      ([status, text]) => status === 1 && /probe_shapes:draw exists/.test(text),
    );
    sandbox.run('./shapes');
    expect(sandbox.dprobes('--del', 'secnod').stderr).to.include('did you mean "second"?');
    sandbox.ok('--del', 'dr[a-z]?', '--del', 'mine:*');
    sandbox.run('./shapes');
    sandbox.ok('--remove', '--name', './shapes');
    expect(sandbox.json('--query').modules).to.eql([]);
    const lines = sandbox.records('log').map(({ text }) => text.trimEnd());
    const named = (event) => lines.filter((line) => line.startsWith(`${event} `));
    expect([lines.length, ...['draw', 'left', 'second'].map((event) => named(event).length)]).to.eql([20, 5, 5, 10]);
    expect(named('draw')[3]).to.equal('draw name=(fault)');
    expect(named('left')[4]).to.equal('left retval=-10');
    // Events keep their order in a log that they share.
    expect(lines.slice(0, 15).map((line) => line.startsWith('left'))).to.eql(
      [...'..x'.repeat(5)].map((mark) => mark === 'x'),
    );
  });

  it("keep a module's events in one script on the process engine", () => {
    sandbox.copy(shapes);
    const common = ['--name', './shapes', '--engine', 'process', '--json', '--log-to', 'log'];
    sandbox.ok('--add', 'a=draw times', '--add', 'b=draw%return times', ...common);
    expect(sandbox.dprobes('--add', 'c=draw', ...common).stderr).to.include('give all its definitions in one command');
    expect(sandbox.dprobes('--del', 'a').stderr).to.include('go only together');
    sandbox.run('./shapes');
    sandbox.ok('--del', '[ab]');
    const lines = sandbox.records('log').map(({ text }) => text.trimEnd());
    expect(lines).to.eql([1, 2, 3, 4, 5].flatMap((n) => [`a times=${n}`, `b times=${n}`]));
  });
});
