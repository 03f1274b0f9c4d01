// SystemTap's examples, as `npm run examples` compiles them. How many compile depends on the kernel and its programs.
const { expect } = require('chai');
const { INSTALLED, tableOf } = require('../../../scripts/stap-examples');
const { file, needing, root } = require('../../helpers/needs');

const btf = file('/sys/kernel/btf/vmlinux', 'linux-image-amd64');

needing(root, btf, file(INSTALLED, 'systemtap-doc')).describe("SystemTap's examples", function () {
  this.timeout(600_000);
  let rows;
  before(() => (rows = tableOf(INSTALLED)));

  it('never fail for want of a function, macro or option, or by a fault of ours', () => {
    const isOurs = ({ cause }) => /there is no (function|macro|option)|crashed|internal error/.test(cause);
    expect([rows.length, rows.filter(isOurs)]).to.eql([196, []]);
  });

  it('are told apart: those that compile, are hollow, and fail', () => {
    const verdicts = ['general/helloworld', 'virtualization/qemu_count', 'process/pfiles'].map((name) =>
      rows.find((row) => row.name === `${name}.stp`),
    );
    expect(verdicts.map(({ verdict }) => verdict)).to.eql(['compiles', 'hollow', 'fails']);
    expect(verdicts[2].cause).to.match(/^embedded C/);
  });
});
