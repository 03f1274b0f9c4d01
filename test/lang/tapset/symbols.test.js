// The names of a program's addresses, as strings that a script can inspect and as placeholders that it only prints.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { useOrdinaryUser } = require('../../engine/process/user');
const { plugin } = require('../../output/backtrace/support');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { until, withoutSlowPath } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { withProviders } = require('../../../dist/lang/stap/build');
const { compileScript } = require('../../../dist/lang/stap/compile');

const SOURCE = path.join(__dirname, 'fixtures/names.c');
const names = compile('lang/tapset/fixtures/names.c', ['-O2', '-g', '-Wl,--build-id=none']);
const exporting = compile('lang/tapset/fixtures/names.c', ['-O2', '-Wl,--export-dynamic-symbol=leaf']);
const library = plugin();

const lineOf = (text) =>
  fs
    .readFileSync(SOURCE, 'utf8')
    .split('\n')
    .findIndex((line) => line.includes(text)) + 1;

/** `use` gets each name: as it is, or so that it is inspected. */
const everyForm = (use) => `
  function use(name) { return ${use} }
  global kept, seen
  probe process.function("leaf") {
    if (seen++) next
    kept = ustack(1)
    printdln("|", use(usymname(uaddr())), use(usymdata(uaddr() + 1)), use(umodname(uaddr())), use(usymfileline(uaddr())))
    printdln("|", use(usymfile(kept)), use(usymline(kept)), use(usymline(1)), use(usymname(1)), @try(umodname(1), "none"))
    print(use(sprint_usyms(ucallers(2))), use(sprint_ubacktrace()))
  }
  probe process.function("given") { printdln("|", use(usymdata(long_arg(1))), use(usymdata(long_arg(2)))) }
  probe process.function("outer").return, process.function("folded") { printdln("|", use(probefunc()), ppfunc(), is_return()) }
  probe end { println(use(usymname(kept))) }`;

const INSPECTED = `global callers
  probe process.function("leaf") {
    callers[usymname(ustack(1))]++
    name = usymname(uaddr())
    if ($n == 1) printdln(" ", name == "leaf", strlen(name), substr(name, 1, 2), name < "main", name =~ "^l")
  }
  probe process.function("given") { printdln(" ", strtol(usymname(long_arg(3)), 16) == long_arg(3), usymname(long_arg(4)) == "qsort") }
  probe end { foreach (name in callers) printdln(" ", name, callers[name]) }`;

function printed({ status, stdout, stderr }) {
  expect({ status, stderr: withoutSlowPath(stderr) }).to.eql({ status: 0, stderr: '' });
  return stdout.split('\n').slice(0, -1);
}

function expectEveryForm(lines, program) {
  const general = lines
    .filter((line) => !/libc\.so/.test(line))
    .map((line) =>
      line.replace(/^ 0x\w+ :/, ' ADDRESS :').replace(/^( ADDRESS : )?(inner|outer|main|_start)\+[\w/]+/, '$1$2+N'),
    );
  expect(general).to.eql([
    'outer|folded|0',
    `leaf|leaf+0x1/0x4 [${program}]|${program}|${SOURCE}:${lineOf('int leaf')}`,
    `${SOURCE}|${lineOf('int inner')}|0x1|0x1|none`,
    ` ADDRESS : leaf+0x0/0x4 [${program}]`,
    ` ADDRESS : inner+N [${program}]`,
    'leaf+0x0 [names]',
    ...['inner', 'outer', 'main', '_start'].map((name) => `${name}+N [names]`),
    'main|outer|1',
    `counter+0x2/0x8 [${program}]|zeros+0xfffff/0x100000 [${program}]`,
    'inner',
  ]);
}

