const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { killDaemon, probesOf, rpn, stateOf, until } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { backtraceOf, decoded, outline, plugin, probed, stacks } = require('./support');

const SAMPLES = path.join(__dirname, '../../../samples');
const WHOLE = 'leaf realigned main … _start';
const logWord = (value) => [value, 'push 1', 'log'];

needing(root).describe('records with backtraces', () => {
  const sandbox = useSandbox();
  const [program, library] = [stacks(), plugin()];
  beforeEach(() => sandbox.copy(program));

  for (const [engine, form] of [['kernel', 'compiled'], ['kernel', 'interpreter'], ['process']]) {
    describe(`in the ${engine} engine${form ? `, ${form} form` : ''}`, () => {
      beforeEach(() => Object.assign(sandbox.env, form && { DPROBES_FORM: form }));

      it('keep their order and their other items, while another thread changes the address space', () => {
        const handler = [...logWord('push arg, 1'), 'push arg, 1', 'push 1', 'and', 'jz plain', 'log backtrace'];
        const probes = [['leaf', ...handler, 'plain:', ...logWord('push 7')]];
        const records = probed(sandbox, engine, ['repeating 400'], { probes });
        const shown = records.map(({ items }) => items.map((item) => item.values?.[0] ?? outline(sandbox, item)));
        const expected = (_, n) => [String(n), ...(n % 2 ? ['leaf repeating main … _start'] : []), '7'];
        expect(shown).to.deep.equal(Array.from({ length: 400 }, expected));
        expect(sandbox.records('log').pop().summary.modules[0].probes[0]).to.include({ hits: 400, records: 400 });
      });

      it('give the frames the room that is left in logmax, and only to the last item', () => {
        const fill = (bytes) => [`push ${bytes - 3}`, 'push r, rsp', 'log mrf'];
        const handlers = [
          ['log backtrace', 'log backtrace'],
          ['log backtrace', ...fill(496)],
          [...fill(497), 'log backtrace'],
          ['log backtrace', 'push 0', 'pop lp', ...logWord('push 7')],
        ];
        const probes = handlers.map((handler, index) => [
          ['leaf', 'realigned', 'main', 'leaf%return'][index],
          `minor = ${index}`,
          ...handler,
        ]);
        const records = probed(sandbox, engine, ['realigned'], { header: { logmax: 500 }, probes });
        const [twice, crowded, overflowed, overwritten] = records.sort((a, b) => a.minor - b.minor);
        expect(twice.items[0].cut).to.match(/only the last/);
        expect(outline(sandbox, twice.items[1])).to.equal(WHOLE);
        expect(crowded.items[0]).to.deep.equal({
          type: 'backtrace',
          frames: [],
          cut: 'the record is full; raise logmax',
        });
        expect([crowded.data.length / 2, overflowed.data.length / 2]).to.deep.equal([500, 497]);
        expect(overwritten.items).to.deep.equal([{ type: 'words', values: ['7'] }]);
      });
    });
  }

  describe('of the sample who-corrupts', () => {
    const shop = compile(path.join(SAMPLES, 'programs/shop.c'), ['-O2']);
    const stop = compile('output/backtrace/fixtures/stop.c', ['-shared', '-fPIC']);
    const insert = ['--insert', 'who-corrupts.rpn', '--log-to', 'log'];
    beforeEach(() => [shop, path.join(SAMPLES, 'who-corrupts.rpn')].forEach((file) => sandbox.copy(file)));

    function expectCulprit() {
      const writers = [...sandbox.ok('--decode', 'log').matchAll(/#0 (\w+)\+0x\w+ in .*\n +#1 main\+/g)];
      expect(writers.map(([, name]) => name)).to.deep.equal([...Array(6).fill('take'), 'remember', 'take', 'take']);
    }

    it('name the culprit, run as the sample says', () => {
      sandbox.ok(...insert, '--', './shop');
      expectCulprit();
    });

    // On a busy machine the shop could be over before the kernel engine has armed it, so it waits.
    it('name the culprit in the kernel engine', async () => {
      const target = sandbox.start('./shop', [], { env: { LD_PRELOAD: stop } });
      await until(() => stateOf(target.pid) === 'T');
      const run = sandbox.startDprobes(...insert, '--engine', 'kernel', '--pid', target.pid);
      await run.line(/probing process/, 'stderr');
      target.child.kill('SIGCONT');
      expect(await run.ended).to.equal(0);
      expectCulprit();
    });
  });

  describe('of inserted probes', () => {
    beforeEach(() => {
      sandbox.write('probes.rpn', rpn({ name: './stacks' }, ['leaf', 'log backtrace']));
      sandbox.ok('--insert', 'probes.rpn', '--log-to', 'log', '--json');
    });

    it('are shown by --follow', async () => {
      const follower = sandbox.startDprobes('--follow');
      await follower.line(/following/, 'stderr');
      sandbox.run('./stacks', ['realigned']);
      expect(await follower.line(/#1/)).to.match(/^ {4}#1 realigned\+0x\w+ in \/.*\/stacks at 0x\w+$/);
    });

    it('stop at a file that was replaced before they were unwound, and never wait for it', async () => {
      await killDaemon(sandbox);
      const names = ['kept', 'fifo', 'rewritten', 'gone'];
      for (const name of names) sandbox.run('./stacks', ['loaded', sandbox.copy(library, name)]);
      fs.rmSync(sandbox.path('fifo'));
      sandbox.run('mkfifo', ['fifo']);
      fs.writeFileSync(sandbox.path('rewritten'), fs.readFileSync(library));
      fs.rmSync(sandbox.path('gone'));
      expect(probesOf(sandbox)[0]).to.include({ hits: 4, records: 4 });
      const [kept, ...others] = decoded(sandbox).map(backtraceOf);
      expect(outline(sandbox, kept)).to.equal('leaf call_back loaded main … _start');
      others.forEach(({ frames, cut }, index) => {
        expect(frames).to.have.length(2);
        expect(frames[1])
          .to.have.keys('module', 'fileOffset')
          .and.include({ module: sandbox.path(names[index + 1]) });
        expect(cut).to.match(/gone, changed or unreadable/);
      });
    });

    it('are counted as dropped when their snapshots fill the ring', async () => {
      await killDaemon(sandbox);
      sandbox.run('sh', ['-c', 'for i in $(seq 300); do ./stacks roomy 60000; done']);
      const [{ hits, records, dropped }] = probesOf(sandbox);
      expect([hits, records + dropped]).to.deep.equal([300, 300]);
      expect(dropped).to.be.within(1, 100);
      const outlines = decoded(sandbox).map((record) => outline(sandbox, backtraceOf(record)));
      expect(outlines).to.deep.equal(Array(records).fill('leaf roomy main … _start'));
    });
  });
});
