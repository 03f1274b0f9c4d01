const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { withoutSlowPath } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { messagesOf } = require('./compiling');

describe('the options that change the language', () => {
  const program = compile('lang/stap/fixtures/nodes.c', ['-g']);
  const sandbox = useSandbox();
  const run = (script, ...options) => {
    sandbox.copy(program);
    const { status, stdout, stderr } = sandbox.stap([...options, '-c', './nodes', '-e', script]);
    return { status, stdout, stderr: withoutSlowPath(stderr) };
  };

  function skipsBadVariables(engine) {
    const script = `probe marked = process.function("visit") { name = $name }
      probe marked {
        printf("%d [%s] [%s] %d %d\\n", $absent, $absent, name, @defined($absent), @choose_defined($absent, 5))
        printf("%d %d [%s]\\n", 10 + $node->next->next->id, $node->next->id, @string($node->next->next->tag))
        try { println($node->sizes[1 / $node->next->next]) } catch { println("own error") }
      }`;
    const { status, stdout, stderr } = run(script, '--skip-badvars', '--engine', engine);
    expect([status, stdout], stderr).to.eql([0, '0 [] [] 0 5\n10 2 []\nown error\n']);
    expect(stderr.match(/warning: a bad variable is taken as 0 or ""/g)).to.have.length(3);
  }

  it('--skip-badvars gives 0 or "" for what is absent or unreadable', () => skipsBadVariables('process'));
  needing(root).it('and does so on the kernel engine', () => skipsBadVariables('kernel'));

  it('--skip-badvars leaves a wrong @cast an error', () => {
    const script = `probe begin { println(@cast(0, "node", "${program}")->absent) }`;
    expect(messagesOf(script, { skipsBadVariables: true })[0]).to.match(/error: .* has no member "absent"/);
  });

  it('--suppress-handler-errors ends only the handler, and counts the errors', () => {
    const script = `probe begin { error("early") }
      probe process.function("visit") { println("before"); println($node->next->next->id); println("after") }
      probe process.function("visit").return { println(@entry($node->next->next->id)) }
      probe process.function("visit").return { println("returned") }`;
    expect(run(script, '--suppress-handler-errors')).to.eql({
      status: 0,
      stdout: 'before\nreturned\n',
      stderr: 'WARNING: 3 run-time errors were suppressed\n',
    });
  });

  it('--suppress-handler-errors says nothing if there are none', () =>
    expect(run('probe begin { print(1) }', '--suppress-handler-errors')).to.eql({
      status: 0,
      stdout: '1',
      stderr: '',
    }));

  it('--compatible follows the older release', () => {
    const script = (name) => `global seen probe process.function("visit").return {
      ${name} = %( systemtap_v >= "4.8" %? "new" %: "old" %)
      printf("%s %d %p %%p\\n", ${name}, @var("visits"), 16); seen <<< 17 }`;
    expect(run(script('age')).stdout).to.equal('new 1 0x10 %p\nseen @count=1 @min=17 @max=17 @sum=17 @avg=17\n');
    expect(run(script('private'), '--compatible', '1.2').stdout).to.equal(
      'old 0 0x0000000000000010 %p\nseen @count=0x1 @min=0x11 @max=0x11 @sum=0x11 @avg=0x11\n',
    );
  });

  needing(root).it("--compatible before 4.3 casts to the kernel's type first", () => {
    const script = `probe process("${program}").function("visit") { println(&@cast(0, "list_head")->prev) }`;
    expect(messagesOf(script)[0]).to.match(/has no member "prev"/);
    expect(messagesOf(script, { compatible: '4.2' })).to.eql([]);
  });
});
