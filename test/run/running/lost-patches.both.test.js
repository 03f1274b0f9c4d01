const { expect } = require('chai');
const { useRoot } = require('../../engine/process/user');
const { inGuest, needing, root } = require('../../helpers/needs');
const { probesOf, rpn } = require('../../helpers/probing');
const { build, install, ready } = require('./support');

needing(root).describe('a process that discards its probed code', () => {
  const user = useRoot();
  const { sandbox } = user;
  const [one, two] = [build(1), build(2)];
  let module, service;
  beforeEach(async () => {
    module = install(sandbox, one).program;
    service = await ready(user.start(module));
  });

  async function startRun(engine, ...options) {
    const run = user.startProbing({
      module,
      probes: [['serve']],
      target: service.pid,
      engine: ['--engine', engine],
      options,
    });
    await run.line(/probing/, 'stderr');
    return run;
  }

  async function hitsAtEnd(run) {
    run.child.kill('SIGINT');
    await run.ended;
    return user.results().probes[0].hits;
  }

  it('gets its uprobe back, and the gap is reported', async () => {
    const run = await startRun('kernel');
    await service.ask('drop');
    expect(await run.line(/discarded/, 'stderr')).to.include(
      `process ${service.pid} has discarded the code with the probes at serve in ${module}; they are put back`,
    );
    expect([await service.ask(), await service.ask()]).to.eql(['7001 7001', '7001 7001']);
    expect(await hitsAtEnd(run)).to.equal(2);
    expect(await service.ask()).to.equal('7001 7001');
  });

  // The rest ask nothing new of the kernel.
  if (inGuest) return;

  for (const options of [[], ['--no-jump']]) {
    it(`loses no hit of the process engine's ${options.length > 0 ? 'breakpoint' : 'jump'}`, async () => {
      const run = await startRun('process', ...options);
      expect([await service.ask('drop'), await service.ask('drop')]).to.eql(['7001 7001', '7001 7001']);
      expect(await hitsAtEnd(run)).to.equal(2);
    });
  }

  it('is reported by the end of the run, if its call has passed the tracer by', async () => {
    const run = await startRun('process');
    await service.ask('rawdrop');
    run.child.kill('SIGINT');
    expect(await run.line(/lacks/, 'stderr')).to.include(
      `process ${service.pid} lacks the probes at serve in ${module}`,
    );
  });

  it('is named by --query, until the probes are inserted again', async () => {
    const insert = (...more) =>
      sandbox.ok('-i', sandbox.write('a.rpn', rpn({ name: module }, ['serve'])), '--log-to', 'log', ...more);
    insert();
    expect(sandbox.dprobes('--query').stderr).to.equal('');
    await service.ask('drop');
    expect(sandbox.dprobes('--query').stderr).to.include(
      `the probes at serve in ${module} are missing from process ${service.pid}`,
    );
    insert('--replace');
    await service.ask();
    expect([sandbox.dprobes('--query').stderr, probesOf(sandbox)[0].hits]).to.eql(['', 1]);
  });

  it('is named by --insert if it runs an older copy', () => {
    install(sandbox, two);
    const { stderr } = sandbox.dprobes(
      '-i',
      sandbox.write('a.rpn', rpn({ name: module }, ['serve'])),
      '--log-to',
      'log',
    );
    expect(stderr).to.include(`an older copy of ${module} runs with no probes in process ${service.pid}`);
  });

  it('is said to have been replaced during a run', async () => {
    const run = await startRun('process');
    install(sandbox, two);
    run.child.kill('SIGINT');
    expect(await run.line(/replaced/, 'stderr')).to.include('processes that load it from now on get no probes');
  });
});
