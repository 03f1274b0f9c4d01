// Floats and doubles of real programs: arguments, results and fields, with debug information and without.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { bindText, libdw } = require('../source/support');
const { cached, compile } = require('../../helpers/fixtures');
const { multilib, needing, program, root } = require('../../helpers/needs');
const { rpn } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

function prices(build) {
  const [compiler, ...flags] = build.split(' ');
  return compile('link/floats/fixtures/prices.c', flags, { compiler });
}

// gdb stops after the prologue, in which it misreads the parameters of clang's 32-bit code.
const GDB_SCRIPT = `
break total
break share
run > /dev/null
while $_isvoid($_exitcode)
  if $_caller_is("total", 0)
    output price
    echo \\040
    output rate
  else
    output order->price
    echo \\040
    output order->weight
  end
  echo \\040=\\n
  finish
  continue
end`;

const SCRIPT = `
probe process.function("total") { printdln(" ", $price, $rate) }
probe process.function("share") { printdln(" ", $order->price, $order->weight) }
probe process.function("total").return, process.function("share").return { println($return) }`;

needing(libdw).describe('floating-point values of a program', () => {
  const sandbox = useSandbox();
  const [wide, narrow] = ['gcc -O2 -g', 'gcc -O2 -g -m32'];
  const plain = prices(wide);

  /** The lines of a probe file's records. The program must print what it does unprobed. */
  function logged(module, probes, ...options) {
    sandbox.write('a.rpn', rpn({ name: module }, ...probes));
    const { status, stdout, stderr } = sandbox.dprobes('--insert', 'a.rpn', '--json', '--log-to', 'log', ...options, '--', module);
    expect(status, stderr).to.equal(0);
    expect(stderr).not.to.include('warning');
    expect(stdout).to.equal(sandbox.run(module).stdout);
    const records = sandbox.records('log');
    return { lines: records.flatMap(({ text }) => text?.trimEnd() ?? []), stderr };
  }

  function printed(module, script, ...options) {
    const { status, stderr } = sandbox.stap([...options, '-o', 'out', '-c', module, '-e', script]);
    expect(status, stderr).to.equal(0);
    return sandbox.read('out').trimEnd().split('\n');
  }

  for (const build of [wide, 'clang -O2 -g', narrow, 'clang -O2 -g -m32']) {
    const needs = [program('gdb'), program(build.split(' ')[0]), ...(build.includes('-m32') ? [multilib] : [])];
    needing(...needs).describe(build, () => {
      const built = prices(build);
      it('equal what gdb prints', () => {
        const module = sandbox.copy(built);
        const options = ['-nx', '-batch', '-iex', 'set debuginfod enabled off', '-x', sandbox.write('gdb', GDB_SCRIPT)];
        const { stdout } = sandbox.run('gdb', [...options, module]);
        const theirs = [...stdout.matchAll(/^(.*) =$|^Value returned is \S+ = (.*)$/gm)].map(([, a, b]) => a ?? b);
        expect(theirs).to.have.lengthOf(20);
        expect(printed(module, SCRIPT)).to.eql(theirs);
      });
    });
  }

  it('are read from SSE registers by a compiled handler, through a jump', () => {
    const { lines, stderr } = logged(sandbox.copy(plain), [
      ['total', 'format = "%+.2f|%-9.3hg|%e"', 'fp double, arg 1', 'fp float, arg 2', 'push $price', 'log 3'],
      ['total%return', 'push $retval', 'fp push, -100', 'fp lt', 'jf end', 'push $price', 'push $retval', 'fp int', 'print "%g %d"', 'end:', 'finish'],
    ]);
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

  needing(multilib).describe('with 32 bits', () => {
    const [built, described] = [prices('gcc -O2 -m32'), prices(narrow)];

    it('take two words for a double, and need no debug information', () => {
      const { lines } = logged(sandbox.copy(built), [
        ['total%return', 'maxhits = 2', 'format = "%d %.4g %hg %g"', 'fp double, retval', 'fp float, arg 4', 'fp double, arg 2', 'push arg, 1', 'push 6', 'log'],
        ['share%return', 'maxhits = 1', 'fp float, retval', 'fp widen', 'fp push, -1e3', 'fp mul', 'push tsp, 1', 'push tsp, 1', 'fp int', 'print "%.3f %d"'],
      ]);
      expect(lines).to.eql(['1 19.99 0.1 0.666333', '-28.571 -28', '2 250 -2.5 -416.667']);
    });

    it('are kept from the entry in a script, by position and by name', () => {
      const script = `probe process.function("total").return {
        if (double_returnval() < -1000) printf("%g %g %g %g\\n", double_arg(2), $price, @entry(float_arg(4)), double_returnval()) }`;
      expect(printed(sandbox.copy(described), script)).to.eql(['-101.5 -101.5 7 -1184.17']);
    });
  });

  it('compare, add up and sort as numbers in a script, which can still have their bits', () => {
    const script = `
      global by, least = 1000
      probe process.function("total").return {
        if ($price > 100 || $rate == 7) printf("%x %x %g\\n", $price, $rate, @entry($price * 2))
        if ($price == 0x406f400000000000 && $rate == 0xc0200000) println($price >> 52)
        by[$rate] += $price
        if ($price < least) least = $price
      }
      probe end {
        foreach (rate in by+ limit 2) printf("%g:%g ", rate, by[rate])
        foreach (rate+ in by limit 2) printf("%g ", rate)
        println(least)
      }`;
    expect(printed(sandbox.copy(plain), script)).to.eql([
      '406f400000000000 c0200000 500',
      '1030',
      'c059600000000000 40e00000 -203',
      '7:-101.5 3e+38:-1e-310 -2.5 9.99995e-41 -101.5',
    ]);
  });

  needing(root).it('are read from memory on the kernel engine, which says why it cannot read a register', () => {
    const module = sandbox.copy(plain);
    const inMemory = ['share', 'format = "%hg %g"', 'push $order->price', 'fp push, 100', 'fp gt', 'jt big', 'abort', 'big:', 'push $order->price', 'push $order->weight', 'log 2'];
    expect(logged(module, [inMemory], '--engine', 'kernel').lines).to.eql(['-2.5 250']);
    const { status, stderr } = sandbox.dprobes('--insert', sandbox.write('b.rpn', rpn({ name: module }, ['total', 'push $price'])));
    expect(stderr).to.match(/eBPF cannot read floating-point.*--engine process/);
    expect(status).to.equal(1);
  });

  it('get a warning where a probe file mistakes their bits, and an error where they cannot be found', () => {
    const bound = (...probe) => bindText(sandbox, rpn({ name: plain }, probe));
    expect(bound('total', 'format = "%f"', 'push $rate', 'log 1').warnings).to.eql([
      '$rate is a float, and its bits are taken as a double; follow it with "fp widen", or show it with %hf',
    ]);
    expect(bound('total%return', 'push $retval', 'push 100', 'gt').warnings[0]).to.include('taken as an integer');
    expect(bound('share', 'push $order->id', 'hist ids', 'push $order->price', 'print "%f"').warnings).to.eql([]);
    expect(bound('total', 'fp double, retval').errors[0]).to.include('needs a return probe');
    expect(bound('total', 'fp double, arg 9').errors[0]).to.include('only the first 8');
    expect(bound('total:0', 'fp float, arg 8').errors).to.eql([]);
  });

  needing(program('go', 'golang-go')).describe('in Go', () => {
    const source = path.join(__dirname, 'fixtures/scale.go');
    const folder = cached(['go', fs.readFileSync(source, 'latin1')], (draft) => {
      const env = { ...process.env, GOCACHE: path.join(draft, 'cache'), GO111MODULE: 'off', CGO_ENABLED: '0' };
      execFileSync('go', ['build', '-o', path.join(draft, 'scale'), source], { env });
    });

    it('come in more registers than in C', () => {
      const { lines } = logged(sandbox.copy(path.join(folder, 'scale')), [
        ['main.scale', 'format = "%g %hg %hg"', 'push $last', 'fp float, arg 9', 'push $a', 'log 3'],
        ['main.scale%return', 'format = "%g"', 'fp double, retval', 'log 1'],
      ]);
      expect(lines).to.eql(['1.25 -0.125 -0.125', '10.375']);
    });
  });

  needing(program('rustc')).describe('in Rust', () => {
    const built = compile('link/floats/fixtures/scale.rs', ['-O', '-g'], { compiler: 'rustc' });

    it('come as in C', () => {
      const script = 'probe process.function("scale").return { printdln(" ", $by, $last, float_arg(2), $return) }';
      expect(printed(sandbox.copy(built), script)).to.eql(['1.25 -0.125 -0.125 2.375']);
    });
  });
});
