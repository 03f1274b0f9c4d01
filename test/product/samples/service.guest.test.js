const { expect } = require('chai');
const { needing, program } = require('../../helpers/needs');
const { daemonsOf } = require('../../helpers/probing');
const { DPROBES, useSandbox } = require('../../helpers/sandbox');
const { bootSystemd } = require('../../helpers/systemd');
const { sample, sampleProgram } = require('./support');

needing(program('systemctl', 'systemd')).describe('failing-opens.rpn', () => {
  const sandbox = useSandbox();
  const service = sampleProgram('service', '-O2', '-static');

  it('logs every failing open of one service and its workers, across a restart, and none of another', async () => {
    const unit = (files) => `[Unit]\nDefaultDependencies=no
      [Service]\nType=oneshot\nRemainAfterExit=yes\nExecStart=${sandbox.copy(service)} ${files}\nStandardOutput=null\n`;
    const dprobes = `/usr/bin/env DPROBES_STATE_DIR=${sandbox.stateDir} ${process.execPath} ${DPROBES}`;
    const insert = `--insert ${sample('field/failing-opens.rpn')} --unit shop.service --log pid procname --json`;
    const { run, halt } = await bootSystemd(sandbox, {
      'shop.service': unit('/no/such/file /dev/null /dev'),
      'other.service': unit('/not/ours'),
      'job.service': `[Unit]\nDefaultDependencies=no\nAfter=shop.service other.service
        [Service]\nType=oneshot\nExecStart=${dprobes} ${insert} --log-to ${sandbox.path('log')}\n`,
    });
    try {
      run('systemctl start shop other job');
      expect(daemonsOf(sandbox), 'the daemon outlives the unit that started it').to.have.length(1);
      run(`systemctl restart shop other; systemctl stop shop; ./service /not/a/unit; systemctl start shop
        ${dprobes} --remove --all`);
    } finally {
      await halt();
    }
    // systemd's own child is in the unit too, for a moment before it runs the service.
    const records = sandbox.records('log').filter(({ procname }) => procname === 'service');
    const ofOneProcess = ['open /no/such/file: ENOENT', 'open /dev: EISDIR'];
    expect(records.map(({ text }) => text)).to.eql(Array(4).fill(ofOneProcess).flat());
    expect(new Set(records.map(({ pid }) => pid)).size).to.equal(4);
  });
});
