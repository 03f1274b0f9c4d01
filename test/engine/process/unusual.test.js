// Processes and kernels with features that most lack, or without some that most have.
const { expect } = require('chai');
const { needing, program } = require('../../helpers/needs');
const { words } = require('../../helpers/probing');
const { useOrdinaryUser, fixture } = require('./user');

describe('a process that asks glibc for a shadow stack', () => {
  const user = useOrdinaryUser();
  const [failing, calling] = [fixture('failing'), fixture('rseq')];

  function probe(tunables, built, probes, ...args) {
    const module = user.sandbox.copy(built);
    const target = ['env', `GLIBC_TUNABLES=${tunables}`, module, ...args];
    return user.probe({ module, probes, target, options: ['--extended'] });
  }

  const noteWith = (tunables) => probe(tunables, failing, [['event', 'abort']], 'recorded').probes[0].note;

  it('gets no jump, wherever SHSTK stands in the lists', () => {
    for (const tunables of ['glibc.cpu.hwcaps=SHSTK', 'glibc.malloc.perturb=0:glibc.cpu.hwcaps=-AVX2,SHSTK,-AVX']) {
      expect(noteWith(tunables)).to.equal('int3: the process may have a shadow stack');
    }
    expect(noteWith('glibc.cpu.hwcaps=-AVX2,-SHSTK')).to.equal('jump');
  });

  it('has a probed call counted', () => {
    const { stdout, probes } = probe('glibc.cpu.hwcaps=SHSTK', calling, [['the_call', 'abort']]);
    expect([stdout, probes[0].hits]).to.deep.equal(['3\n', 3]);
  });

  it('is not made to return, and keeps its other probes', () => {
    const given = [
      ['acquire', 'push -1', 'return'],
      ['main', 'abort'],
    ];
    const { stdout, probes } = probe('glibc.cpu.hwcaps=SHSTK', failing, given, 'failures');
    expect(stdout).to.equal('1 0, 2 0, 3 0, '.repeat(2));
    expect(probes.map(({ status }) => status)).to.deep.equal(['EXCLUDED REGION', 'ACTIVE']);
    expect(probes[0].cause).to.include('shadow stack');
  });
});

for (const [linking, flags, ...needs] of [
  ['at a fixed address', ['-no-pie']],
  ['by lld, which leaves its addresses to the loader', ['-pie', '-fuse-ld=lld'], program('ld.lld', 'lld')],
]) {
  needing(...needs).describe(`a restartable sequence in a program that is linked ${linking}`, () => {
    const user = useOrdinaryUser();
    const built = fixture('rseq', flags);

    it('is refused, and the instruction after it is not', () => {
      const module = user.sandbox.copy(built);
      const given = ['sequence', 'commit', 'after_sequence'].map((place) => [place, 'abort']);
      const { probes } = user.probe({ module, probes: given, target: [module] });
      expect(probes.map(({ status, hits }) => `${status} ${hits}`)).to.deep.equal([
        'EXCLUDED REGION 0',
        'EXCLUDED REGION 0',
        'ACTIVE 3',
      ]);
      expect(probes[1].cause).to.include('restartable sequence');
    });
  });
}

describe('a thread inside a restartable sequence', () => {
  const user = useOrdinaryUser();
  const built = fixture('spinning');

  it('has it aborted when we attach and detach', async () => {
    const module = user.sandbox.copy(built);
    const target = user.start(module);
    expect(await target.line()).to.equal('ready');
    const command = user.startProbing({ module, probes: [['stop', 'abort']], target: target.pid });
    await command.line(/probing/, 'stderr');
    command.child.kill('SIGINT');
    await command.ended;
    target.child.kill('SIGTERM');
    expect(await target.line()).to.equal('protected');
  });
});

describe('a kernel with no lists of children', () => {
  const user = useOrdinaryUser();
  const [built, hiding] = [fixture('failing'), fixture('no-children', ['-shared', '-fPIC'])];

  it('has the children of --pid probed all the same', async () => {
    const module = user.sandbox.copy(built);
    const target = user.start(module, ['tree']);
    await target.line(/ready/);
    user.sandbox.env.LD_PRELOAD = user.sandbox.copy(hiding);
    expect(user.run('cat', ['/proc/thread-self/children']).stderr).to.include('No such file');
    const probes = [['event', 'push arg, 1', 'log 1']];
    const command = user.startProbing({ module, probes, target: target.pid, options: ['--children'] });
    await command.line(/probing/, 'stderr');
    expect([await target.finish(), await command.ended]).to.deep.equal([0, 0]);
    expect(user.results().records.flatMap(words)).to.have.members([0, 1, 2, 3]);
  });
});
