const { expect } = require('chai');
const { useSandbox } = require('../../helpers/sandbox');
const { MISTAKES, SCRIPTS } = require('./language');
const { STAP } = require('./run-script');

describe('the script language', () => {
  const sandbox = useSandbox();
  const run = (script, ...options) => sandbox.run(process.execPath, [STAP, sandbox.write('a.stp', script), ...options]);

  for (const [name, [script, output, ...options]] of Object.entries(SCRIPTS)) {
    it(name, () => {
      const { stdout, stderr, status } = run(`${script}\nprobe begin(9) { exit() }`, ...options);
      expect(stdout, stderr).to.equal(`${output}\n`);
      expect(status).to.equal(0);
    });
  }

  for (const [script, [message, underlined]] of Object.entries(MISTAKES)) {
    it(`underlines the mistake in ${script.slice(0, 50)}`, () => {
      const { stderr, status } = run(script);
      const [heading, line, caret] = stderr.split('\n');
      expect(stderr).to.match(message);
      expect(heading).to.match(/a\.stp:1:\d+: error: /);
      expect(line.slice(caret.indexOf('^')).slice(0, underlined.length)).to.equal(underlined);
      expect(status).to.equal(1);
    });
  }

  it('ends a loop at MAXACTION, and recursion at the limit', () => {
    expect(run('probe begin { while (1) {} }').stderr).to.match(/ERROR: MAXACTION exceeded.*a\.stp:1:15/);
    expect(run('probe begin { for (i = 0; i < 20000; i++) {} exit() }', '-DMAXACTION=2001').status).to.equal(0);
    expect(run('function f() { f() } probe begin { f() }').stderr).to.match(/ERROR: .*in the probe at/);
    expect(run('function f(n) { if (n) { f(n - 1); f(n - 1) } print("") } probe begin { f(30) }').stderr).to.match(
      /ERROR: MAXACTION exceeded in the function/,
    );
  });

  it('warns of a local that is never set', () => {
    expect(run('probe begin { total = 1; println(totl + total); exit() }').stderr).to.match(
      /"totl" is never set[^]*"total"/,
    );
  });

  it('reads a script as people save it, and keeps what its strings hold', () => {
    const printed = '\u00e9\u200d\u00a0\x1b[1m';
    const text = `\ufeff# caf\u00e9\r\nprobe\u00a0begin\u200e \x1b[0;1m{\r\n\tprintln("${printed}")\r\n\texit()\r\n}\r\n\x1a`;
    for (const bytes of [Buffer.from(text), Buffer.from(text, 'utf16le'), Buffer.from(text, 'utf16le').swap16()]) {
      expect(run(bytes).stdout).to.equal(`${printed}\n`);
      expect(sandbox.stap(['-'], { input: bytes }).stdout).to.equal(`${printed}\n`);
    }
  });
});
