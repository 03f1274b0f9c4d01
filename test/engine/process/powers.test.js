// What only the process engine can do.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { dumpCore } = require('../../../dist/engine/core-dump');
const { statusField } = require('../../../dist/support/system/processes');
const { compile } = require('../../helpers/fixtures');
const { needing, multilib, program } = require('../../helpers/needs');
const { until, stateOf, words } = require('../../helpers/probing');
const { useOrdinaryUser, fixture } = require('./user');

const UNHARMED = 'wrong 0, traps 0, handler default';

describe('a handler in the process engine', () => {
  const user = useOrdinaryUser();
  const built = fixture('values');
  const busy = fixture('busy');
  const sample = compile('../samples/programs/saver.c', ['-O1']);

  function probe(probes, options) {
    const module = user.sandbox.copy(built);
    return user.probe({ module, probes, options, target: [module] });
  }

  it('writes registers, a 32-bit one as the processor does', () => {
    expect(probe([['whole', 'push -2', 'pop r, rdi']]).stdout).to.equal('fffffffffffffffe 1 3 1\n');
    expect(probe([['whole%return', 'push -2', 'pop u, eax']]).stdout).to.equal('fffffffe 1 3 1\n');
  });

  it('writes memory that the process may write, and no other', () => {
    const write = (symbol) => [`push ${symbol}`, 'vfyrw', 'log 1', `push ${symbol}`, 'push 9', 'pop mem, u64'];
    const { stdout, records, probes } = probe([['whole', ...write('setting'), ...write('constant')]]);
    expect([stdout, words(records[0]), probes[0].faults]).to.deep.equal(['5 9 3 1\n', [0, 1], 1]);
  });

  it('reads SSE registers through a jump as at int3, and with no slow path', () => {
    const reading = [['twice', 'push u, xmm0', 'push u, xmm15', 'ros 2', 'log 2']];
    const [jumped, trapped] = [['--extended'], ['--no-jump']].map((options) => probe(reading, options));
    expect(jumped.stderr).not.to.include('slow path');
    expect([jumped.probes[0].note, jumped.stdout]).to.deep.equal(['jump', '5 1 3 1\n']);
    for (const { records } of [jumped, trapped]) expect(words(records[0])).to.deep.equal([0x3ff8 * 2 ** 48, 0]);
  });

  it('reads and writes SSE and x87 registers', () => {
    const { stdout, records } = probe([
      ['twice', 'push u, xmm0', 'log 1', 'push 0', 'push 0x4010000000000000', 'pop u, xmm0', 'push u, mxcsr', 'log 1'],
      [
        'extended%return',
        'push u, fr0',
        'push u, ftw',
        'push u, fcw',
        'log 4',
        'push 0x4000',
        'push 3 << 62',
        'pop u, fr0',
      ],
    ]);
    expect(stdout).to.equal('5 1 8 3\n');
    expect(records.map(words)).to.have.deep.members([
      [0x3ff8 * 2 ** 48, 0x1f80],
      [0x37f, 0x3fff, 2 ** 63, 0x3fff],
    ]);
  });

  it('finds thread-local data through seg2lin, and faults on a selector that it may not load', () => {
    const local = ['push r, fs', 'push -8', 'seg2lin', 'push mem, u64', 'log 1'];
    const { status, records, probes } = probe([['whole', ...local, 'push 0x10', 'pop r, ds']]);
    expect([status, words(records[0]), probes[0].faults]).to.deep.equal([0, [0x5151], 1]);
  });

  it('knows who hit, as the header of its record does', () => {
    const before = process.hrtime.bigint();
    const facts = [
      'push time',
      'push r, rsp',
      'push r, rip',
      'push procid',
      'push uid',
      'push tid',
      'push pid',
      'log 7',
    ];
    const [record] = probe([['whole', ...facts]], ['--log', 'ALL']).records;
    const { pid, cpu, eip, esp } = record;
    expect(words(record).slice(0, 6)).to.deep.equal([pid, pid, user.uid, cpu, Number(eip), Number(esp)]);
    expect(words(record)[6]).to.be.within(Number(before), Number(process.hrtime.bigint()));
    expect(record).to.include({ uid: user.uid, procname: 'values', cs: 0x33, ss: 0x2b });
  });

  it('sees no other thread move under --stop-cpus', async () => {
    const module = user.sandbox.copy(busy);
    const read = ['push progress', 'push mem, u64'];
    const probes = [['answer', ...read, 'push 60000', 'again: loop again', 'ros 1', ...read, 'sub', 'log 1']];
    const command = user.startProbing({ module, probes, options: ['--stop-cpus'], target: [module, '2'] });
    for (let round = 0; round < 10; round++) {
      command.send();
      expect(await command.line(/wrong/)).to.equal(UNHARMED);
    }
    await command.finish();
    expect(user.results().records.flatMap(words)).to.deep.equal(Array(10).fill(0));
  });

  it('is refused by name and line where it needs the kernel', () => {
    const { status, stdout, stderr } = probe([['whole', 'push task', 'exit 2']], ['--allow-crash-dump']);
    expect([status, stdout]).to.deep.equal([125, '']);
    expect(stderr).to.match(/:5:1: error: "push task" cannot run: .*kernel engine[^]*:6:1: error: "exit 2" cannot run/);
  });

  it('makes a call fail in the fault-injection sample', () => {
    const samples = path.join(__dirname, '../../../samples');
    const saver = user.sandbox.copy(sample, 'saver');
    const file = user.sandbox.copy(path.join(samples, 'fault-injection.rpn'));
    expect(user.run(saver).stdout).to.equal('saved 6 of 6 blocks, with 0 retries\n');
    const { status, stdout } = user.dprobes(['--insert', file, '--json', '--log-to', 'log', '--', saver]);
    expect([status, stdout]).to.deep.equal([0, 'saved 6 of 6 blocks, with 2 retries\n']);
    expect(user.results()).to.include({ engine: 'process' });
    expect(user.results().records.flatMap(words)).to.deep.equal([2, 4]);
  });
});

