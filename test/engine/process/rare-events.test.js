// Singling out hits, making calls fail, the flight recorder and heap watchpoints: through a jump, and at int3.
const { expect } = require('chai');
const { multilib, needing, root } = require('../../helpers/needs');
const { accountedFor, words } = require('../../helpers/probing');
const { useOrdinaryUser, useRoot, fixture, WAYS } = require('./user');

const NUMBER = ['push arg, 1', 'log 1'];
const FAIL = ['acquire', 'every = 2', 'seterrno ENOMEM', 'push -1', 'return'];
const FAILED = '1 0, -1 12, 3 0, -1 12, 2 0, -1 12, ';

const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);

function runner(user, wayOptions) {
  return (program, scenario, probes, { header, options = [] } = {}) => {
    const module = user.sandbox.copy(program);
    return user.probe({ module, header, probes, options: [...wayOptions, ...options], target: [module, scenario] });
  };
}

for (const [way, wayOptions] of Object.entries(WAYS)) {
  describe(`rare events, by ${way}`, () => {
    const user = useOrdinaryUser();
    const run = runner(user, wayOptions);
    const built = fixture('failing');
    const whole = fixture('failing', ['-static']);

    it('are within a function through recursion, but not after longjmp or in another thread', () => {
      expect(run(built, 'scopes', [['acquire', 'within = guarded', ...NUMBER]]).records.flatMap(words)).to.deep.equal([
        1, 1, 2, 3,
      ]);
      expect(run(built, 'scopes', [['acquire', 'within = starts_thread']]).probes[0].hits).to.equal(0);
    });

    it("make a call fail with its own thread's errno, also in a static program whose errno function is probed", () => {
      expect(run(built, 'failures', [FAIL]).stdout).to.equal(FAILED);
      const { stdout, probes } = run(whole, 'failures', [FAIL, ['__errno_location', 'abort']]);
      expect(stdout).to.equal(FAILED);
      expect(probes[1].hits).to.equal(run(whole, 'failures', [['__errno_location', 'abort']]).probes[0].hits);
    });

    const RECORDED = ['event', 'record = ring', ...NUMBER];
    const header = { ring: 5 };

    it('leave the recorder in order at each flush, before the record of the flush', () => {
      const { records, probes } = run(built, 'recorded', [RECORDED, ['error_seen', 'flush', 'push 0', 'log 1']], {
        header,
      });
      expect(records.flatMap(words)).to.deep.equal([...range(46, 50), 0, 51, 52, 0]);
      expect(probes[0]).to.include({ hits: 100, records: 7, overwritten: 93 });
      expect(accountedFor(probes[0])).to.equal(100);
    });

    it('leave it at a fatal signal, with their backtraces', () => {
      const { status, records } = run(built, 'crashing', [[...RECORDED, 'log backtrace']], { header });
      expect([status, records.map((record) => words(record)[0])]).to.deep.equal([134, range(96, 100)]);
      expect(user.dprobes(['--decode', 'log']).stdout.match(/#0 .*event/g)).to.have.length(5);
    });

    it('are watched on the heap in every thread and child, from arm to disarm', () => {
      const { records, probes } = run(built, 'watched', [
        ['dynamic:4', 'watchpoint = w', 'label = victim', 'push lv, 0', 'push mem, u32', 'log 1'],
        ['chosen', 'onfault = abort', 'push arg, 1', 'arm victim', 'push arg, 1', 'pop lv, 0', 'abort'],
        ['released', 'disarm victim', 'abort'],
      ]);
      expect(records.flatMap(words)).to.deep.equal([1, 2, 3]);
      expect(probes.map(({ status, faults }) => `${status} ${faults}`)).to.deep.equal([
        'ACTIVE 0',
        'ACTIVE 1',
        'ACTIVE 0',
      ]);
    });

    it('are probed in a whole tree with --children', async () => {
      const module = user.sandbox.copy(built);
      const target = user.start(module, ['tree']);
      await target.line(/ready/);
      const options = [...wayOptions, '--children'];
      const command = user.startProbing({ module, probes: [['event', ...NUMBER]], options, target: target.pid });
      await command.line(/probing/, 'stderr');
      expect([await target.finish(), await command.ended]).to.deep.equal([0, 0]);
      expect(user.results().records.flatMap(words)).to.have.members([0, 1, 2, 3]);
    });

    it('are no longer probed after --for, or past --max-rate', () => {
      const probes = [['event', 'abort']];
      expect(run(built, 'until_clean', probes, { options: ['--for', '1s'] })).to.include({
        status: 0,
        stdout: 'clean\n',
      });
      const fast = run(built, 'until_clean', probes, { options: ['--max-rate', '50'] });
      expect([fast.stdout, fast.probes[0].status]).to.deep.equal(['clean\n', 'DISABLED']);
      expect(fast.stderr).to.include('event is DISABLED: it fired more often than --max-rate allows');
    });
  });
}

needing(multilib).describe('rare events in a 32-bit program', () => {
  const run = runner(useOrdinaryUser(), []);
  const built = fixture('failing', ['-m32']);
  it('make a call fail', () => expect(run(built, 'failures', [FAIL]).stdout).to.equal(FAILED));
});

needing(root).describe("a jump, for root's tracer", () => {
  const run = runner(useRoot(), []);
  const built = fixture('failing');

  it('comes out after maxhits', () => {
    const { stdout, probes } = run(built, 'until_clean', [['event', 'maxhits = 3']]);
    expect([stdout, probes[0].hits]).to.deep.equal(['clean\n', 3]);
  });
});
