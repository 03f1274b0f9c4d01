const path = require('node:path');
const { expect } = require('chai');
const { STAP } = require('../stap/run-script');
const { compile } = require('../support/fixtures');
const { useSandbox } = require('../support/sandbox');
const { VALUES } = require('./values');

const ROOT = path.join(__dirname, '../..');

describe('the functions of the tapset library', () => {
  const sandbox = useSandbox();
  const shop = compile('../samples/programs/shop.c', ['-O1', '-g']);
  const stap = (...args) => sandbox.run(process.execPath, [STAP, ...args]);
  const begin = (...statements) => stap('-e', `probe begin { ${statements.join(';\n')}; exit() }`);

  function printed({ status, stdout, stderr }) {
    expect({ status, stderr }).to.eql({ status: 0, stderr: '' });
    return stdout.split('\n').slice(0, -1);
  }

  it('give the documented values', () => {
    const cases = Object.values(VALUES).flat();
    const lines = printed(begin(...cases.map(([calls]) => `printdln(" ", "=", ${calls})`)));
    expect(lines.map((line, index) => `${cases[index][0]} ${line}`)).to.eql(cases.map((each) => each.join(' = ')));
  });

  it('tell the time of day, and the zone', () => {
    sandbox.env.TZ = 'EET-2';
    const before = Date.now();
    const [now, date] = printed(begin('println(gettimeofday_ms())', 'println(tz_ctime(0))'));
    expect(Number(now)).to.be.within(before - 1, Date.now());
    expect(date).to.equal('Thu Jan  1 02:00:00 1970 EET');
  });

  it('raise errors that can be caught', () => {
    const calls = ['assert(0, "no")', 'print(stringat("a", 1))', 'print(ctime(1 << 31))', 'print(randint(-1))'];
    const lines = printed(begin(...calls.map((call) => `try { ${call} } catch (message) { println(message) }`)));
    expect(lines).to.eql(['no', 'Position out of bounds', 'time too large', 'range out of bounds']);
  });

  it('keep the statistics of a queue', () => {
    const serve = ['qsq_start("q")', 'qs_wait("q")', 'qs_run("q")', 'qs_done("q")', 'qs_done("q")', 'qs_wait("q")'];
    const [line] = printed(
      begin(...serve, 'for (t = local_clock_us(); local_clock_us() < t + 2;) {}', 'qsq_print("q")'),
    );
    expect(line).to.match(/^q: [1-9]\d*\.\d{3} ops\/s, [01]\.\d{3} qlen, \d+ await, \d+ svctm, \d+% wait, \d+% util$/);
  });

  it('leave alone what only looks like a placeholder, in a script that uses no symbols', () => {
    expect(printed(begin('printf("%s\\n", "<sym" . "name 0x1>")'))).to.eql(['<symname 0x1>']);
  });

  it('serve the sample call-times.stp', () => {
    sandbox.copy(shop);
    const lines = printed(stap('-c', './shop', path.join(ROOT, 'samples/call-times.stp'), 'price_of'));
    expect(lines).to.include.members(['8 calls of price_of', '  1 returned 0', '  2 returned 6']);
  });

  it('print the stack of a program', () => {
    sandbox.copy(shop);
    const script = 'global done probe process.function("take") { if (!done++) print_ubacktrace() }';
    const frames = printed(stap('-c', './shop', '-o', 'out', '-e', script)) && sandbox.read('out').split('\n');
    expect(frames[0]).to.match(/^ 0x\w+ : take\+0x\w+ \[.*\/shop\]$/);
    expect(frames[1]).to.match(/ : main\+0x/);
  });
});