for (const bits of [64, 32]) {
  needing(program('gdb'), ...(bits === 32 ? [multilib] : [])).describe(`gdb on a ${bits}-bit process`, () => {
    const user = useOrdinaryUser();
    const built = fixture('busy', [`-m${bits}`]);
    const gdb = (commands, ...args) =>
      user.sandbox.run('gdb', ['-nx', '-batch', ...commands.flatMap((each) => ['-ex', each]), ...args]).stdout;
    const LOOK = ['info symbol $pc', 'bt', 'print step'];

    it('opens the core of "exit 3" at the probe, while the process goes on', async () => {
      const module = user.sandbox.copy(built);
      const probes = [['site', 'ignore = 50', 'maxhits = 1', 'exit 3']];
      const command = user.startProbing({ module, probes, target: [module, '1'] });
      const [, file] = /to (.*)$/.exec(await command.line(/wrote the core/, 'stderr'));
      command.send();
      expect(await command.line(/wrong/)).to.equal(UNHARMED);
      expect(await command.finish()).to.equal(42);
      expect(gdb(LOOK, module, file)).to.match(
        /^site in section[^]*site \(a=(a@entry=)?50\)[^]*#1 .* spin[^]*\$1 = 3/m,
      );
    });

    it('finds the process of "exit 1" stopped and detached at the probe', async () => {
      const module = user.sandbox.copy(built);
      const command = user.startProbing({ module, probes: [['site', 'ignore = 50', 'exit 1']], target: [module, '1'] });
      const [, thread, pid] = /thread (\d+) .*"gdb -p (\d+)"/.exec(await command.line(/stopped/, 'stderr')).map(Number);
      await until(() => stateOf(pid) === 'T' && stateOf(thread) === 'T');
      expect(statusField(thread, 'TracerPid')).to.equal('0');

      const core = user.sandbox.path('core');
      await dumpCore(pid, core, thread);
      await until(() => stateOf(thread) === 'T');
      expect(fs.statSync(core).mode & 0o777).to.equal(0o600);
      expect(gdb(LOOK, module, core)).to.match(/^site in section[^]*a=(a@entry=)?50/m);

      process.kill(pid, 'SIGCONT');
      command.send();
      // Any stop by SIGSTOP may interrupt an epoll_wait.
      expect(await command.line(/wrong/)).to.be.oneOf([UNHARMED, `${UNHARMED}, interrupted`]);
      expect(await command.finish()).to.equal(42);
    });
  });
}