describe("the names of a program's addresses", () => {
  it('are looked up at the hit only where the script inspects them', () => {
    const looksUp = (body) => {
      const text = `global g function same(s) { return s } probe begin { ${body} }`;
      const request = {
        file: 'a.stp',
        text,
        arguments: [],
        libraryFolders: [],
        guruMode: false,
        defines: new Map(),
        globals: new Map(),
      };
      return compileScript(withProviders(request)).units[0].code.some(({ op }) => op === 'StrKsymbol');
    };
    const onlyPrinted = [
      'printf("%-20.9s", symname(1))',
      's = "at " . same(symname(1)); log(sprintf("%s %d", s, 1))',
      'for (i = 0; i < 2; i++) println(i ? symdata(i) : caller())',
      'print(sprint_syms("0x1")); print_syms("0x1")',
    ];
    const inspected = [
      'println(same(symname(1)) == "a")',
      's = symdata(1); t = s; println(strlen(t))',
      'g[symname(1)]++',
      'g = symfileline(1)',
      'print(sprintf("%-20s", symname(1)))',
      'for (i = 0; i < 99; i++) s = s . symname(i); print(s)',
      'error(symname(1))',
      'print(tokenize(sprint_syms("0x1"), " "))',
    ];
    expect(onlyPrinted.filter(looksUp)).to.eql([]);
    expect(inspected.filter(looksUp)).to.eql(inspected);
  });

  describe('without root', () => {
    const user = useOrdinaryUser();
    const run = (script) => printed(user.stap(['-c', user.sandbox.copy(names), '-e', script]));

    it('can be compared, measured, cut and keyed by', () => {
      expect(run(INSPECTED)).to.eql(['1 4 ea 1 1', '1 1', 'inner 2']);
    });

    for (const [how, use] of Object.entries({ inspected: 'substr(name, 0, 999)', printed: 'name' })) {
      it(`have the documented forms when they are ${how}`, () => {
        expectEveryForm(run(everyForm(use)), user.sandbox.path('names'));
      });
    }

    it('are printed briefly, or with their lines', () => {
      const script = `probe process.function("outer") { print_ubacktrace_brief(); print_ubacktrace_fileline()
        printdln(" ", probe_type(), module_name(), user_mode(), @try(probemod(), "none")) }`;
      const lines = run(script);
      expect(lines.slice(0, 2).join()).to.match(/^outer\+0x0,main\+0x\w+$/);
      expect(lines.find((line) => line.includes(' : main+')).replace(/0x\w+/g, 'N')).to.equal(
        ` N : main+N/N at ${SOURCE}:${lineOf('outer(1)')} [${user.sandbox.path('names')}]`,
      );
      expect(lines.at(-1)).to.equal('uprobe script 1 none');
    });
  });

  describe('that cannot be had', () => {
    const sandbox = useSandbox();

    it('give one warning that names the function', () => {
      sandbox.run('strip', ['-o', 'stripped', exporting]);
      const script = `probe process.function("leaf") { if (usymname(ustack(1)) == "inner") println("equal") }
        probe begin { if (usymdata(0x1234) == usymdata(0x1234)) println("begun") }`;
      const { stdout, stderr } = sandbox.stap(['-c', './stripped', '-e', script]);
      expect(stdout).to.equal('begun\n');
      expect(
        withoutSlowPath(stderr)
          .replace(/ gave a placeholder.*: /g, ': ')
          .split('\n'),
      ).to.eql([
        'WARNING: usymdata(): no probe has noted which file holds the address; look it up in the probe',
        'WARNING: usymname(): the probed file is stripped; install its debug file',
        '',
      ]);
    });
  });

  needing(root).describe('as root', () => {
    const sandbox = useSandbox();

    it('have the same forms on the kernel engine', () => {
      const args = ['--engine', 'kernel', '-c', sandbox.copy(names), '-e', everyForm('substr(name, 0, 999)')];
      expectEveryForm(printed(sandbox.stap(args)), sandbox.path('names'));
    });

    for (const engine of ['kernel', 'process']) {
      it(`are known in a library that comes later, to a PPDF inserted on the ${engine} engine`, async () => {
        const [program, loaded] = [sandbox.copy(names), sandbox.copy(library)];
        const script = `global done probe process("${program}").function("loaded") {
          if (usymname(long_arg(1)) == "call_back" && !done++) println("named in ", umodname(long_arg(1))) }`;
        sandbox.ok('--build-ppdf', sandbox.write('late.stp', script), '-o', 'late.ppdf');
        // The process engine may join a new process late, and the kernel engine would read a running one's files.
        const running = engine === 'process' ? sandbox.start(program, [loaded]) : undefined;
        await running?.line(/ready/);
        sandbox.ok('--apply-ppdf', 'late.ppdf', '--engine', engine, '--log-to', 'log');
        if (!running) sandbox.start(program, [loaded]);
        await until(() => sandbox.read('log').includes(`named in ${loaded}`));
        // Only eBPF cannot wait for a file to be read.
        expect(sandbox.read('log').includes('usymname() gave a placeholder')).to.equal(engine === 'kernel');
        sandbox.ok('--remove', '--all');
      });
    }
  });
});
