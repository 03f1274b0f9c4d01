// A process whose sites all have jumps does not stop at its system calls, and loses nothing by that.
const fs = require('node:fs');
const { expect } = require('chai');
const { readProcess, statusField } = require('../../../dist/support/system/processes');
const { needing, root } = require('../../helpers/needs');
const { stateOf, until, words } = require('../../helpers/probing');
const { hasOwnCode } = require('./looking');
const { forEachUser, fixture } = require('./user');

const READ = ['site', 'push arg, 1', 'push mem, u64', 'log 1'];
const KEPT = 'kept 6 of 6\n';
const [RT_SIGPROCMASK, SYNC, FUTEX] = [14, 162, 202];

const libcOf = (pid) => /\S+\/libc\.so\.6$/m.exec(readProcess(pid, 'maps'))[0];

forEachUser('a process that is not stopped at system calls', (user) => {
  const built = fixture('quiet', ['-rdynamic']);
  const BUILDS = {
    'a dynamic program': built,
    'a static program': fixture('quiet', ['-static', '-DSTATIC']),
    'a program that unmaps without its C library': fixture('quiet', ['-DINLINE']),
  };
  const plugin = fixture('plugin', ['-shared', '-fPIC']);

  function probe(args, probes, { program = built, module, options } = {}) {
    const copy = user.sandbox.copy(program);
    return user.probe({ module: module ?? copy, probes, options, target: [copy, ...args] });
  }

  for (const [title, program] of Object.entries(BUILDS)) {
    it(`gets INVALID_ADDR with no fault for wild, unmapped and protected pointers, in ${title}`, () => {
      const { stdout, stderr, records, probes } = probe(['vanishing'], [READ], { program });
      expect([stdout, stderr]).to.deep.equal([`stops 0\n${KEPT}free\n`, '']);
      expect(records.map(words)).to.deep.equal(
        Array(10)
          .fill([[7], []])
          .flat(),
      );
      expect(probes[0].faults).to.equal(10);
    });
  }

  it('has a child that it starts with CLONE_UNTRACED probed as any other', () => {
    const { stdout, records, probes } = probe(['untraced'], [READ], { options: ['--log', 'TID'] });
    expect([stdout, probes[0].hits]).to.deep.equal(['status 0\nfree\n', 40000]);
    expect(new Set(records.map(({ tid }) => tid)).size).to.equal(2);
  });

  it('has memory written until it protects it', () => {
    const write = ['site', 'push arg, 1', 'vfyrw', 'log 1', 'push arg, 1', 'push 9', 'pop mem, u64'];
    const { stdout, records, probes } = probe(['protecting'], [write]);
    expect([stdout, records.flatMap(words), probes[0].faults]).to.deep.equal([`9 7\n${KEPT}free\n`, [0, 1], 1]);
  });

  it('keeps its handlers and mask when a file is truncated under a page that was read', () => {
    const { stdout, records } = probe(['truncating'], [READ]);
    expect([stdout, records.map(words)]).to.deep.equal([`${KEPT}free\n`, [[7], [], []]]);
  });

  it('keeps them when another thread protects a page during a read', () => {
    const { stdout, probes } = probe(['racing'], [['site', 'onfault = abort', ...READ.slice(1, 3), 'abort']]);
    expect(stdout).to.equal(`${KEPT}free\n`);
    expect(probes[0].faults).to.be.within(1, probes[0].hits - 1);
  });

  it('keeps them when another thread sets the action during a fault', () => {
    const reading = ['site', 'onfault = abort', ...READ.slice(1, 3), 'abort'];
    const { stdout, stderr, probes } = probe(['resetting'], [reading]);
    expect(stderr).to.match(/^dprobes: .*may die if our tracer is killed.* has faulted on a bad address.*\n$/);
    expect([stdout, probes[0].faults]).to.deep.equal([`${KEPT}${KEPT}lost 0\nfree\n`, 2000]);
  });

  it('has return probes, within, maxhits, semaphores and backtraces, with every signal blocked', () => {
    const { stdout, probes } = probe(
      ['nested'],
      [
        ['site', 'within = outer', 'log backtrace'],
        ['outer%return', 'maxhits = 2', ...READ.slice(1)],
        ['usdt:quiet:mark'],
      ],
    );
    expect(stdout).to.equal(`${KEPT}free\n`);
    expect(probes.map(({ status, records }) => `${status} ${records}`)).to.deep.equal([
      'ACTIVE 3',
      'DISABLED 2',
      'ACTIVE 1',
    ]);
    expect(user.dprobes(['--decode', 'log']).stdout.match(/#1 .*outer/g)).to.have.length(3);
  });

  it('has a call fail, with every signal blocked', () => {
    expect(probe(['failing'], [['site', 'seterrno ENOMEM', 'push -1', 'return']]).stdout).to.equal(
      `-1 12\n${KEPT}free\n`,
    );
  });

  it('is logged with its present name and user, without a stop', () => {
    const { stdout, records } = probe(['renaming'], [['site', 'push uid', 'log 1']], { options: ['--log', 'ALL'] });
    const [first, last] = [user.uid, user.uid === 0 ? 65533 : user.uid];
    expect(stdout).to.equal('stops 0\nfree\n');
    expect(records.map((record) => [record.procname, record.uid, ...words(record)])).to.deep.equal([
      ['quiet', first, first],
      ['second', first, first],
      ['third', first, first],
      ['third', last, last],
    ]);
  });

  it('gives its present session, group, user and parent', () => {
    const ids = [0, 7, 8, 9, 1, 2].flatMap((number) => [`push ${number}`, 'push process']);
    const { stdout, records } = probe(['relatives'], [['site', ...ids, 'log 6']]);
    expect(records).to.have.length(4);
    expect(stdout).to.equal(`${records.map((record) => words(record).join(' ')).join('\n')}\nfree\n`);
  });

  it('has each load of a library probed from its constructor on', () => {
    const module = user.sandbox.copy(plugin, 'plugin.so');
    const { stdout, stderr, records } = probe(['plugins', module], [['plugged', 'push arg, 1', 'log 1']], { module });
    expect([stdout, stderr, records.flatMap(words)]).to.deep.equal(['free\n', '', [0, 1, 0, 2, 0, 3]]);
  });

  it('has probes in the very functions that we hook', () => {
    const module = user.sandbox.copy(libcOf(process.pid), 'libc.so.6');
    const probes = [
      ['munmap', 'push arg, 1', 'vfyr', 'abort'],
      ['munmap%return', 'abort'],
      ['syscall', 'abort'],
    ];
    const target = ['env', `LD_LIBRARY_PATH=${user.sandbox.dir}`, user.sandbox.copy(built), 'nested'];
    const result = user.probe({ module, probes, target });
    expect(result.stdout).to.equal(`${KEPT}free\n`);
    expect(result.probes[0].hits).to.be.within(300, 302);
    expect(result.probes.map(({ hits }) => hits)).to.deep.equal([result.probes[0].hits, result.probes[0].hits, 300]);
  });

  it('never shows a hook to a signal handler or its unwinder', () => {
    expect(probe(['interrupted'], [READ]).stdout).to.equal('lost 0\nfree\n');
  });

  it('takes the slow path, and says so, when it single-steps into a hook', () => {
    const plain = user.run(user.sandbox.copy(built), ['stepping']).stdout;
    const { stdout, stderr } = probe(['stepping'], [READ]);
    expect(stdout).to.equal(plain.replace('free', 'stopped'));
    expect(stderr).to.match(/^dprobes: slow path: process \d+ stops at each system call: it single-steps itself\n$/);
  });

  it('takes the slow path, and says so, before a filter that forbids our calls applies', () => {
    const { stdout, stderr, probes } = probe(['filtering', RT_SIGPROCMASK], [[...READ.slice(0, 3), 'abort']]);
    expect([stdout, probes[0].faults]).to.deep.equal(['stopped\n', 0]);
    expect(stderr).to.match(/^dprobes: slow path: process \d+ stops at each system call: its seccomp filter .*\n$/);
  });

  it('stays fast under a later filter that allows them, if we can read it', () => {
    const { stdout, probes } = probe(['filtering', SYNC], [[...READ.slice(0, 3), 'abort']]);
    const canRead = user.uid === 0 && statusField(process.pid, 'Seccomp') === '0';
    expect([stdout, probes[0].faults]).to.deep.equal([canRead ? 'free\n' : 'stopped\n', 0]);
  });

  needing(root).it('starts a set-uid program with its privileges', () => {
    const id = user.sandbox.copy('/usr/bin/id');
    fs.chownSync(id, 65533, 65533);
    fs.chmodSync(id, 0o4755);
    expect(probe(['executing', id], [READ]).stdout).to.equal(user.run(id, ['-u']).stdout.repeat(2));
  });

  describe('when we go', () => {
    async function attach(first) {
      const module = user.sandbox.copy(built);
      const target = user.start(module, ['on_request']);
      await target.line(/ready/);
      const start = async (probes) => {
        const command = user.startProbing({ module, probes, target: target.pid });
        await command.line(/probing/, 'stderr');
        expect(hasOwnCode(target.pid, libcOf(target.pid))).to.equal(false);
        return { command, tracer: Number(statusField(target.pid, 'TracerPid')) };
      };
      return { target, start, ...(await start(first)) };
    }

    async function expectUnharmed(target) {
      expect(`${await target.line(/kept/)}\n`).to.equal(KEPT);
      expect(hasOwnCode(target.pid, libcOf(target.pid))).to.equal(true);
      expect(await target.finish()).to.equal(0);
    }

    it('has its C library as it was', async () => {
      const { target, command } = await attach([READ]);
      command.child.kill('SIGTERM');
      await command.ended;
      target.send();
      await expectUnharmed(target);
    });

    for (const [what, handler] of Object.entries({ handler: ['site', 'log backtrace'], hook: READ })) {
      it(`goes on if the tracer is killed while a ${what} waits for it`, async () => {
        const { target, command, tracer } = await attach([handler]);
        process.kill(tracer, 'SIGSTOP');
        await until(() => stateOf(tracer) === 't');
        target.send();
        await until(() => readProcess(target.pid, 'syscall').startsWith(`${FUTEX} `));
        process.kill(tracer, 'SIGKILL');
        await command.ended;
        await expectUnharmed(target);
      });
    }

    it('passes the hooks by when all our processes are killed, and loses them to the next run', async () => {
      const { target, command, tracer, start } = await attach([READ]);
      const ours = [command.pid, Number(statusField(tracer, 'PPid')), tracer];
      for (const signal of ['SIGSTOP', 'SIGKILL']) {
        for (const pid of ours) process.kill(pid, signal);
        await until(() => ours.every((pid) => [undefined, 'Z', 'T', 't'].includes(stateOf(pid))));
      }
      await until(() => statusField(target.pid, 'TracerPid') === '0');
      target.send();
      expect(`${await target.line(/kept/)}\n`).to.equal(KEPT);
      const next = await start([['outer']]);
      next.command.child.kill('SIGTERM');
      await next.command.ended;
      target.send();
      await expectUnharmed(target);
    });
  });
});
