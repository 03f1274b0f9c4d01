// The in-process jump: where it goes, and what it must not disturb.
const os = require('node:os');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { until, words } = require('../../helpers/probing');
const { forEachUser, fixture } = require('./user');

const COUNT = ['site', 'inc lv, 0', 'abort'];
const READ = ['site', 'push arg, 1', 'push mem, u64', 'log 1'];
const ENTERED = 'int3: other code may jump into the bytes that a jump would take';

const SHAPES = {
  long_first: 'jump',
  padded_return: 'jump',
  short_first: 'jump',
  'short_first+9': 'jump',
  calling: 'jump',
  tiny: 'int3: the code there is too short for a jump',
  looping: ENTERED,
  entered_from_afar: ENTERED,
  entered_by_neighbour: ENTERED,
  entered_by_pointer: ENTERED,
  entered_by_table: ENTERED,
  before_computed: 'int3: its function jumps to addresses that it computes',
  system_call: 'int3: an instruction there must run in its own place',
};

const hazards = (...flags) =>
  compile(
    ['hazards.c', 'shapes.S'].map((name) => `engine/process/fixtures/${name}`),
    ['-O1', '-pthread', '-rdynamic', '-mno-red-zone', ...flags],
  );

forEachUser('a jump', (user) => {
  const built = hazards();
  const fixed = hazards('-no-pie');
  const launcher = fixture('filter', ['-DLAUNCHER']);
  const callsIn = (stdout) => Number(/calls (\d+)/.exec(stdout)[1]);

  function probe(scenario, probes, { program = built, before = [] } = {}) {
    const module = user.sandbox.copy(program);
    return user.probe({ module, probes, options: ['--extended'], target: [...before, module, scenario] });
  }

  /** The program must print what it does with no probe, and count as many calls as we do. */
  function compare(scenario, probes, note = 'jump') {
    const plain = user.run(user.sandbox.copy(built), [scenario]);
    const probed = probe(scenario, probes);
    const withoutCount = ({ stdout }) => stdout.replace(/calls \d+/, '');
    expect(withoutCount(probed)).to.equal(withoutCount(plain));
    expect(probed.status).to.equal(plain.status ?? 128 + os.constants.signals[plain.signal]);
    expect(probed.probes[0]).to.include({ hits: callsIn(probed.stdout), missed: 0, dropped: 0, note });
    return probed;
  }

  for (const [kind, program] of Object.entries({ 'position-independent': built, fixed })) {
    it(`goes only where no other code enters, in a ${kind} program`, () => {
      const { stdout, probes } = probe(
        'all_shapes',
        Object.keys(SHAPES).map((place) => [place, 'abort']),
        { program },
      );
      expect(stdout).to.equal('1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 \ncalls 0\n');
      expect(Object.fromEntries(probes.map(({ location, note }) => [location, note]))).to.deep.equal(SHAPES);
      expect(probes.map(({ hits }) => hits)).to.deep.equal([2, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 1]);
    });
  }

  it('turns bad addresses into INVALID_ADDR, whatever the target does with SIGSEGV', () => {
    const { records, probes } = compare('bad_addresses', [READ]);
    expect(records.map(words)).to.deep.equal(
      Array(5)
        .fill([[7], [], [], [], [], []])
        .flat(),
    );
    expect(probes[0].faults).to.equal(25);
  });

  it('does so with all signals blocked, under a filter that kills for any other system call', () => {
    expect(compare('sandboxed', [[...READ, 'push time', 'push uid', 'push procid']]).probes[0].faults).to.equal(10);
  });

  it('lets a fault kill a target that blocks SIGSEGV', () => void compare('own_fault', [READ]));

  it('shows a fault in a replaced instruction at that instruction, and gives way to int3', () => {
    compare(
      'replaced_fault',
      [['second_faults', 'abort']],
      'jump, and int3: an instruction that the jump had replaced faulted',
    );
  });

  for (const [title, handler] of Object.entries({ counts: COUNT, reads: [...READ.slice(0, 3), 'abort'] })) {
    it(`is never on the stack of a signal handler, which may hit it too, while it ${title}`, () => {
      expect(compare('unwinding', [handler]).stdout).to.match(/^lost 0/);
    });
  }

  it('leaves no hit half done when handlers escape by longjmp', () => {
    const { stdout, local, probes } = probe('escaping', [
      ['site', 'inc lv, 0', 'call none', 'inc lv, 1', 'abort', 'proc none', 'endproc'],
    ]);
    expect(local.slice(0, 2).map(Number)).to.deep.equal([probes[0].hits, probes[0].hits]);
    expect(probes[0].hits - callsIn(stdout)).to.be.within(0, 310);
  });

  it('keeps queued signals in order, and SIGTRAP ignored', () => void compare('queued', [COUNT]));

  it('gives way to int3 when the target takes the gs register', () => {
    compare('own_gs', [COUNT], 'jump, and int3: the process uses the gs register itself');
  });

  it('lets the target single-step itself', () => {
    const { stdout, local } = probe('single_stepping', [COUNT]);
    expect([stdout, local[0]]).to.deep.equal(['stepped 1\ncalls 1\n', '1']);
  });

  it('leaves no process stopped that was continued at once', () =>
    expect(probe('stop_and_go', [COUNT]).status).to.equal(0));

  it('gives way to int3 while another thread is in exec', () => {
    expect(probe('fault_during_exec', [['second_faults', 'abort']]).status).to.equal(2);
  });

  it('does not harm the child of a process that is not dumpable, and says if it is not probed', () => {
    const { stdout, stderr, probes } = probe('not_dumpable', [READ]);
    expect(stdout).to.equal('child 0\ncalls 1\n');
    expect([probes[0].hits, stderr.includes('is not dumpable')]).to.deep.equal(user.uid === 0 ? [7, false] : [1, true]);
  });

  it('comes out of code that the target has moved to anonymous memory', () => {
    const { status, probes } = probe('remapping', [['site', 'maxhits = 5', 'abort']]);
    expect([status, probes[0].hits]).to.deep.equal([0, 5]);
  });

  it("comes out at maxhits without cutting another thread's write short", () => {
    expect(probe('long_write', [['site', 'maxhits = 1']]).stdout).to.equal('wrote 1048576\ncalls 1\n');
  });

  it('leaves the threads of io_uring alone', async () => {
    const module = user.sandbox.copy(built);
    const target = user.start(module, ['with_io_thread']);
    expect(await target.line(/ready/)).to.equal('ready 1');
    const command = user.startProbing({ module, probes: [COUNT], options: ['--no-jump'], target: target.pid });
    await command.line(/probing/, 'stderr');
    target.send();
    expect([await target.finish(), await command.ended, user.results().local[0]]).to.deep.equal([0, 0, '1']);
  });

  it('is not tried under a seccomp filter that was there first', () => {
    const { probes } = probe('system_calls', [COUNT], { before: [user.sandbox.copy(launcher)] });
    expect(probes[0].hits).to.equal(1);
    expect(probes[0].note).to.match(/^int3: the process has a seccomp filter/);
  });

  it('survives a target that overwrites the shared memory, and says so', () => {
    const module = user.sandbox.copy(built);
    const probes = [
      ['site', 'push 1', 'log 1'],
      ['site+1', 'record = ring'],
      ['site+4', 'every = 100', 'flush'],
    ];
    const { status, stdout, stderr } = user.probe({
      module,
      header: { ring: 10 },
      probes,
      target: [module, 'scribbling'],
    });
    expect([status, stdout]).to.deep.equal([0, 'scribbled 1\ncalls 6000\n']);
    expect(stderr).to.include('has overwritten the memory that it shares with us');
  });

  it('delivers later records when threads die in the middle of theirs', async () => {
    const module = user.sandbox.copy(built);
    const probes = [['site', 'push arg, 1', 'push 42', 'sub', 'jnz bulk', 'setmin 42', 'exit', 'bulk: log 20']];
    const command = user.startProbing({ module, probes, target: [module, 'dying_writers'] });
    await command.line(/ready/);
    // While the ring is full, the mark may be dropped too.
    await until(() => (command.send(), user.sandbox.run('tail', ['-c', '200', 'log']).stdout.includes('"minor":42')));
    expect(await command.finish()).to.equal(0);
  });
});
