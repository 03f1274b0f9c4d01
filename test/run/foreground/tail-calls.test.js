// Returns through tail calls whose targets are known only at run time, and through thunks.
const fs = require('node:fs');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { multilib, needing, program, root } = require('../../helpers/needs');
const { probesOf, rpn, until } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

const fixture = (name) => `run/foreground/fixtures/${name}`;

/** For each function, the arguments of the calls that return. */
const TURNS = [1, 2, 3, 4];
const ONCE = 'by_register by_table called_back chain chain_end chain_middle plain sometimes to_library to_memcpy to_strlen';
const RETURNS = {
  ...Object.fromEntries(ONCE.split(' ').map((name) => [`t_${name}`, TURNS])),
  t_by_memory: TURNS.flatMap((n) => [n, n]),
  t_recursive: [...Array(21).keys()],
};
/** The calls that are left by longjmp or an exception, after their tail call. */
const LEFT = { t_by_memory: 1, t_by_register: 1, t_by_table: 1 };

const HANDLER = ['format = "%d %d %d"', 'push elapsed', 'push retval', 'push arg, 1', 'log 3'];

function build(flags, compiler = 'cc') {
  const common = ['-O2', '-g', '-fno-builtin', ...flags];
  const library = compile(fixture('tail-library.c'), [...common, '-shared', '-fPIC', '-Wl,-soname,libtail.so'], {
    compiler,
    name: 'libtail.so',
  });
  return { library, app: compile(fixture('tail-calls.c'), [...common, '-xnone', library, '-Wl,-rpath,$ORIGIN'], { compiler }) };
}

describe('the returns of functions with tail calls', () => {
  const sandbox = useSandbox();
  const plain = build([]);

  const install = ({ app, library }) => ({ app: sandbox.copy(app), library: sandbox.copy(library) });
  const named = ({ location }) => location.replace('%return', '');
  const missedBy = (probes) => Object.fromEntries(probes.filter(({ missed }) => missed > 0).map((each) => [named(each), each.missed]));

  /** Each record must have twice its argument for a result, and a time. */
  function argumentsLogged() {
    const found = {};
    for (const record of sandbox.records('log')) {
      const [argument, result, elapsed] = record.text.split(' ').map(Number);
      expect(result, record.place).to.equal(2 * argument);
      expect(elapsed, record.place).to.be.within(1, 60e9);
      (found[record.place.replace('%return', '')] ??= []).push(argument);
    }
    return found;
  }

  function run(file, app, ...options) {
    const ended = sandbox.dprobes('--insert', file, '--log-to', 'log', '--json', '--summary-to', 'summary', ...options, '--', app);
    expect(ended.stdout, ended.stderr).to.equal('right\n');
    return JSON.parse(sandbox.read('summary')).modules.flatMap(({ probes }) => probes);
  }
});
