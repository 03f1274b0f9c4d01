const { expect } = require('chai');
const { yamaObstacle } = require('../../../dist/engine/rights');
const { needing, root } = require('../../helpers/needs');
const { useOrdinaryUser, fixture } = require('./user');

describe('a process that we may not trace', () => {
  const user = useOrdinaryUser();
  const built = fixture('family');
  let module;
  beforeEach(() => (module = user.sandbox.copy(built)));

  function refusal(pid) {
    const { status, stderr } = user.probe({ module, probes: [['site']], target: pid });
    expect(status).not.to.equal(0);
    return stderr;
  }

  needing(root).it("is another user's", async () => {
    const target = user.sandbox.start(module, ['on_request']);
    await target.line(/ready/);
    expect(refusal(target.pid)).to.equal(
      `dprobes: cannot trace process ${target.pid}: it belongs to user 0; run as that user, or as root\n`,
    );
  });

  it('is traced already', async () => {
    const target = user.start(module, ['on_request']);
    await target.line(/ready/);
    await user
      .startProbing({ module, probes: [['recurse']], target: target.pid, log: 'first' })
      .line(/probing/, 'stderr');
    expect(refusal(target.pid)).to.match(/already traced by process \d+ \(dprobes\); detach that first/);
  });

  it('does not exist', () => expect(refusal(user.run('true').pid)).to.match(/there is no process \d+; check its id/));

  it('is shielded by Yama', () => {
    const obstacles = (yamaScope, mayTraceAny) =>
      ['command', 'pid'].map(
        (target) => yamaObstacle({ yamaScope, mayTraceAny }, target)?.match(/scope is (\d)\); /)[1],
      );
    expect([0, 1, 2, 3].map((scope) => obstacles(scope, false))).to.deep.equal([
      [undefined, undefined],
      [undefined, '1'],
      ['2', '2'],
      ['3', '3'],
    ]);
    expect([2, 3].map((scope) => obstacles(scope, true)[1])).to.deep.equal([undefined, '3']);
  });
});
