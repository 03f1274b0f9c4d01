// Floats and doubles of real programs: arguments, results and fields, with debug information and without.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { bindText, libdw } = require('../source/support');
const { cached, compile } = require('../../helpers/fixtures');
const { file, multilib, needing, program, root } = require('../../helpers/needs');
const { rpn } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

const [WIDE, NARROW] = ['gcc -O2 -g', 'gcc -O2 -g -m32'];
const go = program('go', 'golang-go');
const sdt = file('/usr/include/x86_64-linux-gnu/sys/sdt.h', 'systemtap-sdt-dev');

function build(command, source = 'prices.c') {
  const [compiler, ...flags] = command.split(' ');
  return compile(`link/floats/fixtures/${source}`, flags, { compiler });
}

function buildGo() {
  const source = path.join(__dirname, 'fixtures/prices.go');
  const folder = cached(['go', fs.readFileSync(source, 'latin1')], (draft) => {
    const env = { ...process.env, GOCACHE: path.join(draft, 'cache'), GO111MODULE: 'off', CGO_ENABLED: '0' };
    execFileSync('go', ['build', '-o', path.join(draft, 'prices'), source], { env });
  });
  return path.join(folder, 'prices');
}

/** Each program calls `total` and `share` in turn. gdb does not know where Go leaves a result, so there it is told. */
function gdbScript(prefix) {
  const call = (register, ...values) => [
    ...values.map((value) => `print ${value}`),
    'finish',
    ...(prefix ? [`print $xmm0.${register}[0]`] : []),
    'continue',
  ];
  const round = [...call('v2_double', 'price', 'rate'), ...call('v4_float', '(*order).price', '(*order).weight')];
  return [`break ${prefix}total`, `break ${prefix}share`, 'run > /dev/null', ...Array(5).fill(round).flat()].join('\n');
}

const likeGdb = (prefix) => `
  probe process.function("${prefix}total") { println($price); println($rate) }
  probe process.function("${prefix}share") { println($order->price); println($order->weight) }
  probe process.function("${prefix}total").return, process.function("${prefix}share").return { println($return) }`;

