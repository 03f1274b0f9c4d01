const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, program } = require('../../helpers/needs');
const { words } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { libdw } = require('../../link/source/support');
const { EXAMPLES, KERNEL_EXAMPLE } = require('./examples');

const texts = (records) => records.map(({ text }) => text);

/** For a piece of each example's text, what its run must show. */
const CHECKS = {
  'Who calls kill': ({ records, module }) => {
    expect(records.map(words)).to.deep.equal([
      [5000001, 15],
      [5000002, 9],
    ]);
    expect(module.local).to.deep.equal(['2']);
  },
  '#include': ({ records }) => expect(records.map(words)).to.deep.equal([[5000002]]),
  'The last three': ({ records }) =>
    expect(texts(records).join()).to.match(
      /^request of 30 bytes,request of 40 bytes,request of 50 bytes,failed: EPIPE/,
    ),
  'Who changes': ({ records }) =>
    expect(texts(records).join()).to.match(/^written just before [^,]*(reset|server)[^,]*$/),
  'Every third': ({ stderr }) =>
    expect(stderr.match(/^user .*/gm)).to.deep.equal([3, 6].map((user) => `user ${user}: Cannot allocate memory`)),
  'How long': ({ module: { histograms } }) => {
    expect(histograms.map(({ name }) => name)).to.deep.equal(['login_ns']);
    expect(histograms[0].buckets.reduce((sum, { count }) => sum + Number(count), 0)).to.equal(2);
  },
  'declare =': ({ module }) => expect(JSON.stringify(module)).to.match(/"server".*"150"/),
  'offset = connections': ({ records }) => expect(records.map((record) => words(record)[0])).to.deep.equal([7]),
  count_nodes: ({ records, module }) => {
    expect(records.map(words)).to.deep.equal([[1, 8, 0]]);
    expect(module.local).to.deep.equal(['4', '1']);
  },
};

needing(program('cpp'), libdw).describe('the examples of dprobes.lang(8)', () => {
  const sandbox = useSandbox();
  const server = compile('product/man/fixtures/server.c', ['-O1', '-g', '-Wl,-rpath,$ORIGIN']);
  const library = compile('product/man/fixtures/sig.c', ['-O0', '-shared', '-fPIC', '-fcf-protection=none'], {
    name: 'libsig.so',
  });
  const libc = fs.realpathSync(execFileSync('cc', ['-print-file-name=libc.so.6'], { encoding: 'utf8' }).trim());

  it('each have a check, here or in the guest', () => {
    const checked = Object.keys(CHECKS).map((piece) => EXAMPLES.find((text) => text.includes(piece)));
    expect([...checked, KERNEL_EXAMPLE]).to.have.members(EXAMPLES);
  });

  for (const [piece, check] of Object.entries(CHECKS)) {
    it(`do what they say: ${piece}`, () => {
      const example = EXAMPLES.find((text) => text.includes(piece));
      sandbox.copy(server);
      sandbox.copy(libc, 'libc.so.6');
      const preload = example.includes('libsig') ? ['env', `LD_PRELOAD=${sandbox.copy(library, 'lib/libsig.so')}`] : [];
      const options = ['--engine', 'process', '--json', '--log-to', 'log'];
      const { status, stderr } = sandbox.dprobes(
        '--insert',
        sandbox.write('a.rpn', example),
        ...options,
        '--',
        ...preload,
        './server',
      );
      expect(status, stderr).to.equal(0);
      expect(stderr).not.to.include('warning');
      const records = sandbox.records('log');
      check({ module: records.pop().summary.modules[0], records, stderr });
    });
  }
});
