// The probe points .plt, .label, .callee, .data and .absolute in programs, and the files that a path means.
const fs = require('node:fs');
const { expect } = require('chai');
const { compileScript, listPoints } = require('../../../dist/lang/stap/compile');
const { withProviders } = require('../../../dist/lang/stap/build');
const { compile } = require('../../helpers/fixtures');
const { needing, multilib, root } = require('../../helpers/needs');
const { withoutSlowPath } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { build } = require('../tapset/running');

const SOURCE = 'lang/stap/fixtures/routes.c';

const SCRIPT = String.raw`
  probe process.function("top").callee("leaf") { println("leaf from top ", $n) }
  probe process.function("top").callee("mid*").return { println(ppfunc(), " gave ", $return, " for ", @entry($n + 0)) }
  probe process.function("top").callees(2).call { if (ppfunc() == "leaf") println("two deep ", $n) }
  probe process.function("checked").label("fail*") { assert(pnlabel() == $$name); println($$name, " ", $n) }
  probe process.plt("strto*") { println($$name, "(", user_string(pointer_arg(1)), ", ", int_arg(3), ")") }
  probe process.plt("strtol").return { println($$name, " = ", $return) }`;

const OUTPUT = `leaf from top 2
two deep 2
two deep 20
middle gave 110 for 2
two deep 201
failed -3
strtol(42, 10)
strtol = 42
strtol(42, 16)
strtol = 66
`;

const requestFor = (options) =>
  withProviders({
    text: '',
    file: 'a.stp',
    arguments: [],
    libraryFolders: [],
    defines: new Map(),
    globals: new Map(),
    ...options,
  });

function listed(point, options) {
  return listPoints(point, requestFor(options), false).map((line) => line.replace(/@[^"]*"/g, '"'));
}

describe('probe points in the code of a program', () => {
  const plain = compile(SOURCE, ['-g']);
  const optimized = compile(SOURCE, ['-g', '-O2', '-fcf-protection', '-Wl,-z,ibtplt,-z,now']);
  const sandbox = useSandbox();

  function check(program, ...options) {
    sandbox.copy(program);
    const { status, stdout, stderr } = sandbox.stap([...options, '-c', './routes', '-e', SCRIPT]);
    expect([status, stdout, withoutSlowPath(stderr)]).to.eql([0, OUTPUT, '']);
  }

  it('fires at callees, labels and PLT stubs', () => check(plain, '--engine', 'process'));
  it('does so in optimised code, with stubs that start with endbr64', () => check(optimized, '--engine', 'process'));
  needing(root).it('does so on the kernel engine', () => check(optimized, '--engine', 'kernel'));
  needing(root).it('does so with --fast-returns', () => check(plain, '--engine', 'kernel', '--fast-returns'));
  needing(multilib).describe('in a 32-bit program', () => {
    const narrow = compile(SOURCE, ['-g', '-m32']);
    it('does so too', () => check(narrow, '--engine', 'process'));
  });

  it('takes the addresses of a running process, and watches its data', async () => {
    const target = sandbox.start(sandbox.copy(plain), ['wait']);
    const [leaf, tally] = (await target.line()).split(' ');
    const script = `global calls, writes
      probe begin { println("ready") }
      probe process(${target.pid}).statement(${leaf}).absolute { calls .= sprintf("%d ", int_arg(1)) }
      probe process(${target.pid}).function("middle").callee("leaf") { calls .= "^ " }
      probe process.data(${tally}).length(3).write { writes++ }
      probe process.data("tally").write { writes += 10 }
      probe process.function("checked") { println(calls, writes); exit() }`;
    const run = sandbox.startStap('-v', '-x', String(target.pid), '-e', script);
    await run.line(/starting run/, 'stderr');
    target.send();
    expect(await run.line(/\d/)).to.equal('7 80 ^ 2 20 ^ 201 55');
  });

  it('lists callees by depth, and no point twice under a wildcard', () => {
    const start = `process("${sandbox.copy(plain)}").function("top")`;
    const callees = (...names) => names.map((name) => `${start}.callee("${name}")`);
    expect(listed(`${start}.callees`)).to.eql(callees('folded', 'leaf', 'middle'));
    expect(listed(`${start}.callees.return`)).to.eql(callees('leaf', 'middle').map((each) => `${each}.return`));
    expect(listed(`${start}.*`)).to.eql(['call', 'exported', 'return'].map((suffix) => `${start}.${suffix}`));
  });

  for (const [point, complaint] of [
    ['function("top").callee("laef")', /no such callee.*did you mean "leaf"/s],
    ['function("parse").callee("strtol")', /calls into other files are not callees/],
    ['function("top").callee("folded").return', /only inlined/],
    ['function("checked").label("faild")', /no such label.*did you mean "failed"/s],
    ['plt("strtod")', /no PLT entry for "strtod"/],
    ['plt("exit").return', /never returns/],
    ['data("tally").length(9).write', /from 1 to 8 bytes/],
    ['data(0x4000).write', /another address in each run/],
  ]) {
    it(`explains ${point}`, async () => {
      const text = `probe process("${plain}").${point} { println(1) }`;
      const error = await build({ file: 'mistake.stp', text }).catch((failure) => failure);
      expect(error.message).to.match(complaint);
    });
  }
});

describe('the files of a process probe', () => {
  const library = (source) => compile(`lang/stap/fixtures/${source}.c`, ['-shared', '-fPIC']);
  const [tax, other] = [library('tax'), library('routes')];
  const sandbox = useSandbox();
  const FOLDER = '/usr/lib/x86_64-linux-gnu';

  beforeEach(() => {
    for (const folder of [FOLDER, '/usr/lib32', '/usr/bin']) fs.mkdirSync(sandbox.dir + folder, { recursive: true });
    fs.symlinkSync('usr/lib', sandbox.path('lib'));
    fs.symlinkSync('usr/lib32', sandbox.path('lib32'));
    for (const name of [`${FOLDER}/libc.so.6.1`, '/usr/lib32/libc.so.6', '/usr/bin/shell'])
      sandbox.copy(tax, name.slice(1));
    fs.symlinkSync('libc.so.6.1', `${sandbox.dir}${FOLDER}/libc.so.6`);
    sandbox.copy(other, `${FOLDER.slice(1)}/libpthread.so.0`);
    sandbox.write('usr/bin/job', '#! /usr/bin/shell -e\n');
  });

  for (const [path, ...files] of [
    ['/lib*/libc.so*', `${FOLDER}/libc.so.6.1`, '/usr/lib32/libc.so.6'],
    ['/lib64/libc.so.6', '/lib/x86_64-linux-gnu/libc.so.6'],
    ['/usr/bin/job', '/usr/bin/shell'],
  ]) {
    it(`finds ${files.join(' and ')} for ${path}`, () => {
      expect(listed(`process("${path}").function("tax")`, { root: sandbox.dir })).to.eql(
        files.map((file) => `process("${file}").function("tax")`),
      );
    });
  }

  it('finds a function of libpthread in the C library, which has taken it over', () => {
    const pointsOf = (points) =>
      compileScript(requestFor({ text: `probe ${points} { println(1) }`, root: sandbox.dir })).places.map(
        ({ point }) => point,
      );
    const old = 'process("/usr/lib64/libpthread.so*").function("tax")';
    expect(pointsOf(old)).to.eql([`process("${FOLDER}/libc.so.6").function("tax")`]);
  });
});
