const { expect } = require('chai');
const { inGuest, multilib, needing, root } = require('../support/needs');
const { useSandbox } = require('../support/sandbox');
const { backtraceOf, outline, plugin, probed, stacks } = require('./support');

const START = 'main … _start';

/** For each way to run the program, its functions and, if they are cut short, why. */
const CASES = {
  sorted: [`leaf last compare … sorted ${START}`],
  raising: [`leaf on_signal … raising ${START}`],
  faulting: [`leaf on_signal … illegal faulting ${START}`],
  threaded: ['leaf in_thread …'],
  forked: [`leaf last forked ${START}`],
  'loaded ./plugin': [`leaf call_back loaded ${START}`],
  'roomy 60000': [`leaf roomy ${START}`],
  'roomy 70000': ['leaf roomy', /beyond the 64 KiB/],
  'other-stack': ['leaf on_signal … illegal', /on another stack/],
  generated: ['leaf ??', /code that no file holds/],
  smashing: ['leaf last smashing', /stack may be damaged/],
};

needing(root, multilib).describe('log backtrace', function () {
  this.timeout(180_000);
  const sandbox = useSandbox();

  for (const bits of [64, 32]) {
    const [program, library] = [stacks([`-m${bits}`]), plugin([`-m${bits}`])];
    // Only the kernel engine depends on the kernel's structures, and the guest is slow.
    for (const engine of inGuest ? ['kernel'] : ['kernel', 'process']) {
      it(`unwinds ${bits}-bit programs that exit at once, or says why not: ${engine} engine`, () => {
        sandbox.copy(program);
        sandbox.copy(library);
        const probes = [
          ['leaf', 'log backtrace'],
          ['watched:watched+3', 'watchpoint = w', 'log backtrace'],
        ];
        const backtraces = probed(sandbox, engine, Object.keys(CASES), { probes }).map(backtraceOf);
        expect(backtraces).to.have.length(Object.keys(CASES).length * probes.length);
        backtraces.forEach((backtrace, index) => {
          const [way, [functions, cut = /^$/]] = Object.entries(CASES)[Math.floor(index / probes.length)];
          expect(outline(sandbox, backtrace), way).to.equal(functions);
          expect(backtrace.cut ?? '', way).to.match(cut);
        });
      });
    }
  }
});
