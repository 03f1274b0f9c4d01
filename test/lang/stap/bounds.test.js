const { expect } = require('chai');
const fc = require('fast-check');
const fs = require('node:fs');
const path = require('node:path');
const { UserError } = require('../../../dist/support/base/errors');
const { checkBoundProgram } = require('../../../dist/model/program/check');
const { linkHost } = require('../../../dist/link/resolve/host');
const { bindScript, withProviders } = require('../../../dist/lang/stap/build');
const { compileScript } = require('../../../dist/lang/stap/compile');
const { useSandbox } = require('../../helpers/sandbox');
const { SCRIPTS } = require('./language');
const { TOO_LARGE } = require('./oversized');
const { STAP } = require('./run-script');

const CPU_SECONDS = 20;
const HEAP_MEGABYTES = 400;

describe('a script past a limit', () => {
  const sandbox = useSandbox();

  for (const [what, [make, message]] of Object.entries(TOO_LARGE)) {
    it(`is refused for its ${what}, within ${CPU_SECONDS} s of processor time and ${HEAP_MEGABYTES} MB`, () => {
      const command = [process.execPath, `--max-old-space-size=${HEAP_MEGABYTES}`, STAP, '-p4', 'a.stp'];
      sandbox.write('a.stp', make());
      const { status, stderr } = sandbox.run('sh', ['-c', `ulimit -t ${CPU_SECONDS}; exec "$@"`, 'sh', ...command]);
      expect([status, message.test(stderr)], stderr.slice(0, 500)).to.eql([1, true]);
    });
  }

  it('is refused when it has no end', () => {
    const zeros = fs.openSync('/dev/zero', 'r');
    expect(sandbox.stap(['-'], { stdio: [zeros] }).stderr).to.match(/larger than 8 MiB/);
    fs.closeSync(zeros);
  });

  it('runs if it is just within the nesting limit', () => {
    const calls = Array.from({ length: 30 }, (_, n) => `function f${n}() { return f${n + 1}() }`).join(' ');
    const choices = Array.from({ length: 390 }, (_, n) => `if (n == ${n + 1}) print(${n}) else`).join(' ');
    const script = `${calls} function f30() { return 7 } probe oneshot { n = 0; ${choices} println(f0()) }`;
    expect(sandbox.stap(['-e', script])).to.include({ stdout: '7\n', stderr: '' });
  });
});

describe('a damaged script', () => {
  const sample = fs.readFileSync(path.join(__dirname, '../../../samples/call-times.stp'), 'utf8');
  const texts = [...Object.values(SCRIPTS).map(([text]) => text), sample.replace(/process.*return/, 'begin')];
  const tokensOf = (text) => text.match(/"(?:\\.|[^"\\])*"|[$@]?\w+|%[(?:)]|[-+<>=!~&|]+|\S/g);
  const scripts = texts.filter((text) => text.length < 1000).map(tokensOf);
  const odd = '$ $$ $$vars @ @cast @var @entry @hist_log @hist_linear -> * 0 -1 99999999999999999999 "%" "%*s" " \\ %{';
  const token = fc.constantFrom(...new Set([...scripts.flat(), ...odd.split(' ')]));
  const edit = fc.record({ at: fc.nat(), removed: fc.nat(2), added: fc.array(token, { maxLength: 2 }) });
  const damaged = fc
    .tuple(fc.constantFrom(...scripts), fc.array(edit, { minLength: 1, maxLength: 2 }))
    .map(([tokens, edits]) =>
      edits
        .reduce((all, { at, removed, added }) => all.toSpliced(at % all.length, removed, ...added), tokens)
        .join(' '),
    );

  it('is refused as a mistake, or compiles to what the loader accepts', async () => {
    let accepted = 0;
    const property = fc.asyncProperty(damaged, async (text) => {
      const settings = { libraryFolders: [], guruMode: true, defines: new Map(), globals: new Map() };
      let compiled;
      try {
        compiled = compileScript(withProviders({ ...settings, text, file: 'a.stp', arguments: ['1', 'b'] }));
      } catch (error) {
        if (error instanceof UserError) return;
        throw error;
      }
      const { script } = await bindScript('a.stp', compiled);
      checkBoundProgram(script);
      linkHost(script);
      accepted++;
    });
    await fc.assert(property, {
      seed: Number(process.env.FUZZ_SEED ?? 6),
      numRuns: Number(process.env.FUZZ_RUNS ?? 600),
    });
    expect(accepted).to.be.above(30);
  });
});
