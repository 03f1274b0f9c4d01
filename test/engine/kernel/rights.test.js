const { expect } = require('chai');
const { needing, program, root } = require('../../helpers/needs');
const { workers } = require('../../helpers/probing');
const { DPROBES, useSandbox } = require('../../helpers/sandbox');
const { runOf, summaryOf } = require('./support');

needing(root, program('setpriv', 'util-linux')).describe('root with CAP_BPF but not CAP_PERFMON', () => {
  const sandbox = useSandbox();
  const built = workers();
  const dprobes = (...args) =>
    sandbox.run('setpriv', ['--bounding-set', '-perfmon,-sys_admin', process.execPath, DPROBES, ...args]);

  it('is told by --doctor that the kernel engine is not usable', () => {
    expect(dprobes('--doctor').stdout).to.match(/kernel engine: not usable\n.*may not use eBPF for tracing/);
  });

  it('gets the process engine for a run that would else have the kernel engine', () => {
    const app = sandbox.copy(built);
    const args = [...runOf(sandbox, app, [['work']], 'default'), '--no-jump', '--', app];
    sandbox.ok(...args);
    expect(summaryOf(sandbox).engine).to.equal('kernel');
    expect(dprobes(...args).status).to.equal(0);
    const { engine, probes } = summaryOf(sandbox);
    expect([engine, probes[0].hits]).to.eql(['process', 1]);
  });
});
