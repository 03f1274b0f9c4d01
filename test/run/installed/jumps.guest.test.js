const { expect } = require('chai');
const fs = require('node:fs');
const { needing, program } = require('../../helpers/needs');
const { rpn, until } = require('../../helpers/probing');
const { DPROBES, useSandbox } = require('../../helpers/sandbox');
const { bootSystemd } = require('../../helpers/systemd');
const { COUNT, JUMP, forking, reportIn } = require('./traced');

needing(program('systemctl', 'systemd')).describe('--engine process under systemd', () => {
  const sandbox = useSandbox();
  const built = forking();

  it('counts a filtered service and its forked workers exactly, through the jump and across a restart', async () => {
    const app = sandbox.copy(built);
    // The service stays for as long as its input is open.
    sandbox.run('mkfifo', ['input']);
    const input = fs.openSync(sandbox.path('input'), 'r+');
    const unit = (name, args) => `[Unit]\nDefaultDependencies=no
      [Service]\nExecStart=${app} ${args}\nSystemCallFilter=@system-service
      StandardInput=file:${sandbox.path('input')}\nStandardOutput=append:${sandbox.write(name, '')}\n`;
    const reportsOf = async (name, count) => {
      const lines = () => sandbox.read(name).split('\n').slice(0, -1);
      await until(() => lines().length >= count);
      return lines().map(reportIn);
    };
    const dprobes = `DPROBES_STATE_DIR=${sandbox.stateDir} ${process.execPath} ${DPROBES}`;
    sandbox.write('a.rpn', rpn({ name: app, vars: 1 }, ['serve', ...COUNT]));
    const { run, halt } = await bootSystemd(sandbox, {
      'shop.service': unit('shop', '1000 0 61001 61001'),
      'other.service': unit('other', '7'),
    });
    try {
      await Promise.all([reportsOf('shop', 4), reportsOf('other', 1)]);
      run(`${dprobes} --insert a.rpn --engine process --unit shop --log-to log`);
      const status = run('cat $(sed "s|.*|/proc/&/status|" /sys/fs/cgroup/system.slice/shop.service/cgroup.procs)');
      expect(status.match(/^(TracerPid:\t[1-9]|Seccomp:\t2)/gm), 'four are traced and filtered').to.have.length(8);
      run('systemctl restart shop other');
      await reportsOf('shop', 8);
      run('systemctl restart shop');
      const [shop, other] = await Promise.all([reportsOf('shop', 12), reportsOf('other', 2)]);
      expect(shop.slice(4).map(({ first, failed }) => [first, failed])).to.eql(Array(8).fill([JUMP, 0]));
      expect(other[1].first).to.equal(other[0].first).and.not.to.equal(JUMP);
      const [{ local, unprobed, probes }] = JSON.parse(run(`${dprobes} --query --json`)).modules;
      expect([local, unprobed, probes[0].hits, probes[0].missed]).to.eql([['8000'], [], 8000, 0]);
      expect(run(`${dprobes} --remove --all; systemctl is-active shop`)).to.equal('active\n');
    } finally {
      await halt();
      fs.closeSync(input);
    }
  });
});
