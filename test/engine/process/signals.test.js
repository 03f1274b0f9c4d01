const os = require('node:os');
const { expect } = require('chai');
const { withoutSlowPath } = require('../../helpers/probing');
const { forEachWay, fixture } = require('./user');

const SCENARIOS = {
  blocked: 'keeps its SIGTRAP handler and mask with all signals blocked',
  pending: 'keeps a blocked SIGTRAP pending',
  ignored: 'keeps SIGTRAP ignored, also across exec',
  in_handler: 'is probed inside a handler that blocks all signals',
  once: 'dies of the second SIGTRAP after a one-shot handler',
  own_trap: 'dies of its own int3 while it blocks SIGTRAP',
  sandboxed: 'survives a seccomp filter that kills it for rt_sigaction',
  storm: 'has each hit counted once among many signals',
  preempted: 'has each hit counted once when a handler resumes it elsewhere',
  faults: 'sees a fault in a probed instruction at that instruction',
  restart: 'restarts a probed system call, which counts once',
  unheard: 'is not interrupted by a signal that it ignores',
  job_control: 'stops and continues its child',
};

/** Where the tracer may make no call of its own, and so has neither trampolines nor a fallback trap handler. */
const UNDER_A_FILTER = ['blocked', 'in_handler', 'storm', 'job_control'];

const PROBES = ['site', 'faulty', 'faulty_call', 'illegal', 'in_call'].map((place) => [place, 'abort']);

forEachWay('a traced program', (user, { bits, way }) => {
  const built = fixture(['signals', 'filter'], [`-m${bits}`]);
  const launcher = fixture('filter', [`-m${bits}`, '-DLAUNCHER']);

  function compare(scenario, before = []) {
    // The others need int3, which would hide what becomes of a process that has only jumps.
    const probes = way === 'int3' || ['faults', 'restart'].includes(scenario) ? PROBES : PROBES.slice(0, 1);
    const module = user.sandbox.copy(built);
    const plain = user.run(module, [scenario]);
    const probed = user.probe({ module, probes, target: [...before, module, scenario] });
    expect(plain.stdout).not.to.equal('');
    expect(probed.stdout).to.equal(plain.stdout);
    expect(probed.status).to.equal(plain.status ?? 128 + os.constants.signals[plain.signal]);
    // The command may print the warning after the target has printed its own line.
    const warning = /^dprobes: process \d+ may die if our tracer is killed.*\n/m;
    expect(warning.test(probed.stderr), probed.stderr).to.equal(before.length > 0);
    expect(withoutSlowPath(probed.stderr).replace(warning, '')).to.equal(
      `calls ${probed.probes.reduce((sum, { hits }) => sum + hits, 0)}\n`,
    );
  }

  for (const [scenario, title] of Object.entries(SCENARIOS)) it(title, () => compare(scenario));

  for (const scenario of way === 'int3' ? UNDER_A_FILTER : []) {
    it(`${SCENARIOS[scenario]}, having started under a filter`, () => compare(scenario, [user.sandbox.copy(launcher)]));
  }
});
