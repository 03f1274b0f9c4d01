// Real Go programs under both engines.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { withElf } = require('../../../dist/binary/elf/file');
const { goSymbols } = require('../../../dist/binary/elf/go-names');
const { staticSymbols } = require('../../../dist/binary/elf/symbols');
const { cached } = require('../../helpers/fixtures');
const { needing, program, root } = require('../../helpers/needs');
const { rpn, withoutSlowPath } = require('../../helpers/probing');
const { jsonLines, useSandbox } = require('../../helpers/sandbox');

const ENGINES = [
  ['process', []],
  ['kernel', [root]],
];
/** More than a script's arrays hold by default. */
const CROWD = 2500;

const sourceOf = (name) => path.join(__dirname, 'fixtures', `${name}.go`);

/** Gives the paths of the program, as linked with each of these flags. */
function build(name, ...linkings) {
  const version = execFileSync('go', ['version'], { encoding: 'utf8' });
  const folder = cached([version, fs.readFileSync(sourceOf(name), 'utf8'), linkings], (draft) => {
    const env = { ...process.env, GOCACHE: process.env.GOCACHE ?? path.join(draft, 'cache'), GOPATH: draft };
    for (const [index, flags] of linkings.entries()) {
      execFileSync('go', ['build', `-ldflags=${flags}`, '-o', path.join(draft, `${index}`), sourceOf(name)], { env });
    }
  });
  return linkings.map((_, index) => path.join(folder, `${index}`));
}

const lineOf = (text) => fs.readFileSync(sourceOf('goroutines'), 'utf8').split('\n').indexOf(text) + 1;

