// dprobes-stap with scripts that are all host unit, and so need no rights.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { commandWords, parseStapOptions } = require('../../../dist/cli/stap/options');
const { useSandbox } = require('../../helpers/sandbox');

describe('dprobes-stap', () => {
  const sandbox = useSandbox();
  const stap = (args, options) => {
    const { status, stdout, stderr } = sandbox.stap(args, options);
    return { status, stdout, stderr };
  };
  const printing = (stdout) => ({ status: 0, stdout, stderr: '' });

  it('runs begin and end handlers by their numbers, and nothing but end handlers after exit()', () => {
    const script = `
      probe end(1) { print("e1") }
      probe begin(2) { print("never") }
      probe begin { exit(); print("b0 ") }
      probe begin(-5) { print("b-5 ") }
      probe end { print("e0 ") }
      probe error, never, timer.ms(1) { print("never") }`;
    expect(stap(['-e', script])).to.eql(printing('b-5 b0 e0 e1'));
  });

  it('reports a full array, runs error handlers in place of end handlers, and fails', () => {
    const script = `global a[2]
      probe begin { for (i = 0; i < 3; i++) { a[i] = i; println(a[i]) } }
      probe end { println("end") }
      probe error { println("error") }`;
    const { status, stdout, stderr } = stap(['-e', script]);
    expect([status, stdout]).to.eql([1, '0\n1\nerror\n']);
    expect(stderr).to.match(/^ERROR: Array overflow.*<input>:2:/);
  });

  it('takes a script from standard input, with arguments, globals, limits, a library and an output file', () => {
    sandbox.write('lib/twice.stp', 'function twice(n) { return 2 * n }\n');
    const input = `global n = 1, s = "a"
      probe begin { println(twice($1), " ", @2, " ", n, " ", s . "-0123456789012345678901234567890123456789012345678901234567890123456789"); exit() }`;
    const ignored = ['-d', 'kernel', '--ldd', '--all-modules', '-s4', '-ku', '-g', '--suppress-time-limits'];
    const args = ['-Ilib', '-G', 'n=7', '-Gs=b', '-DMAXSTRINGLEN=64', '-o', 'out', ...ignored, '-', '21', '--', '-x'];
    expect(stap(args, { input })).to.eql(printing(''));
    expect(sandbox.read('out')).to.equal(`42 -x 7 ${`b-${'0123456789'.repeat(7)}`.slice(0, 63)}\n`);
  });

  it('shows warnings, hides them with -w, and fails on them with -W', () => {
    const args = ['-e', 'probe begin { warn("mind") exit() }'];
    expect(stap(args)).to.eql({ status: 0, stdout: '', stderr: 'WARNING: mind\n' });
    expect(stap(['-w', ...args])).to.eql(printing(''));
    expect(stap(['-W', ...args]).status).to.equal(1);
  });

  it('stops after the pass that -p names, and underlines a mistake', () => {
    const mistyped = ['-e', 'probe begin { x = 1; x = "one"; println(x) }'];
    expect(stap(['-p1', ...mistyped])).to.eql(printing(''));
    const { status, stderr } = stap(['-p2', ...mistyped]);
    expect(status).to.equal(1);
    expect(stderr).to.match(/^<input>:1:\d+: error: .*\n {4}probe begin \{ x = 1.*\n +\^\n/);
    const checked = stap(['-vp4', '-c', 'touch ran', '-e', 'probe begin { println("ran") }']);
    expect([checked.status, checked.stdout, fs.existsSync(sandbox.path('ran'))]).to.eql([0, '', false]);
    expect(checked.stderr).to.match(/^Pass 2: .*\nPass 4: .*\n$/);
  });

  it('lists probe points, and fails if there are none', () => {
    expect(stap(['-L', 'procfs("a").read'])).to.eql(printing('procfs("a").read $value:string\n'));
    expect(stap(['-l', 'nothing.at.all'])).to.eql({ status: 1, stdout: '', stderr: '' });
  });

  it('holds the command until the begin handlers have run, and ends with it', () => {
    const script = 'probe begin { println(target()) } probe end { println("end") }';
    const { status, stdout, stderr } = stap(['-e', script, '-c', 'echo $$; exit 3']);
    expect(stdout).to.match(/^(\d+)\n\1\nend\n$/);
    expect([status, stderr]).to.eql([1, 'WARNING: Child process exited with status 3\n']);
  });

  it('does not start the command of a script that exits in begin', () => {
    expect(stap(['-e', 'probe begin { exit() }', '-c', 'echo ran'])).to.eql(printing(''));
  });

  it('refuses a command that does not exist before any handler runs', () => {
    expect(stap(['-e', 'probe begin { println("begin") }', '-c', 'no-such-command'])).to.eql({
      status: 1,
      stdout: '',
      stderr: 'ERROR: cannot run no-such-command: command not found\n',
    });
  });

  it('fires timers in the order in which they fall due, and ends at -T', () => {
    const script = `global fast, varied, jiffy
      probe timer.hz(100) { fast = 1 }
      probe timer.ms(20).randomize(5) { varied = 1 }
      probe timer.jiffies(2).randomize(1) { jiffy = 1 }
      probe timer.us(50000) { if (!told++) println(fast, varied, jiffy) }
      probe end { println("end") }
      global told`;
    expect(stap(['-T1', '-e', script])).to.eql(printing('111\nend\n'));
  });

  it('runs the ticks that are late, and reports those that it skips', () => {
    const script = `global ticks, began
      probe begin { began = local_clock_ms() }
      probe timer.ms(10) { if (++ticks == 1) while (local_clock_ms() < began + 1300) {} }
      probe timer.ms(1405) { println(ticks); exit() }`;
    const { stdout, stderr } = stap(['--suppress-time-limits', '-e', script]);
    const missed = Number(/^WARNING: (\d+) hits were missed.* at timer.ms\(10\)/.exec(stderr)[1]);
    expect(Number(stdout)).to.be.above(1);
    expect(Number(stdout) + missed).to.be.at.least(140);
  });

  it('finds what a library file defines, wherever on a line it stands', () => {
    sandbox.write(
      'lib/a.stp',
      '/* function f() */ global\n  a = 1,\n  b = 2 function f() { return b } probe x.{y, z}, w = begin {}',
    );
    sandbox.write('lib/broken.stp', '// function f\nfunction g() { "function f" + }');
    expect(stap(['-Ilib', '-e', 'probe x.z, w { println(a, f()) } probe oneshot {}'])).to.eql(printing('12\n12\n'));
  });

  it('runs the end handlers at SIGINT', async () => {
    const run = sandbox.startStap('-e', 'probe begin { println("begun") } probe end { println("ended") }');
    await run.line(/begun/);
    run.child.kill('SIGINT');
    expect([await run.line(), await run.ended]).to.eql(['ended', 0]);
  });

  it('ends when its reader has gone, and fails when the output cannot be written', async () => {
    const args = ['-e', 'probe timer.ms(1) { println("more") }'];
    const run = sandbox.startStap(...args);
    await run.line();
    run.child.stdout.destroy();
    expect(await run.ended).to.equal(0);
    const { status, stderr } = stap([...args, '-o', '/dev/full']);
    expect(status).to.equal(1);
    expect(stderr).to.match(/(record was|records were) lost[^]*ERROR: cannot write to the output file: no space left/);
  });

  it('counts one lost record, and one value of a format, in the singular', () => {
    expect(stap(['-o', '/dev/full', '-e', 'probe oneshot { println(1) }']).stderr).to.contain('1 record was lost');
    expect(stap(['-e', 'probe oneshot { printf("%d", 1, 2) }']).stderr).to.contain('the format takes 1 value, not 2');
  });

  it('serves procfs files to cat and echo, and removes them', async () => {
    const script = `global total
      probe procfs("sums/total").read { $value = sprintf("%d\\n", total) }
      probe procfs("sums/total").write { total += strtol($value, 10) }
      probe procfs.write { exit() }`;
    const run = sandbox.startStap('-v', '-e', script);
    const [, folder] = /are in (.*)/.exec(await run.line(/procfs/, 'stderr'));
    await run.line(/starting run/, 'stderr');
    const session = 'cat total; for n in 1 2 3; do echo $n >total; done; cat total; echo 10 >>total; cat total';
    expect(sandbox.run('sh', ['-c', session], { cwd: path.join(folder, 'sums') }).stdout).to.equal('0\n6\n16\n');
    fs.writeFileSync(path.join(folder, 'command'), 'stop');
    expect([await run.ended, fs.existsSync(folder)]).to.eql([0, false]);
  });

  it('refuses a procfs path that leaves its folder', () => {
    const { status, stderr } = stap(['-e', 'probe procfs("../x").read { $value = "" }']);
    expect([status, stderr.includes('must be relative')]).to.eql([1, true]);
  });

  it('gives help and its version', () => {
    expect(stap(['-h']).stdout).to.match(/^Usage: dprobes-stap/);
    expect(stap(['-V']).stdout).to.match(/^dprobes \d/);
  });

  for (const [args, message] of [
    [[], 'give a script'],
    [['-q', 'a.stp'], 'no option -q'],
    [['a.stp', '-c'], '-c needs a value'],
    [['a.stp', '-c', 'true', '-x', '1'], 'either -c or -x'],
    [['a.stp', '-p', '6'], 'from 1 to 5'],
    [['a.stp', '-G', 'n'], 'NAME=VALUE'],
  ]) {
    it(`refuses the command line "${args.join(' ')}"`, () => {
      expect(() => parseStapOptions(args)).to.throw(message);
    });
  }

  it('gives -c a shell only if it needs one', () => {
    expect(commandWords(` ./a  b='c d' "e f"g '' `)).to.eql(['./a', 'b=c d', 'e fg', '']);
    for (const command of ['a | b', 'a $B', 'a "$B"', 'A=1 a', 'a *.c', 'a\nb', 'a \\"', "a 'b", 'exit 1']) {
      expect(commandWords(command)).to.eql(['sh', '-c', command]);
    }
  });
});
