// Seccomp filters that kill. A call that is injected after a fatal one makes the kernel warn, so these need the guest.
const { execFileSync } = require('node:child_process');
const { expect } = require('chai');
const { needing } = require('../../helpers/needs');
const { libseccomp, systemdAnalyze, useConfinement, FULL_SPEED, REFUSED, ...profiles } = require('./seccomp');
const { useRoot } = require('./user');

const { systemService, refusing, noAnonymousCode } = profiles;

needing(libseccomp, systemdAnalyze).describe('a seccomp filter that kills', () => {
  const { under, probeCommand, probeRunning, probeFromShell } = useConfinement(useRoot());
  const service = systemService('kill');
  after(() => expect(execFileSync('dmesg', { encoding: 'utf8' })).not.to.match(/WARNING.*seccomp/));

  it("leaves a command the jump under systemd's @system-service", async () => {
    expect(await probeCommand([service])).to.include(FULL_SPEED);
  });

  it('leaves a running process the jump under that and one that kills for a socket', async () => {
    expect(await probeRunning([refusing('kill', 'socketpair'), service])).to.include(FULL_SPEED);
  });

  it('is not taken for ours because the counts are equal', async () => {
    expect((await probeRunning([noAnonymousCode('kill')], { own: [refusing('kill', 'acct')] })).note).to.match(REFUSED);
  });

  it('is not taken for ours in a child that was started before ours was installed', async () => {
    const next = ['exec', ...under(refusing('kill', 'acct'))];
    expect((await probeFromShell({ filters: [noAnonymousCode('kill')], next })).note).to.match(REFUSED);
  });

  it('is tried on a child of ours, and not on the command that inherits it', async () => {
    expect((await probeCommand([], { own: [noAnonymousCode('kill')] })).note).to.match(REFUSED);
  });
});
