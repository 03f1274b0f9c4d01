// How scripts and probe files spell floating-point numbers, and what a PPDF needs for them.
const { expect } = require('chai');
const { assemble } = require('../../../dist/lang/rpn/assemble');
const { bind } = require('../../../dist/link/resolve/bind');
const { locateModule } = require('../../../dist/link/resolve/locate');
const { versionFor } = require('../../../dist/model/ppdf/write');
const { parseRecordFormat } = require('../../../dist/model/program/record-format');
const { rpn, workers } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

describe('floating-point numbers in a script', () => {
  const sandbox = useSandbox();
  const run = (script, ...options) => sandbox.stap([...options, '-e', `${script}\nprobe begin(9) { exit() }`]);

  it('make doubles of the integers that they meet, through variables and functions', () => {
    const script = `
      global rate = -2.5e-1, step = 2, most, given = 1.0, unread, tiny, grid
      function half(x) { return x / 2 }
      probe begin {
        step *= 1.25; x = 7; y = x / 2; z = 1; z += 0.5; old = z++
        printdln(" ", rate, step, y, half(x), half(1e0), old, z, x > 3 ? x : 0.5, 99.5 < most, given, -0.0 || 0)
        printf("%.1f %.1f %s %d\\n", x, 0x4004000000000000, fp_to_string(fp_div(1, 3), 3), fp_lt(0.5, 100))
        bits = 0x3ff8000000000000; bits = fp_add(bits, string_to_fp("1")); println(fp_to_string(bits, 1))
        reused = 1.5; reused >>= 52; printf("%x\\n", reused)
        try { string_to_fp(sprint(1, "x")) > 0 && print("") } catch (message) { println(message) }
        unread[-0.5] = 1e100
        printf("%#g %#.3g %s\\n", 999999.75, 2, sprintf("%#g %#.3g", 999999.75, 2))
        small = 0.1; tiny = 1e-20; printdln(" ", small++, tiny--, small, tiny)
        least = 0x7fffffff; if (2.5 < least) least = 2.5; println(least)
        grid[-1.5, 1] = 1; grid[-2.5, 2] = 2; grid[-2.5, 3] = 3; grid[4, 4]++; delete grid[-1.5, *]
        foreach ([x1+, x2] in grid[-2.5, *]) printf("%g:%d ", x1, grid[x1, x2])
        printdln(" ", [-1.5, 1] in grid, [4, *] in grid)
      }`;
    const { stdout, stderr } = run(script, '-Gmost=100', '-Ggiven=1e-3');
    expect(stderr).to.equal('');
    expect(stdout.trimEnd().split('\n')).to.eql([
      '-0.25 2.5 3 3.5 0.5 1.5 2.5 7 1 0.001 0',
      '7.0 2.5 0.333 1',
      '2.5',
      '3ff',
      'the string is not a decimal number',
      '1.00000e+06 2.00 1.00000e+06 2.00',
      '0.10000000000000001 9.9999999999999995e-21 1.1000000000000001 -1',
      '2.5',
      '-2.5:2 -2.5:3 0 1',
      'unread[-0.5]=1e+100',
    ]);
  });

  it('get a warning where bits are taken for an integer, or a fraction is lost', () => {
    const { stdout, stderr } = run('global s; probe begin { printf("%d ", 2.0); s <<< 2.9; println(@sum(s)) }');
    expect(stdout).to.equal('4611686018427387904 2\n');
    expect(stderr).to.match(/warning: this is a double, and its bits are taken[^]*warning: a statistic takes integers/);
  });

  it('get an error where no answer can be right', () => {
    const { status, stderr } = run(`probe begin {
      x = 5; if (pid()) x = 1.5; println(x & 1, x > 0.5)
    }`);
    expect(stderr).to.match(/2:49: error: .*both integers and floating-point numbers/);
    expect(status).to.equal(1);
    const wrong = run('probe begin { println(string_to_fp("1,5"), fp_to_long(1.5, 5), double_arg(pid())) }');
    expect(wrong.stderr).to.match(/"1,5" is not a decimal number[^]*no rounding mode 5[^]*takes a constant/);
  });
});

describe('floating-point numbers in a probe file', () => {
  const sandbox = useSandbox();
  const module = workers();

  it('have a precision and a sign only where a format shows them', () => {
    expect(parseRecordFormat('%+8.3lf')).to.eql([{ letter: 'f', flags: '+', width: 8, precision: 3 }]);
    for (const format of ['%.3d', '% d', '%hd', '%.300f'])
      expect(() => parseRecordFormat(format)).to.throw(/not a conversion|at most 256/);
  });

  it('need version 6 of the PPDF, which older releases refuse by its number', () => {
    const versionOf = (...lines) => {
      const file = sandbox.write('a.rpn', rpn({ name: module }, ['main', ...lines]));
      const { program } = assemble(file, { defines: new Map(), wordBitsOf: () => 64 });
      const { binding } = bind(program, locateModule(program.module), { verifyOpcodes: true, maxProbes: 1 });
      return versionFor({ program, binding });
    };
    const uses = [['format = "%g"', 'log 1'], ['print "%e"'], ['push u, fr0d'], ['fp push, 1'], ['fp double, arg 1']];
    expect(uses.map((lines) => versionOf(...lines))).to.eql([6, 6, 6, 6, 6]);
    expect(versionOf('push u, xmm0', 'print "%d %%f"')).to.equal(1);
  });
});
