// A script's globals inside the target: handlers stay atomic, and no holder of a lock blocks the others for good.
const { once } = require('node:events');
const { expect } = require('chai');
const { ORDINARY, forEachUser, useRoot } = require('../../engine/process/user');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');

const contended = () => compile('link/jit/contended.c', ['-O1', '-g', '-pthread', '-fcf-protection=none']);

const REPORTS = `
  function report() {
    foreach (key in n) in_array += n[key]
    printf("report %d %d %d %d\\n", total, in_array, @count(sizes), @sum(sizes))
    delete n; delete sizes; total = 0
  }
  probe timer.ms(2), end { report() }`;

/** Each counts a hit once in a scalar, an array and a statistic. */
const WAYS_TO_COUNT = {
  'in shards': 'total++; n[$number & 7]++; sizes <<< 2',
  'under one lock': 'total = total + 1; n[$number & 7] = n[$number & 7] + 1; if (@count(sizes) >= 0) sizes <<< 2',
  'in both': 'total = total + 1; n[$number & 7]++; sizes <<< 2',
};

/** `busy` spends nearly all its time adding and removing elements, so that is where it is killed or stopped. */
const CHURN = `
  global common, own, seen
  function churn() {
    for (i = 0; i < 40; i++) { common["churn", i] = i; own[tid(), i] = i }
    for (i = 0; i < 40; i++) { delete common["churn", i]; delete own[tid(), i] }
  }
  probe process.function("busy") { churn() }
  probe process.function("counted") { churn(); common["kept", seen++ % 40] = 1 }
  probe end {
    foreach ([kind, key] in common) if (kind == "kept") kept += [kind, key] in common; else strange++
    printf("seen %d, kept %d, strange %d\\n", seen, kept, strange)
  }`;

