// `--fast-returns`
const fs = require('node:fs');
const { expect } = require('chai');
const { shadowStackWarnings, trampolineFault } = require('../../../dist/engine/kernel/sites/kernel-faults');
const { buildGo } = require('../../link/resolve/support');
const { compile } = require('../../helpers/fixtures');
const { multilib, needing, program, root } = require('../../helpers/needs');
const { probesOf, rpn, until } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { sideBySide } = require('./side-by-side');
const { fixture, runOf, summaryOf } = require('./support');
const { expectSameReturns, onTrampoline } = require('./trampoline-suite');

const RESULT = ['push retval', 'log 1'];

needing(root).describe('--fast-returns', () => {
  const sandbox = useSandbox();
  const returns = fixture('returns', '-O2', '-g');
  const switching = fixture('returns', '-O2', '-DSWITCHES');
  const entries = compile('engine/kernel/fixtures/entries.S');
  const jumpingStart = compile('engine/kernel/fixtures/entries.S', ['-Wl,-e,jumping_start']);

  function run(app, probes, ...options) {
    const ended = sandbox.dprobes(...runOf(sandbox, app, probes), '--extended', ...options, '--', app);
    return { ...ended, ...summaryOf(sandbox) };
  }

  function insert(app, probes, ...options) {
    return sandbox.dprobes(
      '--insert',
      sandbox.write('a.rpn', rpn({ name: app }, ...probes)),
      '--log-to',
      'log',
      ...options,
    );
  }

  it('gives the records that breakpoints give', () => expectSameReturns(sandbox, returns));

  needing(multilib).describe('in a 32-bit program', () => {
    const narrow = fixture('returns', '-O2', '-m32', '-fno-pie', '-no-pie');
    it('gives them too', () => expectSameReturns(sandbox, narrow, ['esp', 'eip']));
  });

  it('gives them at every function of bash', () => {
    const module = sandbox.copy('/bin/bash', 'bash');
    const { plain, other, stdout } = sideBySide(sandbox, {
      ...{ module, command: [module, '-c', 'w=word; echo ${w^^} $((6 * 7))'], options: ['--fast-returns'] },
      probes: [['*%return', 'push retval', 'push r, rsp', 'push r, rbx', 'log 3']],
    });
    expect(stdout).to.equal('WORD 42\n');
    // Breakpoints miss the calls that end in another file, which the trampoline catches.
    const whole = plain.probes.filter(({ hits, missed }) => hits > 0 && missed === 0).map(({ location }) => location);
    expect(onTrampoline(other).filter((location) => whole.includes(location)).length).to.be.above(100);
    const recordsOf = ({ byProbe }) => whole.map((location) => [location, byProbe[`0 ${location}`]]);
    expect(recordsOf(other)).to.eql(recordsOf(plain));
    const calls = ({ probes }) => probes.map(({ location, hits, missed }) => [location, hits + missed]);
    expect(calls(other)).to.eql(calls(plain));
  });

  it('catches a return to a caller that breakpoints do not watch', () => {
    const app = sandbox.copy(returns, 'app');
    const probes = [
      ['through_pointer%return', ...RESULT],
      ['compare%return', 'push retval', 'log 1'],
    ];
    const counts = (...options) => run(app, probes, ...options).probes.map(({ hits, missed }) => [hits, missed]);
    expect(counts()).to.eql([
      [1, 0],
      [0, 1],
    ]);
    expect(counts('--fast-returns')).to.eql([
      [1, 0],
      [1, 0],
    ]);
  });

  it('leaves backtraces and stacks whole within the functions that it probes', () => {
    const app = sandbox.copy(returns, 'app');
    const script = sandbox.write(
      'a.stp',
      `probe process.function("probed_outer").return { printf("%d %d\\n", @entry($n), $return) }
       probe process.function("probed_leaf") { print_ubacktrace() }
       probe process.function("probed_leaf").return { print_ubacktrace() }`,
    );
    const [plain, fast] = [[], ['--fast-returns']].map((options) => {
      const { stderr } = sandbox.stap(['--engine', 'kernel', ...options, '-o', 'out', '-c', app, script]);
      return { stderr, printed: sandbox.read('out') };
    });
    expect(plain.printed)
      .to.match(/probed_leaf.*\n.*probed_outer.*\n.*main/)
      .and.include('\n2 10\n');
    expect(fast.printed).to.equal(plain.printed);
    expect(fast.stderr).to.match(
      /^WARNING: --fast-returns does not apply to probed_leaf\S*: the handler unwinds the stack/,
    );
    expect(fast.stderr).not.to.include('probed_outer');
  });

  it('keeps breakpoints, and says why, where the trampoline would change the program or the records', () => {
    const reading = run(
      sandbox.copy(returns, 'app'),
      [['own_caller%return'], ['probed_leaf%return', 'push r, rsp', 'push mem, u64']],
      '--fast-returns',
    );
    expect(reading.stdout).to.equal('111\n');
    expect(reading.stderr).to.match(
      /own_caller%return: the function reads its return address\n.*probed_leaf%return: .*read the stack/,
    );
    const looping = run(
      sandbox.copy(entries),
      [['moves_in_loop%return'], ['moves_past_endbr%return']],
      '--fast-returns',
    );
    expect(looping.stderr).to.match(/moves_in_loop%return: the function loops back/);
    expect(looping.probes.map(({ hits }) => hits)).to.eql([1, 1]);
    expect([...onTrampoline(reading), ...onTrampoline(looping)]).to.eql(['moves_past_endbr%return']);
    expect(looping.probes[1].sites.map(({ stepped }) => stepped)).to.eql([false]);
  });

  it('leaves alone a word on top of the stack that is no return address', () => {
    const probes = [['pops_word%return', ...RESULT], ['jumping_start%return']];
    const ended = run(sandbox.copy(jumpingStart), probes, '--fast-returns');
    expect(ended.status).to.equal(0);
    expect(ended.stderr).to.match(/apply to pops_word%return and 1 other probe: .*no return address on top/);
    expect(onTrampoline(ended)).to.eql([]);
    expect(ended.probes[0].hits).to.equal(1);
  });

  it("runs the handlers of one function's return in their order", () => {
    const probes = [
      ['probed_s*%return', 'minor = 0'],
      ['probed_struct%return', 'minor = 1', 'push r, rsp', 'push mem, u64'],
      ['probed_st*%return', 'minor = 2'],
    ];
    const ended = run(sandbox.copy(returns, 'app'), probes, '--fast-returns');
    const records = sandbox.records('log').slice(0, -1);
    expect(records.map(({ minor }) => minor)).to.eql([0, 1, 2]);
    expect(ended.probes.map(({ sites }) => sites[0].trampoline)).to.eql([false, false, true]);
    expect(ended.stderr).to.include('probed_struct%return: a later probe of that return keeps its breakpoints');
  });

  it('holds for an inserted program through a merge and a replaced file', async () => {
    const app = sandbox.copy(returns, 'app');
    expect(insert(app, [['probed_outer%return', ...RESULT]], '--fast-returns')).to.include({ status: 0, stderr: '' });
    expect(insert(app, [['probed_leaf']], '--merge')).to.include({ status: 0, stderr: '' });
    const state = () => ({ probes: probesOf(sandbox, '--extended') });
    sandbox.run(app);
    expect(onTrampoline(state())).to.eql(['probed_outer%return']);
    expect(sandbox.ok('--query', '--extended')).to.match(/trampoline set at 0x\w+ \(emulated\)/);
    fs.renameSync(sandbox.copy(switching, 'new'), app);
    await until(() => sandbox.run(app).status === 0 && state().probes[0].hits > 2);
    expect(onTrampoline(state())).to.eql(['probed_outer%return']);
  });

  it('is named, with the process engine, by an insert whose returns are stepped', () => {
    const app = sandbox.copy(returns, 'app');
    const { stderr } = insert(app, [['probed_leaf%return'], ['probed_outer%return'], ['nested']]);
    expect(stderr).to.match(
      /^dprobes: slow path: .*probed_leaf%return and 1 other probe; .*--engine process.*--fast-returns.*\n$/,
    );
  });

  it('warns of a file that switches stacks or uses exceptions', () => {
    const warningOn = (app, func) =>
      insert(sandbox.copy(app), [[`${func}%return`]], '--fast-returns', '--dry-run').stderr;
    expect(warningOn(switching, 'probed_leaf')).to.match(/warning: \S+ may switch stacks \(swapcontext\)/);
    const library = sandbox.run('c++', ['-print-file-name=libstdc++.so.6']).stdout.trim();
    expect(warningOn(library, '_Znwm')).to.match(/warning: \S+ uses exceptions/);
    const within = [['_Znwm', `within = "${sandbox.copy(returns, 'app')}:probed_outer"`]];
    expect(insert(sandbox.copy(library), within, '--fast-returns', '--dry-run').stderr).to.match(/uses exceptions/);
  });

  needing(program('go', 'golang-go')).describe('for Go', () => {
    const built = buildGo();
    it('is refused', () => {
      const { status, stderr } = insert(sandbox.copy(built, 'app'), [['main.main%return']], '--fast-returns');
      expect(stderr).to.match(/--fast-returns is refused: \S+ is a Go program/);
      expect([status, fs.existsSync(sandbox.stateDir)]).to.eql([1, false]);
    });

    it('is refused in a scoped run too, which does not fall back on ptrace', () => {
      const script = 'probe process.function("main.main").return { println(1) }';
      const { status, stdout, stderr } = sandbox.stap(['--fast-returns', '-c', sandbox.copy(built), '-e', script]);
      expect(stderr).to.match(/--fast-returns is refused: \S+ is a Go program/);
      expect([status, stdout]).to.eql([1, '']);
    });
  });
});

