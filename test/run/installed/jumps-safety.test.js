const { expect } = require('chai');
const fs = require('node:fs');
const { setTimeout: pause } = require('node:timers/promises');
const { StateDirectory } = require('../../../dist/run/installed/state/directory');
const { localsOf } = require('../../../dist/run/installed/state/inspect');
const { readRegistry } = require('../../../dist/run/installed/state/registry');
const { compile } = require('../../helpers/fixtures');
const { needing, program, root } = require('../../helpers/needs');
const { codeByte, daemonsOf, killDaemon, probesOf, stateOf, until, workers } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { COUNT, JUMP, forking, parentOf, reportIn, tracerOf, tracing } = require('./traced');

needing(root).describe('the safety of probes that are inserted with --engine process', () => {
  const sandbox = useSandbox();
  const [pool, service] = [workers('-fcf-protection=none'), forking()];
  const [plugin, pluginHost] = [workers('-shared', '-fPIC'), compile('fixtures/plugin-host.c')];
  const { insert, insertFile, runForking, startWorkers, counts, locals, printed, untilFree } = tracing(sandbox);

  async function countInWorkers() {
    const app = sandbox.copy(pool);
    const running = await startWorkers(app);
    insert({ name: app, vars: 1 }, [['work', ...COUNT]]);
    await running.round();
    return { app, running };
  }

  function sharedFilesOf(pid) {
    const shared = fs.readFileSync(`/proc/${pid}/maps`, 'utf8').matchAll(/^\S+ ...s \S+ (\S+ \d+) +\/memfd/gm);
    return [...new Set([...shared].map(([, file]) => file))];
  }

  it('gives each user memory and variables of its own, and shows their sums', async () => {
    const app = sandbox.copy(service);
    const script = `global calls, uids
      probe process("${app}").function("serve") { uids[$uid]++; calls++ }
      probe end { foreach (uid in uids) printf("%d:%d/%d\\n", uid, uids[uid], calls) }`;
    insertFile(sandbox.write('a.stp', script), '--json');
    const running = sandbox.start(app, ['1000', '0', '61001', 't61002', '61001']);
    const filesByUser = new Map();
    for (let count = 0; count < 5; count++) {
      const { pid, first } = reportIn(await running.line());
      expect(first).to.equal(JUMP);
      const [, user] = /^Uid:\t(\d+)/m.exec(fs.readFileSync(`/proc/${pid}/status`, 'utf8'));
      expect(sharedFilesOf(pid)).not.to.eql([]);
      filesByUser.set(user, new Set([...(filesByUser.get(user) ?? []), ...sharedFilesOf(pid)]));
    }
    const files = [...filesByUser.values()].flatMap((each) => [...each]);
    expect([filesByUser.size, new Set(files).size]).to.eql([3, files.length]);
    expect(await running.finish()).to.equal(0);
    expect(sandbox.ok('--metrics')).to.match(/^dprobes_variable\{.*name="calls".*\} 5000$/m);
    sandbox.ok('--remove', '--all');
    expect(printed().match(/\S+/g)).to.have.members(['0:2000/2000', '61001:2000/2000', '61002:1000/1000']);
  });

  it("names a process that has kept its former user's memory, and no other", async () => {
    const app = sandbox.copy(service);
    insertFile(sandbox.write('a.stp', `global calls probe process("${app}").function("serve") { calls++ }`));
    const running = sandbox.start(app, ['10', 's61001', '61002']);
    const pids = [];
    for (let count = 0; count < 3; count++) pids.push(reportIn(await running.line()).pid);
    const filtered = pids.find((pid) => /^Uid:\t61001/m.test(fs.readFileSync(`/proc/${pid}/status`, 'utf8')));
    const named = () => {
      const warnings = sandbox.dprobes('--query').stderr.matchAll(/process (\d+) .* still maps .* of user 0.* munmap/g);
      return [...warnings].map(([, pid]) => Number(pid));
    };
    expect(named()).to.eql([filtered]);
    // The script's variables outlast the daemon. The master, as root, may keep them.
    await killDaemon(sandbox);
    expect(named()).to.eql([filtered]);
    expect(await running.finish()).to.equal(0);
    expect(named()).to.eql([]);
  });

  it('counts `ignore` for each user, across a new daemon', async () => {
    const app = sandbox.copy(service);
    insert({ name: app, vars: 1 }, [['serve', 'ignore = 10', ...COUNT]]);
    runForking(app, 100);
    expect(locals()).to.eql([90]);
    runForking(app, 100, 61001);
    expect(locals()).to.eql([280]);
    await killDaemon(sandbox);
    counts();
    runForking(app, 100, 61001, 61002);
    expect(locals()).to.eql([570]);
  });

  needing(program('gdb')).it('names a process that is under a debugger, and probes it once that has gone', async () => {
    const app = sandbox.copy(pool);
    const running = await startWorkers(app);
    const options = ['-nx', '-q', '-iex', 'set debuginfod enabled off', '-iex', 'set auto-solib-add off'];
    const gdb = sandbox.start('gdb', [...options, '-p', String(running.pid), '-ex', 'echo attached\\n']);
    await gdb.line(/attached$/);
    const warning = new RegExp(`process ${running.pid} .* lacks the probes .* traced by process ${gdb.pid} .gdb`);
    expect(insert({ name: app, vars: 1 }, [['work', ...COUNT]]).stderr).to.match(warning);
    const { stdout, stderr } = sandbox.dprobes('--query', '--json');
    expect(stderr).to.match(warning);
    expect(JSON.parse(stdout).modules[0].unprobed.map(({ pid }) => pid)).to.eql([running.pid]);
    expect(sandbox.run('gdb', [...options, '-batch', '-ex', 'run', app]).stdout).to.include('done 4\n');
    await gdb.finish();
    expect(sandbox.json('--query').modules[0].unprobed).to.eql([]);
    await running.round();
    expect(counts()).to.eql([{ hits: 100, missed: 2 }]);
  });

  it('names a process that another set has, and leaves it to that', async () => {
    const { app, running } = await countInWorkers();
    insert({ name: app, vars: 1 }, [['third', ...COUNT]], '--set', 'second');
    expect(sandbox.json('--query', '--set', 'second').modules[0].unprobed.map(({ pid }) => pid)).to.eql([running.pid]);
    await running.round();
    expect(locals()).to.eql([200]);
    sandbox.ok('--remove', '--all');
    expect(locals('--set', 'second')).to.eql([0]);
    await running.round();
    expect(locals('--set', 'second')).to.eql([1]);
  });

  it('lets a starting process go on when the daemon is stopped', async () => {
    const { app } = await countInWorkers();
    const [daemon] = daemonsOf(sandbox);
    process.kill(daemon, 'SIGSTOP');
    try {
      for (let run = 0; run < 2; run++) expect(sandbox.run(app, ['1', '7']).stdout).to.equal('done 4\n');
    } finally {
      process.kill(daemon, 'SIGCONT');
    }
    expect(counts()).to.eql([{ hits: 100, missed: 2 }]);
  });

  it('keeps saving the counts after the tracer has been slow to answer', async () => {
    const app = sandbox.copy(pool, 'wanted');
    const running = await startWorkers(app);
    insert({ name: app, vars: 1 }, [['work', ...COUNT]], '--comm', 'wanted');
    const tracer = tracerOf(running.pid);
    process.kill(tracer, 'SIGSTOP');
    // The daemon's next poll, due in 2 seconds, then waits for the tracer.
    await pause(3500);
    process.kill(tracer, 'SIGCONT');
    await running.round();
    const directory = new StateDirectory('default', sandbox.stateDir);
    await until(() => localsOf(directory, readRegistry(directory).programs[0])[0] === 100n);
  });

  const victims = {
    'the tracer': (tracer) => [tracer],
    'the watchdog': (tracer) => [parentOf(tracer)],
    'the daemon': () => daemonsOf(sandbox),
    'the daemon, the watchdog and the tracer': (tracer) => [...daemonsOf(sandbox), parentOf(tracer), tracer],
  };
  for (const [name, choose] of Object.entries(victims)) {
    it(`harms no target when ${name} ${name.includes(',') ? 'are' : 'is'} killed, and resumes`, async () => {
      const { app, running } = await countInWorkers();
      const isTotal = name.includes(',');
      // With all three goes what no command has read yet.
      if (isTotal) counts();
      const tracer = tracerOf(running.pid);
      const pids = choose(tracer);
      for (const signal of ['SIGSTOP', 'SIGKILL']) for (const pid of pids) process.kill(pid, signal);
      await until(() => [tracer, ...pids].every((pid) => [undefined, 'Z'].includes(stateOf(pid))));
      const [{ hits, missed }] = counts();
      expect([hits, missed > 0]).to.eql([100, true]);
      await running.round();
      sandbox.run(app, ['1', '7']);
      expect(locals()).to.eql([207]);
      expect(await running.finish()).to.equal(0);
    });
  }

  it("leaves another set's processes alone when it clears up after a kill", async () => {
    const killed = [];
    for (const set of ['default', 'second']) {
      const app = sandbox.copy(pool, set);
      const { pid } = await startWorkers(app);
      insert({ name: app, vars: 1 }, [['work', ...COUNT]], '--set', set);
      const pids = [...daemonsOf(sandbox, set === 'default' ? undefined : set), parentOf(tracerOf(pid)), tracerOf(pid)];
      killed.push({ pid, pids, address: probesOf(sandbox, '--set', set)[0].address });
    }
    const all = killed.flatMap(({ pids }) => pids);
    for (const signal of ['SIGSTOP', 'SIGKILL']) for (const pid of all) process.kill(pid, signal);
    await until(() => all.every((pid) => [undefined, 'Z'].includes(stateOf(pid))));
    const haveJumps = () => killed.map(({ pid, address }) => codeByte(pid, address) === 0xe9);
    sandbox.ok('--remove', '--set', 'default');
    expect(haveJumps()).to.eql([false, true]);
    sandbox.ok('--remove', '--set', 'second');
    expect(haveJumps()).to.eql([false, false]);
  });

  it('counts the gap as missed when the daemon is asked to stop', async () => {
    const { running } = await countInWorkers();
    const [daemon] = daemonsOf(sandbox);
    process.kill(daemon, 'SIGTERM');
    await until(() => [undefined, 'Z'].includes(stateOf(daemon)));
    await running.round();
    expect(counts()).to.eql([{ hits: 100, missed: 1 }]);
    expect(sandbox.read('state/daemon.log')).to.include('are out until');
  });

  it('holds no process while the daemon is dead, and counts it as missed', async () => {
    const { app, running } = await countInWorkers();
    await killDaemon(sandbox);
    await untilFree(running.pid);
    await running.round();
    expect(sandbox.run(app, ['1', '7']).stdout).to.equal('done 4\n');
    expect(counts()).to.eql([{ hits: 100, missed: 2 }]);
  });

  it('follows a replaced file, and names the processes of the old one when they lose their probes', async () => {
    const { app, running } = await countInWorkers();
    fs.renameSync(sandbox.copy(pool, 'new'), app);
    expect(sandbox.dprobes('--query').stderr).to.equal('');
    await running.round();
    sandbox.run(app, ['1', '7']);
    expect(locals('--reset')).to.eql([207]);
    await running.round();
    sandbox.run(app, ['1', '7']);
    expect(locals()).to.eql([107]);
    await killDaemon(sandbox);
    expect(sandbox.dprobes('--query').stderr).to.include(`runs with no probes in process ${running.pid}`);
    await running.round();
  });

  it('names a process that has the probes of a replaced library, and loads the new one', async () => {
    const library = sandbox.copy(plugin, 'plugin.so');
    insert({ name: library, vars: 1 }, [['work', ...COUNT]]);
    const host = sandbox.start(pluginHost, [library]);
    const reload = async () => {
      host.send();
      expect(await host.line()).to.equal('3');
    };
    await reload();
    fs.renameSync(sandbox.copy(plugin, 'new'), library);
    expect(sandbox.dprobes('--query').stderr).to.equal('');
    await reload();
    expect(sandbox.dprobes('--query').stderr).to.match(new RegExp(`process ${host.pid} .* lacks .* another version`));
    expect(counts()).to.eql([{ hits: 1, missed: 1 }]);
  });
});
