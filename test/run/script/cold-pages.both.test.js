// On the kernel engine, a handler that holds the lock reads a page that is not resident.
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, onHostNeeding, root } = require('../../helpers/needs');
const { rpn, words, until } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

const SCRIPT = `global n, kept
  probe process("./unread").function("see") { n++; kept[n] = $text; print(n); printf(" %s\\n", user_string(kept[n])) }`;

needing(root).describe('a page that is not resident', () => {
  const sandbox = useSandbox();
  const unread = compile('run/script/fixtures/unread.c', ['-O1', '-g']);
  const cold = compile('run/script/fixtures/cold.c', ['-O1', '-pthread']);
  beforeEach(() => {
    sandbox.copy(unread);
    sandbox.write('text', 'cold');
  });

  onHostNeeding().it('is read after a global, and nothing is done twice', () => {
    expect(sandbox.stap(['--engine=kernel', '-e', SCRIPT, '-c', './unread']).stdout).to.equal('1 cold\n2 cold\n');
  });

  onHostNeeding().it('is read by an inserted script', async () => {
    sandbox.write('a.stp', SCRIPT);
    sandbox.ok('--insert', 'a.stp', '--engine', 'kernel', '--log-to', 'log');
    sandbox.run('./unread');
    await until(() => /2 cold/.test(sandbox.read('log')));
    expect(sandbox.read('log').match(/\d cold/g)).to.eql(['1 cold', '2 cold']);
  });

  it('is waited for with the lock, while other hits on that CPU wait their turn', () => {
    sandbox.copy(cold);
    const header = { name: './cold', lockwait: 2000, declare: 'turn' };
    const handler = ['push 1', 'bump turn', 'ros 1', 'get turn', 'push arg, 1', 'push mem, u8', 'get turn', 'log 3'];
    sandbox.write('a.rpn', rpn(header, ['see', ...handler]));
    sandbox.ok('--insert', 'a.rpn', '--engine', 'kernel', '--log-to', 'log', '--json', '--', './cold', '3', '5');
    const expected = Array.from({ length: 15 }, (_, index) => [index + 1, 'p'.charCodeAt(0), index + 1]);
    expect(sandbox.records('log').slice(0, -1).map(words)).to.eql(expected);
  });
});
