const { expect } = require('chai');
const { useRoot, useOrdinaryUser } = require('../../engine/process/user');
const { needing, root } = require('../../helpers/needs');
const { build, install, ready } = require('./support');

const one = build(1);

describe('a run with no hit', () => {
  const user = useOrdinaryUser();
  let module;
  beforeEach(() => (module = install(user.sandbox, one).program));

  it('says that its probes were put in, on standard error alone', () => {
    const { stdout, stderr, probes } = user.probe({ module, probes: [['unused']], target: [module] }, { input: '\n' });
    expect(stderr).to.equal(`dprobes: no probe was hit: 1 probe was put into ${module} when it was loaded\n`);
    expect([stdout.split('\n')[1], probes[0].hits]).to.eql(['7001 7001', 0]);
  });

  it('says that the module was never loaded', () => {
    const { stderr } = user.probe({ module, probes: [['serve']], target: ['true'] });
    expect(stderr).to.equal(`dprobes: no probe was hit: ${module} was never loaded\n`);
  });

  it('says nothing if any probe was hit', () => {
    expect(user.probe({ module, probes: [['unused'], ['serve']], target: [module] }, { input: '\n' }).stderr).to.equal(
      '',
    );
  });

  it('is no warning to a script, and -w hides it', () => {
    const run = (flag) => user.stap([flag, '-c', module, '-e', 'probe process.function("unused") { println("hit") }']);
    const { status, stderr } = run('-W');
    expect([status, stderr]).to.eql([
      0,
      `dprobes-stap: no probe was hit: 1 probe was put into ${module} when it was loaded\n`,
    ]);
    expect(run('-w').stderr).to.equal('');
  });
});

needing(root).describe('a run with no hit on the kernel engine', () => {
  const user = useRoot();

  it("says whether the process's memory had the probes, and else what the process runs", async () => {
    const { program } = install(user.sandbox, one);
    const other = install(user.sandbox, one, 'other').program;
    const service = await ready(user.start(program));
    const noteOn = (module) =>
      user.probe({
        module,
        probes: [['unused']],
        target: service.pid,
        engine: ['--engine', 'kernel'],
        options: ['--for', '10ms'],
      }).stderr;
    expect(noteOn(program)).to.include(
      `1 probe was in place in ${program}, as the memory of process ${service.pid} showed`,
    );
    expect(noteOn(other)).to.include(
      `attached to ${other}, which no process was seen to load (the target runs ${program})`,
    );
  });
});
