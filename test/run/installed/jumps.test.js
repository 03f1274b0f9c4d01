const { expect } = require('chai');
const fs = require('node:fs');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { codeByte, leftovers, rpn, until, words, workers } = require('../../helpers/probing');
const { jsonLines, useSandbox } = require('../../helpers/sandbox');
const { COUNT, forking, tracerOf, tracing } = require('./traced');

needing(root).describe('probes that are inserted with --engine process', () => {
  const sandbox = useSandbox();
  const [pool, service] = [workers('-fcf-protection=none'), forking()];
  const server = compile('../samples/programs/server.c', ['-O1', '-g']);
  const [receiver, terminal] = ['receiver', 'terminal'].map((name) => compile(`output/sinks/fixtures/${name}.c`));
  const { insert, insertFile, runForking, startWorkers, counts, locals, printed } = tracing(sandbox);

  it('take the jump in present and future processes, and leave nothing behind', async () => {
    const app = sandbox.copy(pool);
    const present = await startWorkers(app);
    const maps = () => fs.readFileSync(`/proc/${present.pid}/maps`, 'utf8');
    const probes = [
      ['work', ...COUNT],
      ['third', 'push arg, 1', 'log 1'],
    ];
    expect(insert({ name: app, vars: 1 }, probes)).to.include({ status: 0, stderr: '' });
    const future = await startWorkers(app);
    for (const running of [present, future]) await running.round();
    sandbox.run(app, ['3', '1000']);

    const [
      {
        engine,
        local,
        probes: [work, third],
      },
    ] = sandbox.json('--query', '--extended').modules;
    expect([engine, local]).to.eql(['process', ['3200']]);
    expect(work).to.include({ hits: 3200, aborts: 3200, missed: 0, note: 'jump' });
    expect(third).to.include({ hits: 3, records: 3, dropped: 0 });
    for (const { pid } of [present, future]) expect(codeByte(pid, work.address)).to.equal(0xe9);
    expect(sandbox.ok('--metrics')).to.match(/^dprobes_hits_total\{.*"work".*\} 3200$/m);

    expect(maps()).to.include('memfd:dprobes');
    expect(sandbox.dprobes('--remove', '--all')).to.include({ status: 0, stderr: '' });
    expect(sandbox.records('log').flatMap(words)).to.eql([3, 3, 4]);
    expect([tracerOf(present.pid), leftovers(sandbox)]).to.eql([0, []]);
    expect(codeByte(present.pid, work.address)).not.to.equal(0xe9);
    expect(maps()).not.to.include('memfd:dprobes');
    await present.round();
  });

  it('go only into the processes that --comm names, as those come and go', async () => {
    const app = sandbox.copy(pool, 'wanted');
    fs.linkSync(app, sandbox.path('other'));
    const [wanted, other] = [await startWorkers(app), await startWorkers('./other')];
    insert({ name: app, vars: 1 }, [['work', ...COUNT]], '--comm', 'w*');
    expect([tracerOf(wanted.pid) > 0, tracerOf(other.pid)]).to.eql([true, 0]);
    for (const running of [wanted, other]) await running.round();
    sandbox.run(app, ['1', '7']);
    sandbox.run('./other', ['1', '9']);
    expect(counts()).to.eql([{ hits: 107, missed: 0 }]);
  });

  it('go only into the processes of --cgroup', async () => {
    const app = sandbox.copy(pool);
    const running = await startWorkers(app);
    const own = /^0::(.*)$/m.exec(fs.readFileSync('/proc/self/cgroup', 'utf8'))[1];
    for (const [cgroup, count] of [
      ['/no/such/group', 0],
      [own, 107],
    ]) {
      expect(insert({ name: app, vars: 1 }, [['work', ...COUNT]], '--replace', '--cgroup', cgroup).status).to.equal(0);
      await running.round();
      sandbox.run(app, ['1', '7']);
      expect(locals()).to.eql([count]);
    }
  });

  it('come from a PPDF, into a set that is reset, bundled, and ends in time', async () => {
    const app = sandbox.copy(pool);
    const running = await startWorkers(app);
    sandbox.write('a.rpn', rpn({ name: app, vars: 1 }, ['work', ...COUNT], ['third', 'push arg, 1', 'log 1']));
    sandbox.ok('--build-ppdf', 'a.rpn', '--outfile', 'a.ppdf');
    const set = ['--set', 'night'];
    const apply = ['--apply-ppdf', 'a.ppdf', '--engine', 'process', '--json', '--log-to', 'log', ...set];
    sandbox.ok(...apply);
    await running.round();
    expect(locals('--reset', ...set)).to.eql([100]);
    await running.round();
    expect(locals(...set)).to.eql([100]);
    sandbox.ok('--bundle', 'bundle', ...set);
    const decoded = jsonLines(sandbox.ok('--decode', 'bundle', '--json'));
    expect(decoded.filter(({ data }) => data).flatMap(words)).to.eql([3, 3]);
    expect(decoded.at(-1).summary.modules[0]).to.deep.include({ engine: 'process', local: ['100'] });

    sandbox.ok(...apply, '--replace', '--for', '1s');
    await until(() => fs.existsSync(sandbox.path('state/set-night/ended.json')));
    expect(tracerOf(running.pid)).to.equal(0);
    await running.round();
  });

  it('are removed by group, and keep a flight recorder for --snapshot', async () => {
    const app = sandbox.copy(pool);
    const running = await startWorkers(app);
    insert({ name: app, vars: 1, ring: 2, groupdef: 'hot' }, [
      ['work', 'group = hot', ...COUNT],
      ['third', 'record = ring', 'push arg, 1', 'log 1'],
    ]);
    await running.round();
    sandbox.ok('--remove', '--group', 'hot');
    for (let round = 0; round < 2; round++) await running.round();
    sandbox.ok('--snapshot');
    expect(sandbox.records('log').flatMap(words)).to.eql([3, 3]);
    const [{ local, probes }] = sandbox.json('--query').modules;
    expect([local, probes.length]).to.eql([['100'], 1]);
    expect(probes[0]).to.include({ hits: 3, records: 2, overwritten: 1, held: 0, dropped: 0 });
  });

  it('take the place of probes on the kernel engine, and give it back', async () => {
    const app = sandbox.copy(pool);
    const running = await startWorkers(app);
    sandbox.write('a.rpn', rpn({ name: app, vars: 1 }, ['work', ...COUNT]));
    for (const engine of ['kernel', 'process', 'process', 'kernel']) {
      const result = sandbox.dprobes('--insert', 'a.rpn', '--engine', engine, '--replace', '--log-to', 'log');
      expect(result, engine).to.include({ status: 0, stderr: '' });
      await running.round();
      expect(sandbox.json('--query').modules[0]).to.deep.include({ engine, local: ['100'] });
    }
  });

  it('stay if what should replace them cannot be applied', async () => {
    const app = sandbox.copy(pool);
    const running = await startWorkers(app);
    insert({ name: app, vars: 1 }, [['work', ...COUNT]]);
    await running.round();
    const { stderr } = sandbox.dprobes('--insert', 'a.rpn', '--replace', '--log-to', 'no/such/folder');
    expect(stderr).to.include('no/such');
    await running.round();
    expect(sandbox.json('--query').modules[0]).to.deep.include({ engine: 'process', local: ['200'] });
  });

  it('run a script, with its begin and end handlers, returns and stacks', async () => {
    const app = sandbox.copy(pool);
    const script = `global calls, sum, stacks
      probe begin { println("begin") }
      probe process("${app}").function("work").return { calls++; sum += returnval() }
      probe process("${app}").function("third") { stacks[ubacktrace()]++ }
      probe end { foreach (stack in stacks) printf("%d %d %d\\n", calls, sum, stacks[stack]) }`;
    expect(insertFile(sandbox.write('a.stp', script), '--json')).to.include({ status: 0, stderr: '' });
    await (await startWorkers(app)).round();
    expect(sandbox.ok('--getvars')).to.match(/third.*main/s);
    expect(sandbox.ok('--metrics')).to.match(/^dprobes_variable\{.*name="calls".*\} 100$/m);
    sandbox.ok('--remove', '--all');
    expect(printed()).to.match(/^begin\s+100 2500 1\s*$/);
  });

  it('wait for a file that does not exist yet', () => {
    expect(insert({ name: sandbox.path('app'), vars: 1 }, [['work', ...COUNT]]).status).to.equal(0);
    const app = sandbox.copy(pool, 'app');
    expect(counts()).to.eql([{ hits: 0, missed: 0 }]);
    sandbox.run(app, ['1', '7']);
    expect(locals()).to.eql([7]);
  });

  it('write to a trace', () => {
    const app = sandbox.copy(pool);
    sandbox.write('a.rpn', rpn({ name: app }, ['work', 'push arg, 2', 'log 1']));
    sandbox.ok('--insert', 'a.rpn', '--engine', 'process', '--log-target', 'LTT', '--log-to', 'trace');
    sandbox.run(app, ['1', '3']);
    sandbox.ok('--remove', '--all');
    expect(jsonLines(sandbox.ok('--decode', 'trace', '--json')).flatMap(words)).to.eql([0, 1, 2]);
  });

  /** Inserts a probe that logs 0, 1 and 2 when the returned function runs the program. */
  function logThree(...options) {
    const app = sandbox.copy(pool);
    sandbox.write('a.rpn', rpn({ name: app }, ['work', 'push arg, 2', 'log 1']));
    sandbox.ok('--insert', 'a.rpn', '--engine', 'process', ...options);
    return () => sandbox.run(app, ['1', '3']);
  }

  const nextThree = async (source) => [await source.line(), await source.line(), await source.line()];

  it('write to a FIFO, and show their records to --follow', async () => {
    sandbox.run('mkfifo', ['fifo']);
    const reader = sandbox.start('sh', ['-c', 'exec 3<>fifo; echo ready; exec cat <&3']);
    await reader.line(/ready/);
    const run = logThree('--log-to', 'fifo', '--json');
    const follower = sandbox.startDprobes('--follow', '--json');
    await follower.line(/following/, 'stderr');
    run();
    for (const source of [reader, follower]) {
      expect((await nextThree(source)).flatMap((line) => words(JSON.parse(line)))).to.eql([0, 1, 2]);
    }
    sandbox.ok('--remove', '--all');
    expect(await follower.ended).to.equal(0);
  });

  it("write to a system log's socket", async () => {
    const journal = sandbox.start(receiver, [sandbox.path('socket')]);
    await journal.line(/ready/);
    logThree('--log-target', 'EVL', '--log-to', 'socket')();
    const datagrams = (await nextThree(journal)).map((line) => Buffer.from(line, 'hex').toString());
    expect(datagrams.flatMap((each) => words({ data: /^DPROBES_DATA=(.*)/m.exec(each)[1] }))).to.eql([0, 1, 2]);
  });

  it('write to a serial line', async () => {
    const line = sandbox.start(terminal, ['capture']);
    const run = logThree('--log-target', 'COM1', '--log-to', await line.line());
    line.send();
    run();
    await until(() => fs.existsSync(sandbox.path('capture')) && sandbox.read('capture').split('\r\n').length > 3);
    expect(jsonLines(sandbox.ok('--decode', 'capture', '--json')).flatMap(words)).to.eql([0, 1, 2]);
  });

  it('make calls fail', () => {
    const app = sandbox.copy(service);
    insert({ name: app }, [['serve', 'every = 10', 'push 1', 'return']]);
    expect(runForking(app, 100).map(({ failed }) => failed)).to.eql([10]);
    expect(counts()).to.eql([{ hits: 10, missed: 0 }]);
  });

  it('catch the one write to a field on the heap', () => {
    sandbox.copy(server, 'server');
    const { status, stderr } = insertFile(require.resolve('../../../samples/field/heap-overwrite.rpn'));
    expect([status, stderr.slice(0, 20)]).to.eql([0, 'dprobes: slow path: ']);
    expect(sandbox.run('./server').stdout).to.include('a connection is in state 116');
    sandbox.ok('--remove', '--all');
    expect(sandbox.read('log').match(/state overwritten by \w+/g)).to.eql(['state overwritten by set_peer']);
  });

  it('are refused where they cannot work', () => {
    const app = sandbox.copy(pool);
    const libc = sandbox.copy('/lib/x86_64-linux-gnu/libc.so.6');
    const refusal = (name, location, ...options) => {
      const { status, stderr } = insert({ name, vars: 1 }, [[location, ...COUNT]], ...options);
      expect(status).not.to.equal(0);
      return stderr;
    };
    expect(refusal(libc, 'puts')).to.include('add --unit, --cgroup or --comm');
    expect(refusal(app, 'work', '--fast-returns')).to.include('--fast-returns belongs to the kernel engine');
    expect(leftovers(sandbox)).to.eql([]);
    insert({ name: app, vars: 1 }, [['work', ...COUNT]]);
    expect(refusal(app, 'third', '--merge')).to.include('cannot be merged');
  });

  it('go into a C library with a filter', () => {
    const [app, libc] = [sandbox.copy(pool, 'app'), sandbox.copy('/lib/x86_64-linux-gnu/libc.so.6')];
    expect(insert({ name: libc, vars: 1 }, [['pthread_join', ...COUNT]], '--comm', 'app').status).to.equal(0);
    sandbox.run(app, ['3', '1'], { env: { LD_LIBRARY_PATH: sandbox.dir } });
    expect(counts()).to.eql([{ hits: 3, missed: 0 }]);
  });
});
