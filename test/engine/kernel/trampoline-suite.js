// What must hold of the kernel's return trampoline on each kernel.
const { expect } = require('chai');
const { locationsWith, sideBySide } = require('./side-by-side');

const onTrampoline = (result) => locationsWith(result, ({ trampoline }) => trampoline);

/** `pointers` are the names of the stack pointer and the instruction pointer. */
function expectSameReturns(sandbox, built, [sp, ip] = ['rsp', 'rip']) {
  const state = ['push retval', 'push arg, 1', 'push base', `push r, ${sp}`, 'log 4'];
  const probes = [
    ['probed_tail%return', ...state],
    ['probed_struct%return', ...state],
    ['probed_leaping%return', ...state],
    ['probed_leaf%return', 'within = probed_outer', 'push retval', `push r, ${ip}`, 'log 2'],
    ['probed_outer%return', 'within = probed_outer', ...state],
    ['probed_leaf', 'within = probed_leaping', 'push arg, 1', 'log 1'],
    ['nested%return', 'push elapsed', 'jle never', 'push retval', 'log 1', 'exit', 'never: abort'],
    ['probed_outer', 'within = probed_outer', 'push arg, 1', 'log 1'],
  ];
  const module = sandbox.copy(built, 'app');
  const { plain, other, stdout, stderr } = sideBySide(sandbox, {
    ...{ module, probes, common: ['--log', 'SSESP'], options: ['--fast-returns'] },
  });
  expect([stdout, stderr]).to.eql(['111\n', '']);
  expect(onTrampoline(plain)).to.eql([]);
  expect(onTrampoline(other)).to.eql(other.probes.map(({ location }) => location));
  const counts = ({ probes: all }) => all.map(({ records, missed }) => [records, missed]);
  expect(counts(other)).to.eql([1, 1, 1, 4, 2, 1, 3, 2].map((records) => [records, 0]));
  expect(counts(other)).to.eql(counts(plain));
  expect(other.byProbe).to.eql(plain.byProbe);
}

module.exports = { expectSameReturns, onTrampoline };
