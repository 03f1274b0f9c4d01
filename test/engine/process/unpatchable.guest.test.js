// boot: proc_mem.force_override=never
const { expect } = require('chai');
const { built } = require('./hardened');
const { useRoot } = require('./user');

describe('a kernel that lets no tracer write to code', () => {
  const user = useRoot();

  function probe(engine) {
    const module = user.sandbox.copy(built);
    return user.probe({ module, probes: [['site', 'abort']], target: [module], engine }, { input: '\n' });
  }

  it('gives root the kernel engine', () => {
    const { engine, probes, status } = probe([]);
    expect([engine, probes[0].hits, status]).to.deep.equal(['kernel', 1, 0]);
  });

  it('has the process engine refuse each place, and leave the target as it is', () => {
    const { probes, stdout } = probe(['--engine', 'process']);
    expect([probes[0].status, stdout]).to.deep.equal(['EXCLUDED REGION', 'ready\n4 clean\n']);
  });
});
