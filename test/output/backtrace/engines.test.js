const { expect } = require('chai');
const { multilib, needing, root } = require('../../helpers/needs');
const { rpn } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { backtraceOf, decoded, outline, plugin, probed, stacks } = require('./support');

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
  'roomy 70000': ['leaf roomy', /beyond the part of the stack/],
  'other-stack': [`leaf on_signal … illegal faulting ${START}`],
  overflowing: [/^leaf on_signal …( deep){200,}$/, /raise logmax/],
  generated: ['leaf ??', /code that no file holds/],
  smashing: ['leaf last smashing', /stack may be damaged/],
};

needing(root, multilib).describe('log backtrace', function () {
  this.timeout(180_000);
  const sandbox = useSandbox();

  for (const bits of [64, 32]) {
    const [program, library] = [stacks([`-m${bits}`]), plugin([`-m${bits}`])];
    for (const engine of ['kernel', 'process']) {
      it(`unwinds ${bits}-bit programs that exit at once, or says why not: ${engine} engine`, () => {
        sandbox.copy(program);
        sandbox.copy(library);
        const backtraces = probed(sandbox, engine, Object.keys(CASES), { header: { logmax: 2000 } }).map(backtraceOf);
        expect(backtraces).to.have.length(Object.keys(CASES).length);
        Object.entries(CASES).forEach(([way, [functions, cut = /^$/]], index) => {
          const pattern = typeof functions === 'string' ? RegExp(`^${functions.replaceAll('?', '\\?')}$`) : functions;
          expect(outline(sandbox, backtraces[index]), way).to.match(pattern);
          expect(backtraces[index].cut ?? '', way).to.match(cut);
        });
      });

      it(`unwinds a ${bits}-bit program from a watchpoint and a return: ${engine} engine`, async () => {
        const target = sandbox.start(sandbox.copy(program), ['waiting']);
        await target.line(/ready/);
        const probes = [
          ['watched:watched+3', 'watchpoint = w', 'log backtrace'],
          ['leaf%return', 'log backtrace'],
        ];
        sandbox.write('probes.rpn', rpn({ name: './stacks' }, ...probes));
        const options = ['--engine', engine, '--pid', target.pid, '--log-to', 'log', '--json'];
        const run = sandbox.startDprobes('--insert', 'probes.rpn', ...options);
        await run.line(/probing process/, 'stderr');
        target.send();
        expect(await run.ended).to.equal(0);
        const outlines = decoded(sandbox).map((record) => outline(sandbox, backtraceOf(record)));
        expect(outlines).to.deep.equal(Array(2).fill(`leaf last compare … sorted waiting ${START}`));
      });
    }
  }
});