needing(program('go', 'golang-go')).describe('a Go program', function () {
  this.timeout(60_000);
  const sandbox = useSandbox();
  const [full, stripped, linkedByC] = build('goroutines', '-B 0x0123456789abcdef', '-s -w', '-s -w -linkmode=external');
  const [server] = build('server', '-s -w');

  function outputOf({ status, stdout, stderr }) {
    expect(status, stderr).to.equal(0);
    return { lines: stdout.trimEnd().split('\n'), stderr: withoutSlowPath(stderr) };
  }

  function stap(engine, built, args, script) {
    sandbox.copy(built, 'prog');
    return outputOf(sandbox.stap(['--engine', engine, '-c', `./prog ${args}`, '-e', script]));
  }

  /** Compiles the source into `built.ppdf`, and then takes any debug information and symbols out of the program. */
  function precompile(built, name, source) {
    sandbox.copy(built, 'prog');
    sandbox.ok('--build-ppdf', sandbox.write(name, source), '--outfile', 'built.ppdf');
    if (built === full) execFileSync('strip', [sandbox.path('prog')]);
  }

  /** The text of each record in the log. */
  const logged = () => sandbox.records('log').flatMap(({ text }) => text ?? []);

  const apply = (engine, command) =>
    sandbox.ok('--apply-ppdf', 'built.ppdf', '--engine', engine, '--log-to', 'log', '--json', '--', ...command);

  /** Gives the summary's places. Each probe is its location, a format, and more lines. */
  function run(engine, built, command, ...probes) {
    precompile(built, 'probes.rpn', rpn({ name: './prog' }, ...probes));
    apply(engine, command);
    return sandbox.records('log').pop().summary.modules[0].probes;
  }

  for (const [engine, needs] of ENGINES) {
    needing(...needs).describe(`under the ${engine} engine`, () => {
      it('has one entry for each call, and its arguments and results', () => {
        const { lines, stderr } = stap(
          engine,
          full,
          'calls',
          `global entries, times, sum, wrong
          probe process.function("main.deep"), process.statement("main.deep@goroutines.go+0") { entries++ }
          probe process.function("main.deep").return {
            times <<< gettimeofday_ns() - @entry(gettimeofday_ns())
            sum += $return
            wrong += $return != $n * ($n + 1) / 2 || @entry($n + 1) != long_arg(1) + 1
          }
          probe process.function("main.many") { printd(" ", long_arg(1), long_arg(2), long_arg(6), $i, $k, "\\n") }
          probe process.function("main.mixed").return {
            printd(" ", $$parms =~ "last", $n, $return->small, $p->wide, $text->len, $return5, "\\n")
          }
          probe process.function("main.stacked").return { printd(" ", $row[1], $return, "\\n") }
          probe process.function("main.deferring").return { printd(" ", $escaping, $plain, $return2, "\\n") }
          probe process.function("main.(*counter).add").return { printd(" ", $c->total, $return, $return2, "\\n") }
          probe process.function("main.choose").return { printd(" ", $n, $return, @var("main.sink"), "\\n") }
          probe process.function("strconv.formatBits") { if ($u == 77) printd(" ", @len($dst), $dst->cap, "\\n") }
          probe process.function("main.hidden") { printd(" ", $small, $wide, "\\n") }
          probe process.function("main.larger*").return { printd(" ", $a, $return, "\\n") }
          probe end { printd(" ", entries, @count(times), sum, wrong, "\\n") }`,
        );
        expect(stderr).to.equal('');
        expect(lines.map((line) => line.trim())).to.deep.equal([
          '1 2 6 9 11',
          '0 -4 -3 -4 5 -8',
          '6 4',
          '20 22 22',
          '42 42 1',
          '3 48 3',
          '5 6',
          '2 9',
          '2 3',
          '200 100 166650 0',
        ]);
      });

      it('has the calls of a wildcard kept apart, also where one function jumps to another', () => {
        const { lines, stderr } = stap(
          engine,
          stripped,
          'wrapped',
          `global calls
          probe process.function("main.*").return { calls[@entry(ppfunc()), ppfunc()]++ }
          probe end { foreach ([entered+, left] in calls) printd(" ", entered, left, calls[entered, left], "\\n") }`,
        );
        expect(stderr.match(/warning: .*/gi)).to.deep.equal([
          'warning: main.drain loops back to its first instruction, so it may fire more than once in a call',
        ]);
        expect(lines.map((line) => line.trim())).to.include.members([
          'main.(*counter).add main.(*counter).add 1',
          'main.(*derived).add main.(*derived).add 1',
          'main.deep main.deep 21',
          'main.main main.main 1',
        ]);
      });

      it('has each of thousands of calls matched with its return, on whatever thread and stack', () => {
        precompile(
          full,
          'crowd.stp',
          `global right, moved
          probe process("./prog").function("main.wait").return {
            right += goid() == $id && @entry(goid()) == $id && $twice == 2 * $id && $c->total == $id &&
              @entry($id ? $c : $c)->total == $id
            moved += @entry(register("rsp")) != register("rsp")
          }
          probe end { printf("%d %d\\n", right, moved) }`,
        );
        apply(engine, ['./prog', 'crowd', String(CROWD)]);
        expect(logged()).to.deep.equal([`${CROWD} ${CROWD}\n`]);
      });

      it('is probed when stripped, and no panic or Goexit leaves a wrong answer', () => {
        const places = run(
          engine,
          linkedByC,
          ['sh', '-c', './prog abandon && ./prog crowd 50 && ./prog calls'],
          ['"main.risky%return"', 'format = "risky %d %d"', 'push retval', 'push arg, 1', 'log 2'],
          ['main.mark', 'within = main.risky', 'format = "in risky %d"', 'push arg, 1', 'log 1'],
          ['"main.mar?"', 'within = main.wait', 'format = "in wait %d"', 'push arg, 1', 'log 1'],
          [
            '"main.wai*%return"',
            'format = "wait %d %d %d"',
            ...['push arg, 2', 'push mem, u64', 'push retval, 2', 'push goid', 'log 3'],
          ],
          ['main.many', 'format = "many %d %d"', 'push arg, 11', 'push arg, 9', 'log 2'],
        );
        const starting = (start) => logged().filter((text) => text.startsWith(start));
        expect(starting('risky')).to.deep.equal(Array.from({ length: 10 }, (_, n) => `risky ${3 * n} ${3 * n}`));
        expect(starting('in risky')).to.deep.equal(Array(30).fill('in risky 1'));
        expect(starting('in wait')).to.deep.equal(Array(50).fill('in wait 1'));
        expect(starting('wait').filter((text) => /^wait (\d+) -\1 \1$/.test(text))).to.have.length(50);
        expect(starting('many')).to.deep.equal(['many 9 11']);
        expect(places.map(({ missed }) => missed)).to.deep.equal([0, 0, 0, 0, 0]);
      });

      it('has whole backtraces when stripped, with lines and inlined functions', () => {
        const handler = ['log backtrace', 'str ustack', 'str log'];
        run(engine, stripped, ['./prog', 'calls'], ['main.leaf', ...handler], ['main.rescue', ...handler]);
        const backtraces = jsonLines(sandbox.ok('--decode', 'log', '--json')).flatMap(({ items }) => items?.[0] ?? []);
        const [calls, afterFault] = backtraces.map(({ frames }) =>
          frames.flatMap((frame) => [...(frame.inlined ?? []), frame]),
        );
        const names = (list) => list.map(({ symbol }) => symbol).join(' ');
        expect(names(calls)).to.equal('main.leaf main.inlined main.outer main.main runtime.main runtime.goexit');
        expect(names(afterFault)).to.match(
          /^main.rescue .* runtime.sigpanic main.\(\*counter\).get main.faulting main.main runtime.main runtime.goexit$/,
        );
        expect(calls.slice(1, 4).map(({ file, line }) => [file, line])).to.deep.equal(
          ['\tleaf(n)', '\tinlined(n)', '\t\touter(1)'].map((text) => [sourceOf('goroutines'), lineOf(text)]),
        );
        const records = sandbox.records('log');
        for (const [index, { frames, cut }] of backtraces.entries()) {
          expect(cut).to.equal(undefined);
          const asValue = Buffer.from(records[index].data, 'hex').toString('latin1');
          expect(asValue).to.include(frames.map(({ offset }) => offset).join(' '));
        }
      });

      it('has every request to its HTTP handler timed', () => {
        const { lines, stderr } = stap(
          engine,
          server,
          '',
          `global numbers, times
          probe process.function("main.respond") { numbers[goid()] = long_arg(3) }
          probe process.function("main.handle").return {
            times[numbers[goid()]] = gettimeofday_ns() - @entry(gettimeofday_ns())
          }
          probe end { foreach (number in times) printf("timed %d %d\\n", number, times[number]) }`,
        );
        expect(stderr).to.equal('');
        const rows = (kind) =>
          lines.filter((line) => line.startsWith(kind)).map((line) => line.split(' ').slice(1).map(Number));
        const timed = new Map(rows('timed'));
        expect([timed.size, rows('request').length]).to.deep.equal([200, 200]);
        // The handler's own clock runs inside the probes, and the client's around them.
        for (const [number, inside, atClient] of rows('request')) {
          expect(timed.get(number), `request ${number}`).to.be.within(inside, atClient);
        }
      });
    });
  }

  needing(root).it('is followed by inserted probes, which count a call that began before them as missed', async () => {
    const file = sandbox.copy(stripped, 'prog');
    const held = sandbox.start(file, ['hold']);
    await held.line(/held/);
    const script = `probe process("${file}").function("main.hold").return { println(@entry(1)) }`;
    const watching = sandbox.startStap(
      '--engine',
      'kernel',
      '-x',
      String(held.pid),
      '-e',
      `probe begin { println("ready") } ${script}`,
    );
    await watching.line(/ready/);
    sandbox.write(
      'probes.rpn',
      rpn({ name: file }, ['"main.hold%return"', 'format = "held %d"', 'push elapsed', 'log 1']),
    );
    sandbox.ok('--insert', 'probes.rpn', '--log-to', 'log', '--json');
    expect(await held.finish()).to.equal(0);
    watching.child.kill('SIGINT');
    await watching.line(/1 hit was missed/, 'stderr');
    expect(sandbox.json('--query').modules[0].probes[0]).to.include({ missed: 1, hits: 1 });
    expect(logged()).to.have.length(1);
  });

  it('has a call tree for each goroutine, whose stack moves and whose thread changes', () => {
    sandbox.copy(stripped, 'prog');
    const { events } = JSON.parse(
      sandbox.ok('calls', 'main.[gmw][ar]*[kwt]', '--format=json', '--', './prog', 'crowd', '50'),
    );
    const trees = new Map();
    for (const { tid, name, depth, duration } of events)
      trees.set(tid, `${trees.get(tid) ?? ''}${depth} ${name} ${duration > 0}; `);
    const crowd = Array(50).fill('0 main.wait true; 1 main.grow true; 1 main.mark true; ');
    expect([...trees.values()].sort()).to.eql(['0 main.mark true; ', ...crowd]);
  });

  it('has, when stripped, the functions that its symbol table would have', () => {
    const outline = (symbols) =>
      symbols
        .filter(
          ({ name, kind }) => kind === 'function' && /^(main\.[^[]*$|runtime\.(main|memmove|newproc)\b)/.test(name),
        )
        .map(({ name, address, size }) => `${name} ${address} ${size}`);
    withElf(full, (file) => expect(outline(goSymbols(file))).to.have.members(outline(staticSymbols(file))));
    expect(sandbox.json('--name', stripped, '--funcs', '--filter', 'main.*add').functions).to.have.members([
      'main.(*counter).add',
      'main.(*derived).add',
      'main.(*subcounter).add',
    ]);
  });

  it('gets a warning for a key that is the thread, and an error for what cannot be known', () => {
    const complaint = (point, body) =>
      sandbox.stap(['-p4', '-e', `global start; probe process("${full}").function${point} { ${body} }`]).stderr;
    expect(complaint('("main.wait")', 't = tid(); start[t] = 1')).to.match(/warning: in Go, tid\(\)[^]*goid\(\)/i);
    expect(complaint('("main.wait")', 'start = $twice')).to.include('is a result of main.wait');
    expect(complaint('("runtime.memmove").return', 'start = @entry(1)')).to.match(/warning: @entry cannot follow/i);
    expect(complaint('("runtime.memmove")', 'start = goid()')).to.include("it is in Go's assembly language");
  });
});
