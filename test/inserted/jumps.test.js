const { expect } = require('chai');
const fs = require('node:fs');
const { needing, root } = require('../support/needs');
const { accountedFor, codeByte, leftovers, probesOf, words, workers } = require('../support/probing');
const { useSandbox } = require('../support/sandbox');
const { COUNT, JUMP, forking, tracerOf, tracing } = require('./traced');

needing(root).describe('probes that are inserted with --engine process', () => {
  const sandbox = useSandbox();
  const [pool, service] = [workers('-fcf-protection=none'), forking()];
  const { insert, runForking, startWorkers, counts, locals } = tracing(sandbox);

  it('take the jump in present and future processes, and leave nothing behind', async () => {
    const app = sandbox.copy(pool);
    const present = await startWorkers(app);
    const maps = () => fs.readFileSync(`/proc/${present.pid}/maps`, 'utf8');
    const probes = [
      ['work', ...COUNT],
      ['third', 'push arg, 1', 'log 1'],
    ];
    expect(insert({ name: app, vars: 1 }, probes)).to.include({ status: 0, stderr: '' });
    const future = await startWorkers(app);
    for (const running of [present, future]) await running.round();
    sandbox.run(app, ['3', '1000']);

    const [
      {
        engine,
        local,
        probes: [work, third],
      },
    ] = sandbox.json('--query', '--extended').modules;
    expect([engine, local]).to.eql(['process', ['3200']]);
    expect(work).to.include({ hits: 3200, aborts: 3200, missed: 0, note: 'jump' });
    expect(third).to.include({ hits: 3, records: 3, dropped: 0 });
    for (const { pid } of [present, future]) expect(codeByte(pid, work.address)).to.equal(0xe9);
    expect(sandbox.ok('--metrics')).to.match(/^dprobes_hits_total\{.*"work".*\} 3200$/m);

    expect(maps()).to.include('memfd:dprobes');
    expect(sandbox.dprobes('--remove', '--all')).to.include({ status: 0, stderr: '' });
    expect(sandbox.records('log').flatMap(words)).to.eql([3, 3, 4]);
    expect([tracerOf(present.pid), leftovers(sandbox)]).to.eql([0, []]);
    expect(codeByte(present.pid, work.address)).not.to.equal(0xe9);
    expect(maps()).not.to.include('memfd:dprobes');
    await present.round();
  });

  it('count workers that change their user exactly', () => {
    const app = sandbox.copy(service);
    insert({ name: app, vars: 1 }, [['serve', ...COUNT]]);
    const reports = runForking(app, 1000, 0, 61001, 't61002', 61001);
    expect(reports.map(({ first }) => first)).to.eql(Array(5).fill(JUMP));
    expect([counts(), locals()]).to.eql([[{ hits: 5000, missed: 0 }], [5000]]);
  });
});
