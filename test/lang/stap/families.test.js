// The places of a wildcard share one handler, and each still sees its own names and variables.
const { expect } = require('chai');
const { link } = require('../../../dist/link/resolve/link');
const { readPpdf } = require('../../../dist/model/ppdf/read');
const { versionFor, writePpdf } = require('../../../dist/model/ppdf/write');
const { compile } = require('../../helpers/fixtures');
const { multilib, needing, root } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');

const CALLED = Array.from({ length: 20 }, (_, index) => 10 + index);
const hex = (value) => `0x${value.toString(16)}`;

const scriptFor = (functions) => `
function where() { return ppfunc() }
probe traced = process("./app").function("${functions}") { unused = $$vars }
probe traced {
  printf("-> %s %s\\n", where(), $$parms$)
  if (@defined($pair)) printf("second %d\\n", @choose_defined($pair->second, 0))
}
probe process("./app").function("f[12]*_sum") { printf("%s\\n", substr(pp(), strpos(pp(), "function"), 18)) }
probe process("./app").function("${functions}").return {
  printf("<- %s %s %s\\n", probefunc(), @entry(ppfunc()), $$return)
}
probe process("./app").function("f[12]*_sum").return { printf("%s = %d\\n", $$parms, $return) }
probe process("./app").function("t[12]*") { println($$parms$) }
global entered
probe process("./app").function("t[12]*").return, process("./app").function("t10_*").return {
  entered[ppfunc()] .= @entry(ppfunc()) == ppfunc() ? "+" : "-"
}
probe process("./app").function("t[12]*_outer").return {
  printf("%s%s\\n", entered[ppfunc()], entered[str_replace(ppfunc(), "outer", "inner")])
}
`;

const EXPECTED = CALLED.flatMap((n) => [
  `-> f${n}_sum a${n}=${n} b${n}=2`,
  `function("f${n}_sum@`,
  `<- main f${n}_sum return=${hex(n + 2)}`,
  `a${n}=${hex(n)} b${n}=0x2 = ${n + 2}`,
  `-> f${n}_none `,
  `<- main f${n}_none `,
  `-> f${n}_read text${n}="A${n}" pair={.first=-${n}, .second=${n}}`,
  `second ${n}`,
  `<- main f${n}_read return=${hex(65 + n)}`,
  `same=${n}`,
  `first=1 same=${n + 100}`,
  n === 10 ? '++++' : '++',
]);

describe('a handler at many places', () => {
  const sandbox = useSandbox();
  const app = compile('lang/stap/fixtures/families.c', ['-O2', '-g']);
  beforeEach(() => sandbox.copy(app, 'app'));

  function run(engine, settings = {}) {
    const args = ['-v', '--engine', engine, '-c', './app', sandbox.write('a.stp', scriptFor('f*'))];
    const { status, stdout, stderr } = sandbox.stap(args, { env: { ...sandbox.env, ...settings } });
    expect(status, stderr).to.equal(0);
    expect(stdout.split('\n').slice(0, -1)).to.eql(EXPECTED);
    return stderr;
  }

  function built(functions) {
    sandbox.ok('--build-ppdf', sandbox.write('a.stp', scriptFor(functions)), '--outfile', 'a.ppdf');
    return readPpdf(sandbox.path('a.ppdf'));
  }

  it("sees each place's own values, compiled to x86", () => {
    expect(run('process')).to.include('probe(s) by jump').and.not.to.include('interpreted');
  });

  needing(root).it('sees them in compiled eBPF, and interpreted', () => {
    expect(run('kernel')).to.include('by compiled code');
    expect(run('kernel', { DPROBES_FORM: 'interpreter' })).to.include('by interpreted');
  });

  needing(multilib).describe('in 32 bits', () => {
    const narrow = compile('lang/stap/fixtures/families.c', ['-O2', '-g', '-m32']);
    it('sees them in the native interpreter', () => {
      sandbox.copy(narrow, 'app');
      run('process');
    });
  });

  it('has no more code for more places, and runs from a PPDF', () => {
    const sizesOf = ({ units: [unit] }) => {
      const plan = link(unit, { probes: [...unit.program.probes.keys()], verifyOpcodes: true });
      const handlers = new Set(unit.program.probes.map(({ handler }) => handler.start)).size;
      const starts = new Set(plan.sites.map(({ start }) => start)).size;
      return { places: plan.places.length, handlers, starts, linked: plan.code.length };
    };
    const fewer = sizesOf(built('f[123][0-4]_*'));
    const all = built('f[123][0-9]_*');
    const more = sizesOf(all);
    expect([fewer.places, more.places]).to.eql([190, 260]);
    for (const size of ['handlers', 'starts', 'linked']) expect(more[size], size).to.be.at.most(fewer[size]);
    expect(versionFor(all)).to.equal(7);
    const printed = sandbox.ok('--apply-ppdf', 'a.ppdf', '--engine', 'process', '--no-jump', '--', './app');
    // A log escapes a space at the end of a line.
    expect(printed.replaceAll('\\x20', ' ').match(/-> .*/g)).to.eql(EXPECTED.filter((line) => line.startsWith('->')));

    const [{ program, binding }] = all.units;
    const probes = program.probes.with(0, { ...program.probes[0], constants: [1] });
    const damaged = { ...all, units: [{ program: { ...program, probes }, binding }] };
    expect(() => writePpdf(damaged)).to.throw('a constant names no procedure');
  });

  it('keeps the older PPDF, with its constants folded in, for a few places', () => {
    sandbox.write('a.stp', 'probe process("./app").function("f1[0-7]_sum") { println(ppfunc(), $$parms) }');
    sandbox.ok('--build-ppdf', 'a.stp', '--outfile', 'a.ppdf');
    expect(versionFor(readPpdf(sandbox.path('a.ppdf')))).to.equal(2);
  });

  it('is not put at every function of a system library, unless --max-probes allows it', () => {
    sandbox.write('a.rpn', 'name = libc.so.6\noffset = "*"\nabort\n');
    const { status, stderr } = sandbox.dprobes('--build-ppdf', 'a.rpn');
    expect(status).not.to.equal(0);
    expect(stderr).to.match(/more than the limit of 128[^]*--max-probes \d+/);
  });

  it('is summed up by the places that fired, unless all are asked for', () => {
    sandbox.write('a.rpn', 'name = ./app\noffset = "f[123_]*"\nabort\noffset = "f[123_]*%return"\nabort\n');
    const summary = (...options) =>
      sandbox.dprobes('--insert', 'a.rpn', '--engine', 'process', ...options, '--', './app');
    const rowsIn = ({ stderr }) => [...stderr.matchAll(/^ +\d+ +0 +0 +(\S+)/gm)].map(([, name]) => name);
    const brief = summary();
    const fired = CALLED.flatMap((n) => ['sum', 'none', 'read'].map((kind) => `f${n}_${kind}`));
    expect(brief.status).to.equal(0);
    expect(rowsIn(brief)).to.have.members([...fired, ...fired.map((name) => `${name}%return`)]);
    expect(brief.stderr).to.include('of 184 places, 62 did not fire and 2 could not be probed; --extended lists them');
    expect(brief.stderr.match(/.*never returns/g)).to.eql([
      'dprobes: 2 places cannot be probed, such as f_spins%return: EXCLUDED REGION: the function never returns',
    ]);
    expect(rowsIn(summary('--extended'))).to.have.length(184);
    expect(JSON.parse(summary('--json').stdout).summary.modules[0].probes).to.have.length(184);
  });
});