needing(libdw).describe('floating-point values of a program', () => {
  const sandbox = useSandbox();
  const plain = build(WIDE);

  /** The lines of the records of a probe file or a PPDF. The program must print what it does unprobed. */
  function applied(module, ...options) {
    const { status, stdout, stderr } = sandbox.dprobes(...options, '--json', '--log-to', 'log', '--', module);
    expect(status, stderr).to.equal(0);
    expect(stderr).not.to.include('warning');
    expect(stdout).to.equal(sandbox.run(module).stdout);
    const lines = sandbox.records('log').flatMap(({ text }) => text?.trimEnd().split('\n') ?? []);
    fs.rmSync(sandbox.path('log'));
    return { lines, stderr };
  }

  const logged = (module, probes, ...options) =>
    applied(module, '--insert', sandbox.write('a.rpn', rpn({ name: module }, ...probes)), ...options);

  /** Builds a PPDF, and applies it once the program has lost its symbols and its debug information. */
  function throughPpdf(module, name, source) {
    sandbox.ok('--build-ppdf', sandbox.write(name, source), '-o', 'a.ppdf');
    execFileSync('strip', [module]);
    return applied(module, '--apply-ppdf', 'a.ppdf');
  }

  function printed(module, script, ...options) {
    const { status, stderr } = sandbox.stap([...options, '-o', 'out', '-c', module, '-e', script]);
    expect(status, stderr).to.equal(0);
    expect(stderr).not.to.match(/warning/i);
    return sandbox.read('out').trimEnd().split('\n');
  }

  function gdbValues(module, script) {
    const quiet = ['-nx', '-batch', '-iex', 'set debuginfod enabled off', '-iex', 'set auto-load off'];
    const { stdout } = sandbox.run('gdb', [...quiet, '-x', sandbox.write('gdb', script), module]);
    return [...stdout.matchAll(/\$\d+ = (.*)$/gm)].map(([, value]) => value);
  }

  const BUILDS = [
    [WIDE, []],
    ['clang -O2 -g', [program('clang')]],
    [NARROW, [multilib]],
    ['clang -O2 -g -m32', [program('clang'), multilib]],
    ['rustc', [program('rustc')], () => build('rustc -O -g --edition=2021', 'prices.rs')],
    ['Go', [go], buildGo, 'main.'],
  ];
  for (const [name, needs, make = () => build(name), prefix = ''] of BUILDS) {
    needing(program('gdb'), ...needs).describe(`from ${name}`, () => {
      const built = make();
      it('equal what gdb prints', () => {
        const module = sandbox.copy(built);
        const theirs = gdbValues(module, gdbScript(prefix));
        expect(theirs).to.have.lengthOf(30);
        expect(printed(module, likeGdb(prefix))).to.eql(theirs);
      });
    });
  }

  needing(program('gdb')).describe('that gcc has optimised away', () => {
    const built = build(WIDE, 'formulas.c');
    const names = ['half', 'gap', 'mean', 'wide', 'narrow', 'size', 'count', 'whole'];

    it('are computed as gdb does it, in a script and from a PPDF', () => {
      const module = sandbox.copy(built);
      const round = [...names.map((name) => `print ${name}`), 'continue'];
      const theirs = gdbValues(module, ['break note', 'run', ...round, ...round].join('\n'));
      expect(theirs).to.have.lengthOf(16);
      const prints = names.map((name) => `println($${name})`).join('; ');
      expect(printed(module, `probe process.function("note") { ${prints} }`)).to.eql(theirs);
      const asBits = bindText(sandbox, rpn({ name: module }, ['note', 'push $half', 'log 1']));
      expect(asBits.errors.join()).to.match(/\$half is computed with floating-point arithmetic.*show it with %g/);
      const probe = ['note', 'format = "%.17g"', 'push $half', 'log 1'];
      expect(throughPpdf(module, 'a.rpn', rpn({ name: module }, probe)).lines).to.eql([theirs[0], theirs[8]]);
    });
  });

  it('are read from SSE registers by a compiled handler, through a jump and from a PPDF', () => {
    const module = sandbox.copy(plain);
    const atReturn = ['push $retval', 'fp push, -100', 'fp lt', 'jf end', 'push $price', 'push $retval', 'fp int'];
    const probes = [
      ['total', 'format = "%+.2f|%-9.3hg|%e"', 'fp double, arg 1', 'fp float, arg 2', 'push $price', 'log 3'],
      ['total%return', ...atReturn, 'print "%g %d"', 'end:', 'finish'],
    ];
    const { lines, stderr } = throughPpdf(module, 'a.rpn', rpn({ name: module }, ...probes));
    expect(lines).to.eql([
      '+19.99|0.1      |1.999000e+01',
      '+250.00|-2.5     |2.500000e+02',
      '250 -416',
      '-0.00|1e-40    |-0.000000e+00',
      '-0.00|3e+38    |-1.000000e-310',
      '-101.50|7        |-1.015000e+02',
      '-101.5 -1184',
    ]);
    expect(stderr).not.to.match(/slow path|interpreted/);
  });

  it('compare, add up and sort as numbers in a script from a PPDF, which can still have their bits', () => {
    const module = sandbox.copy(plain);
    const script = `
      global by, least = 1000
      probe process("${module}").function("total").return {
        if ($price > 100 || $rate == 7) printf("%x %x %g\\n", $price, $rate, @entry($price * 2))
        if ($price == 0x406f400000000000 && $rate == 0xc0200000) println($price >> 52)
        by[$rate] += $price
        if ($price < least) least = $price
      }
      probe end {
        foreach (rate in by+ limit 2) printf("%g:%g\\n", rate, by[rate])
        foreach (rate+ in by limit 2) printf("%g\\n", rate)
        println(least)
      }`;
    expect(throughPpdf(module, 'a.stp', script).lines).to.eql([
      '406f400000000000 c0200000 500',
      '1030',
      'c059600000000000 40e00000 -203',
      ...['7:-101.5', '3e+38:-1e-310', '-2.5', '9.99995e-41', '-101.5'],
    ]);
  });

  needing(multilib).describe('with 32 bits', () => {
    const built = build(NARROW);

    it('take two words for a double in a probe file', () => {
      const byNumber = ['fp double, retval', 'fp float, arg 4', 'fp double, arg 2', 'push arg, 1', 'log 6'];
      const computed = [
        'fp float, retval',
        'fp widen',
        'push -1000',
        'fp from',
        'fp mul',
        'push tsp, 1',
        'push tsp, 1',
      ];
      const { lines } = logged(sandbox.copy(built), [
        ['total%return', 'maxhits = 2', 'format = "%d %.4g %hg %g %g"', 'push $price', ...byNumber, 'log 2'],
        ['share%return', 'maxhits = 1', ...computed, 'fp int', 'print "%.3f %d"'],
      ]);
      expect(lines).to.eql(['1 19.99 0.1 0.666333 19.99', '-28.571 -28', '2 250 -2.5 -416.667 250']);
    });

    it('are kept from the entry in a script, by position and by name', () => {
      const script = `probe process.function("total").return {
        if (double_returnval() < -1000) printdln(" ", double_arg(2), $price, @entry(float_arg(4)), fp_to_long($return)) }`;
      expect(printed(sandbox.copy(built), script)).to.eql(['-101.5 -101.5 7 -1184']);
    });
  });

  // gcc's optimised 64-bit code does not describe a structure that is passed in SSE registers.
  const PASSING = { 'clang -O2 -g': [program('clang')], [`${NARROW} -msse2 -mfpmath=sse`]: [multilib] };
  for (const [command, needs] of Object.entries(PASSING)) {
    needing(sdt, ...needs).describe(`from ${command}`, () => {
      const built = build(`${command} -idirafter /usr/include/x86_64-linux-gnu`, 'passed.c');

      it('are found in structures that are passed and returned, in a static function, and at a mark', () => {
        const script = `
          probe process.function("halved").return { println($return) }
          probe process.function("moved").return { printdln(" ", $from->x, $from$, $by[0], $return->y, $return$) }
          probe process.mark("arrived") { printdln(" ", $arg1, $arg2) }`;
        expect(printed(sandbox.copy(built), script)).to.eql([
          '0.25',
          '1.5 {.x=1.5, .y=-0.75} 0.25 -1.5 {.x=1.75, .y=-1.5}',
          '1.75 -1.5',
        ]);
      });

      if (command.includes('-m32')) return;
      it('are refused where an address, a long double or a result with no type would be taken for one', () => {
        const script = `
          probe process.function("moved") { println($by > 0.5) }
          probe process.function("longer").return { println($return) }
          probe process("${sandbox.copy(built, 'bare')}").function("halved").return { printf("%f", $return) }`;
        execFileSync('strip', ['-g', sandbox.path('bare')]);
        const { status, stderr } = sandbox.stap(['-c', sandbox.copy(built), '-e', script]);
        for (const cause of ['this is an address', 'returns long double', 'double_returnval()'])
          expect(stderr).to.include(cause);
        expect(status).to.equal(1);
      });
    });
  }

  needing(go).describe('in Go', () => {
    const built = buildGo();

    it('come in more registers than in C, and as several results', () => {
      const results = ['push $retval4', 'push $made.price', 'push $half', 'fp float, retval', 'push $h', 'log 5'];
      const module = sandbox.copy(built);
      const { lines } = logged(module, [
        ['main.spread', 'format = "%g %hg %hg"', 'push $last', 'fp float, arg 9', 'push $a', 'log 3'],
        ['main.spread%return', 'format = "%g %hg %hg %g %g"', ...results],
      ]);
      expect(lines).to.eql(['1.25 -0.125 -0.125', '8 -0.0625 -0.0625 8 10.5']);
      const script = 'probe process.function("main.spread").return { println($$return$) }';
      expect(printed(module, script)).to.eql([
        'return=3 return2=-0.0625 return3={.id=7, .weight=-0.125, .price=8} return4=10.5',
      ]);
      const inAssembly = bindText(sandbox, rpn({ name: module }, ['"math.archExp.abi0"', 'fp double, arg 1']));
      expect(inAssembly.errors.join()).to.include("Go's assembly language");
    });
  });

  needing(root).describe('on the kernel engine', () => {
    it('are read from memory, while one in a register is refused, or is ? in $$return', () => {
      const module = sandbox.copy(plain);
      const test = ['push $order->price', 'fp push, 100', 'fp gt', 'jt big', 'abort', 'big:'];
      const probe = ['share', 'format = "%hg %g"', ...test, 'push $order->price', 'push $order->weight', 'log 2'];
      expect(logged(module, [probe], '--engine', 'kernel').lines).to.eql(['-2.5 250']);
      sandbox.write('b.rpn', rpn({ name: module }, ['total', 'push $price']));
      const { status, stderr } = sandbox.dprobes('--insert', 'b.rpn', '--log-to', 'log');
      expect(stderr).to.match(/eBPF cannot read floating-point.*--engine process/);
      expect(status).to.equal(1);
      const script = 'probe process.function("share").return { if ($order->price > 100) println($$return) }';
      expect(printed(module, script, '--engine', 'kernel')).to.eql(['return=?']);
      expect(printed(module, script.replace('> 100', '> 100 && task_current()'))).to.eql(['return=?']);
    });

    it("are shown as numbers among an inserted script's globals", () => {
      const module = sandbox.copy(plain);
      const script = `
        global by, sum, endless
        probe process("${module}").function("share") {
          by[$order->weight] = $order->price; sum += $order->price; endless = -1 / 0.0
        }
        probe end { foreach (weight+ in by) println(by[weight], sum, endless) }`;
      sandbox.ok('--insert', sandbox.write('a.stp', script), '--log-to', 'log');
      sandbox.run(module);
      expect(sandbox.ok('--getvars', '--all')).to.include('by[-2.5] = 250 (0x406f400000000000)');
      const by = sandbox.json('--getvars', '--all').modules.flatMap(({ declared }) => declared ?? [])[0];
      expect(by).to.deep.include({ name: 'by', type: 'double', keys: ['float'] });
      expect(by.elements.map(({ keys, value }) => `${keys} ${value}`)).to.have.members([
        ...['0.1 19.99', '-2.5 250', '1e-40 -0', '3e+38 -1e-310', '7 -101.5'],
      ]);
      expect(sandbox.ok('--metrics'))
        .to.match(/name="by",key1="7"} -101\.5$/m)
        .and.match(/name="sum"} 168\.49$/m)
        .and.match(/name="endless"} -Inf$/m);
    });
  });

  it('get a warning where a probe file mistakes their bits, and an error where they cannot be found', () => {
    const bound = (...probe) => bindText(sandbox, rpn({ name: plain }, probe));
    const mistakes = (...probe) => bound(...probe).warnings.map((each) => each.replace(/, and its bits are|;.*/g, ''));
    expect(bound('total', 'format = "%f"', 'push $rate', 'log 1').warnings).to.eql([
      '$rate is a float, and its bits are taken as a double; follow it with "fp widen", or show it with %hf',
    ]);
    expect(mistakes('total', 'format = "%d %f"', 'push $count', 'push $price', 'log 2')).to.have.members([
      '$price is a double taken as an integer',
      '$count is an integer taken as a double',
    ]);
    expect(mistakes('total', 'push $price', 'push 100', 'fp gt')).to.eql(['this is an integer taken as a double']);
    expect(mistakes('total', 'push $price', 'print "%hf"')).to.eql(['$price is a double taken as a float']);
    expect(mistakes('total%return', 'push $retval', 'push 100', 'gt')).to.eql([
      '$retval is a double taken as an integer',
    ]);
    expect(mistakes('total%return', 'push retval', 'print "%g"')).to.eql(['this is an integer taken as a double']);
    const asBits = ['push $price', 'push 0x4059000000000000', 'gt', 'push $price', 'push 0', 'lt', 'push $rate'];
    expect(mistakes('total', ...asBits, 'push $price', 'print "%x %f"', 'push $count', 'hist counts')).to.eql([]);
    expect(bound('total', 'fp double, retval').errors[0]).to.include('needs a return probe');
    expect(bound('total', 'fp double, arg 9').errors[0]).to.include('only the first 8');
  });
});
