// On the kernel engine, a handler that holds the lock reads a page that is not resident.
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { until } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

const SCRIPT = `global n, kept
  probe process("./unread").function("see") { n++; kept[n] = $text; print(n); printf(" %s\\n", user_string(kept[n])) }`;

needing(root).describe('a page that is not resident', () => {
  const sandbox = useSandbox();
  const unread = compile('run/script/fixtures/unread.c', ['-O1', '-g']);
  beforeEach(() => {
    sandbox.copy(unread);
    sandbox.write('text', 'cold');
  });

  it('is read after a global, and nothing is done twice', () => {
    expect(sandbox.stap(['--engine=kernel', '-e', SCRIPT, '-c', './unread']).stdout).to.equal('1 cold\n2 cold\n');
  });

  it('is read by an inserted script', async () => {
    sandbox.write('a.stp', SCRIPT);
    sandbox.ok('--insert', 'a.stp', '--engine', 'kernel', '--log-to', 'log');
    sandbox.run('./unread');
    await until(() => /2 cold/.test(sandbox.read('log')));
    expect(sandbox.read('log').match(/\d cold/g)).to.eql(['1 cold', '2 cold']);
  });
});
