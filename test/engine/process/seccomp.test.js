// The jump under seccomp filters. These refuse with an errno; those that kill are in seccomp.guest.test.js.
const { EPERM } = require('node:os').constants.errno;
const { expect } = require('chai');
const { filtersAllowJump } = require('../../../dist/engine/process/fitness');
const { statusField } = require('../../../dist/support/system/processes');
const { compile } = require('../../helpers/fixtures');
const { multilib, needing, program, root } = require('../../helpers/needs');
const { stateOf, until } = require('../../helpers/probing');
const { libseccomp, systemdAnalyze, useConfinement, FULL_SPEED, REFUSED, ...profiles } = require('./seccomp');
const { useOrdinaryUser, useRoot } = require('./user');

const { docker, systemService, noWritableCode, noAnonymousCode } = profiles;
const refusing = (...calls) => profiles.refusing(EPERM, ...calls);
const HARMLESS = refusing('acct');
/** The agent checks a page with an invalid `how`, and the valid ones are below 4. */
const NO_PAGE_CHECK = refusing('rt_sigprocmask,0:4:4');

describe('the evaluation of a seccomp filter', () => {
  const sources = ['engine/process/fixtures/seccomp-random.cc', '../native/tracer/seccomp/program.cc'];
  const built = compile(sources, ['-std=c++20'], { compiler: 'c++' });
  const user = useRoot();

  it('agrees with the kernel on random filters, and allows no more when arguments are unknown', () => {
    const counts = [...user.run(built, []).stdout.matchAll(/(.*): (\d+)/g)];
    expect(counts.map(([, verdicts]) => verdicts)).to.deep.equal([
      ...['known allowed allowed', 'known refused refused'],
      ...['partly allowed allowed', 'partly allowed refused', 'partly refused refused'],
    ]);
    for (const [line, , count] of counts) expect(Number(count), line).to.be.above(50);
  });
});

needing(root, libseccomp).describe('a seccomp filter that root can read', () => {
  const { probeCommand, probeRunning, startTarget, checkAnswer } = useConfinement(useRoot());

  for (const [name, profile, needs] of [
    ["Docker's default profile", docker, []],
    ["systemd's @system-service", () => systemService(EPERM), [systemdAnalyze]],
  ]) {
    needing(...needs).it(`leaves a command the jump under ${name}`, async () => {
      expect(await probeCommand([profile()])).to.include(FULL_SPEED);
    });

    needing(...needs).it(`leaves a running process the jump under ${name}`, async () => {
      expect(await probeRunning([profile()])).to.include(FULL_SPEED);
    });
  }

  for (const [title, filters] of Object.entries({
    'no memory may be both written and run': [noWritableCode(EPERM)],
    'no socket may be made': [refusing('socketpair')],
    'no message may be received, nor advice given': [refusing('recvmsg'), refusing('madvise,2:255:16')],
  })) {
    it(`leaves the jump where ${title}`, async () => {
      expect(await probeRunning(filters)).to.include(FULL_SPEED);
    });
  }

  for (const [title, filters] of Object.entries({
    'the oldest of three forbids anonymous code': [noAnonymousCode(EPERM), HARMLESS, HARMLESS],
    'the newest of three forbids unmapping': [HARMLESS, HARMLESS, refusing('munmap')],
    'two forbid one way of sharing memory each': [refusing('socketpair'), refusing('openat,2:3:2')],
  })) {
    it(`gives int3, and leaves nothing behind, where ${title}`, async () => {
      expect((await probeRunning(filters)).note).to.match(REFUSED);
    });
  }

  it('leaves the jump, but stops system calls, where the agent may not check a page', async () => {
    expect(await probeRunning([NO_PAGE_CHECK])).to.include({ note: 'jump', stopsCalls: true });
    expect(filtersAllowJump((await startTarget([NO_PAGE_CHECK])).pid)).to.equal(false);
  });

  it("leaves the jump as root's default", async () => {
    expect(await probeRunning([docker()], { engine: [] })).to.include(FULL_SPEED);
  });

  it("is asked before root's choice of engine, which neither cuts a wait short nor ends a stop", async () => {
    const [allowing, forbidding] = [await startTarget([docker()]), await startTarget([noAnonymousCode(EPERM)])];
    await until(() => stateOf(allowing.pid) === 'S');
    process.kill(forbidding.pid, 'SIGSTOP');
    await until(() => stateOf(forbidding.pid) === 'T');
    expect([allowing, forbidding].map(({ pid }) => filtersAllowJump(pid))).to.deep.equal([true, false]);
    await until(() => stateOf(forbidding.pid) === 'T');
    expect(statusField(allowing.pid, 'TracerPid')).to.equal('0');
    allowing.send();
    checkAnswer(await allowing.line());
  });
});

needing(root, libseccomp, multilib).describe('a seccomp filter in a 32-bit process', () => {
  const { probeCommand, probeRunning } = useConfinement(useRoot(), ['-m32']);

  it('is asked about the 32-bit calls', async () => {
    expect(await probeRunning([docker()])).to.include({ hasOurCode: true });
    expect(await probeRunning([refusing('munmap')])).to.include({ hasOurCode: false });
  });

  it('is tried with those calls if it is ours too', async () => {
    expect(await probeCommand([], { own: [docker()] })).to.include({ hasOurCode: true });
  });
});

needing(libseccomp).describe('a seccomp filter that an ordinary user cannot read', () => {
  const { probeCommand } = useConfinement(useOrdinaryUser());

  it('gives int3, however harmless it is', async () => {
    expect((await probeCommand([HARMLESS])).note).to.match(REFUSED);
  });

  it('lets us repeat an rt_sigaction, so that SIGTRAP stays ignored after a hit at int3', async () => {
    expect((await probeCommand([], { args: ['filtering'], options: ['--extended', '--no-jump'] })).note).to.match(
      /^int3/,
    );
  });
});

needing(root, libseccomp).describe('a seccomp filter on dprobes itself', () => {
  const { under, probeCommand, probeFromShell } = useConfinement(useRoot());

  it('leaves the jump to a command that inherits it', async () => {
    expect(await probeCommand([], { own: [docker()] })).to.include(FULL_SPEED);
  });

  it('gives int3 if it forbids our calls, or if the command adds another', async () => {
    expect((await probeCommand([], { own: [noAnonymousCode(EPERM)] })).note).to.match(REFUSED);
    expect((await probeCommand([HARMLESS], { own: [HARMLESS] })).note).to.match(REFUSED);
  });

  it('leaves the jump to a running process that has it from the same shell', async () => {
    const before = [...under(docker()), 'sh', '-c', '"$@"; exit', 'sh'];
    expect(await probeFromShell({ before })).to.include(FULL_SPEED);
  });

  needing(program('unshare', 'util-linux')).it('leaves the jump to the other processes of a container', async () => {
    const container = ['unshare', '--pid', '--kill-child', '--mount-proc', ...under(['--as-runtime', ...docker()])];
    expect(await probeFromShell({ before: container })).to.include(FULL_SPEED);
  });
});
