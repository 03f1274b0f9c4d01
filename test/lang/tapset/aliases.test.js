// The library's aliases against this machine's kernel, whichever it is. Nothing is attached.
const { expect } = require('chai');
const { hasKernelBtf } = require('../../../dist/binary/btf/kernel');
const { needing, root } = require('../../helpers/needs');
const { aliases } = require('./library');
const { buildAliases } = require('./resolving');
const { build } = require('./running');

const btf = { met: hasKernelBtf, reason: 'the kernel has no BTF', packages: [] };
const NAMES_THE_LACK =
  /\("[^"]+"\)[.\w]*: [^;]*(has no such function|has no tracepoint|neither loaded nor installed|forbids probes)/;

needing(root, btf).describe("the library's aliases, on this machine's kernel", function () {
  this.timeout(120_000);
  const errorOf = (text) =>
    build({ file: 'alias.stp', text }).then(
      () => '',
      ({ message }) => message,
    );

  it('compile with all their variables, or name the function, tracepoint or module that it lacks', async () => {
    const absent = await buildAliases(aliases());
    expect(absent.filter(({ error }) => !NAMES_THE_LACK.test(error))).to.eql([]);
  });

  it('name every alternative that was tried', async () => {
    const error = await errorOf('probe a = kernel.function("no_such")!, kernel.trace("nor_this")? {} probe a {}');
    expect(error).to.match(/probe point a: kernel.function\("no_such"\): .*; kernel.trace\("nor_this"\): /);
  });

  it('refuse a variable that no kernel has any more, and say why', async () => {
    expect(await errorOf('probe workqueue.insert { println(wq_thread) }')).to.include('has no thread until it runs');
  });

  it('probe the completion of requests only for a script that reads the size of an ended bio', async () => {
    const probesOf = async (variable) => {
      const { units } = await build({ file: 'alias.stp', text: `probe ioblock.end { println(${variable}) }` });
      return units.flatMap(({ program }) => program.probes.map(({ locationText }) => locationText));
    };
    expect(await probesOf('sector')).to.eql(['bio_endio']);
    expect(await probesOf('size')).to.have.members(['bio_endio', 'rawtracepoint:block_rq_complete']);
  });
});