describe("the kernel's return trampoline", () => {
  const faulty = (releases, more) =>
    releases.split(' ').filter((release) => trampolineFault({ release, hasShadowStacks: false, ...more }));

  it('is refused where it kills under seccomp: by a trial, or failing that by the version', () => {
    const bad = '6.11.0-rc1 6.11.11 6.12.13+bpo-amd64 6.13 6.13.2-arch1';
    expect(faulty(`6.1.0-28-amd64 6.10.14 ${bad} 6.12.14 6.12.57 6.13.3 6.14.0 7.0.1`).join(' ')).to.equal(bad);
    expect(faulty(bad, { diesUnderSeccomp: false })).to.eql([]);
    expect(faulty('6.1.0', { diesUnderSeccomp: true })).to.eql(['6.1.0']);
  });

  it('is refused where it kills under shadow stacks', () => {
    const bad = '6.6.0 6.6.43 6.8.0-45-generic 6.10.2';
    const machine = { hasShadowStacks: true, diesUnderSeccomp: false };
    expect(faulty(`6.1.0 ${bad} 6.6.44 6.10.3 6.11.0`, machine).join(' ')).to.equal(bad);
  });
});

describe('a uprobe on a machine with shadow stacks', () => {
  const CODE = { direct: [0xe8, 0, 0, 0, 0], indirect: [0xff, 0xd0], push: [0x55] };
  const plan = {
    module: { type: 'user', wordBits: 64 },
    places: Object.keys(CODE).map((location) => ({ location })),
    sites: Object.values(CODE).map((bytes, place) => ({
      place,
      trigger: { kind: 'breakpoint', address: 0x1000n, bytes: Uint8Array.from(bytes) },
    })),
  };

  it('gets a warning if it is on a call', () => {
    const [warning] = shadowStackWarnings(plan, () => true);
    expect(warning).to.contain('at direct and 1 other probe may kill');
    expect(shadowStackWarnings(plan, () => false)).to.eql([]);
  });
});