forEachUser("a script's globals inside the target", (user) => {
  const built = contended();
  const argumentsFor = (scenario, script) => ['-c', `${user.sandbox.copy(built)} ${scenario}`, '-e', script];
  const callsIn = (output) => Number(/calls (\d+), first byte e9/.exec(output)[1]);

  /** Runs until 20 reports have shown some hits. Only a timer's ticks may be missed. */
  async function countInThreads(script) {
    const command = user.startStap(argumentsFor('threads', script));
    const output = { stdout: '', stderr: '' };
    for (const stream in output) command.child[stream].on('data', (chunk) => (output[stream] += chunk));
    const closed = once(command.child, 'close');
    for (let left = 20; left > 0; left--) await command.line(/^report [1-9]/);
    expect(await command.finish()).to.equal(0);
    await closed;
    expect(output.stderr).not.to.include('at process');
    const reports = [...output.stdout.matchAll(/^report (.*)/gm)].map(([, figures]) => figures.split(' ').map(Number));
    return { ...output, reports };
  }

  for (const [way, counting] of Object.entries(WAYS_TO_COUNT)) {
    it(`give reports that agree and add up, while 8 threads count ${way} and a timer resets`, async () => {
      const script = `global total, n, sizes probe process.function("counted") { ${counting} } ${REPORTS}`;
      const { stdout, reports } = await countInThreads(script);
      for (const figures of reports) expect(figures).to.deep.equal([1, 1, 1, 2].map((each) => each * figures[0]));
      expect(reports.reduce((sum, [total]) => sum + total, 0)).to.equal(callsIn(stdout));
    });
  }

  it('count exactly with no lock, and in the order of their hits, while a timer resets', async () => {
    const script = `global entries, exits, all_entries, all_exits
      probe process.function("counted") { entries++ }
      probe process.function("after_counted") { exits += 1 }
      probe timer.ms(1), end {
        all_entries += entries; all_exits += exits; entries = exits = 0
        printf("report %d %d\\n", all_entries, all_entries - all_exits)
      }`;
    const { stdout, reports } = await countInThreads(script);
    for (const [, unfinished] of reports) expect(unfinished).to.be.within(0, 8);
    expect(reports.at(-1)).to.deep.equal([callsIn(stdout), 0]);
  });

  for (const scenario of ['killed', 'stopped']) {
    it(`stay whole, and no hit is missed, when a process is ${scenario} inside a handler`, () => {
      const { status, stdout, stderr } = user.stap(argumentsFor(scenario, CHURN));
      expect({ status, stderr }).to.deep.equal({ status: 0, stderr: '' });
      expect(callsIn(stdout)).to.equal(40);
      // What the last child had added when it was killed may be left.
      expect(stdout).to.match(scenario === 'killed' ? /seen 40, kept 40, strange 0/ : /seen 40, kept 40/);
    });
  }

  it('lose no hit when their holder stops for a signal while the tracer waits for their lock', () => {
    const script = `global total, spins, trapped
      probe process.function("counted") { for (i = 0; i < 200; i++) spins = i; total = total + 1 }
      probe process.function("tiny") { trapped = spins + 1 }
      probe end { printf("total %d, trapped %d\\n", total, trapped > 0) }`;
    const { status, stdout, stderr } = user.stap(['--engine', 'process', ...argumentsFor('signalled', script)]);
    expect([status, stderr.includes('missed')], stderr).to.deep.equal([0, false]);
    expect(stdout).to.include(`total ${callsIn(stdout)}, trapped 1`);
  });

  it('lose no hit while far more threads than processors wait for one lock', () => {
    const script = `global n, latest probe process.function("counted") {
        latest[$number & 63] = ++n; foreach (key in latest- limit 1) newest = key
      }
      probe end { printf("counted %d\\n", n) }`;
    const { stdout, stderr } = user.stap(argumentsFor('crowd', script));
    expect(stdout, stderr).to.equal('calls 256000, first byte e9\ncounted 256000\n');
  });

  it("fail the run for a handler's error whose record finds the ring full", async () => {
    const script = `probe process.function("counted") { printf("%d\\n", $number); if ($number == 599999) error("boom") }
      probe end { println("ended") } probe error { println("failed") }`;
    const command = user.startStap(['-o', 'out', ...argumentsFor('flood', script)]);
    await command.line(/ready/);
    command.child.kill('SIGSTOP');
    command.send();
    await command.line(/flooded/);
    command.child.kill('SIGCONT');
    await command.line(/a handler had an error, and its message is among the lost records/, 'stderr');
    expect(await command.finish()).to.equal(1);
    expect(user.sandbox.read('out').slice(-20)).to.match(/\d\nfailed\n$/);
  });

  it('give strings at an index that is computed from a negative argument', () => {
    const script = `global texts probe process.function("counted") {
      back = $number - 1000; texts[0] = "hello"; text = texts[0]
      if ($number == 1) printf("%c %s %s\\n", stringat("hello", back + 999), substr("hello", back + 1000, 2), substr(text, back + 1002, 2))
    }`;
    const { stdout, stderr } = user.stap(argumentsFor('few', script));
    expect(stdout, stderr).to.include('h el lo\n');
    expect(callsIn(stdout)).to.equal(3);
  });

  it('cannot be used by the target to hang or crash dprobes', () => {
    const script = `global names[64], times[16], began[16], text, last
      probe process.function("counted") {
        try { names[sprint($number & 31)]++; times[$number & 7] <<< $number; began[tid()] = 1; delete began[tid()] } catch {}
        try { last = $number; text = sprint(last) } catch {}
      }
      probe timer.ms(1), end {
        try { foreach (name+ in names) printf("%s %d\\n", name, names[name]) } catch {}
        try { foreach (key in times- limit 3) { print(@hist_log(times[key])); text = sprint(@hist_log(times[key])) } } catch {}
        try { println(text, last); delete names } catch {}
      }`;
    const { status, stdout, stderr } = user.stap(argumentsFor('scribble', script), { maxBuffer: 1 << 28 });
    expect(status, stderr).to.be.oneOf([0, 1]);
    expect(stderr).not.to.match(/internal|RangeError|TypeError/);
    expect(stdout).to.match(/calls 6000, first byte/);
  });
});

needing(root).describe("a script's globals, when the processes belong to two users", () => {
  const user = useRoot();
  const built = contended();

  it('are mapped only into those of the first, and count the hits of both', () => {
    const program = user.sandbox.copy(built);
    const script = `global n probe process("${program}").function("counted") { n[$number]++ }
      probe end { printf("counted %d\\n", n[0] + n[1] + n[2]) }`;
    const both = user.sandbox.write('both.sh', `${program} few\nsetpriv --reuid ${ORDINARY.uid} ${program} few\n`);
    const { stdout, stderr } = user.stap(['--engine', 'process', '-c', `sh ${both}`, '-e', script]);
    expect(stdout).to.equal('calls 3, first byte e9\ncalls 3, first byte cc\ncounted 6\n');
    expect(stderr).to.include('the processes belong to several users');
  });
});
