const { expect } = require('chai');
const { useSandbox } = require('../../helpers/sandbox');
const { listVariables, messagesOf } = require('./compiling');

describe('a variable that an alias lacks', () => {
  const ALIASES = `function absent() { return $gone }
    probe inner = begin {
      size = @_lacking("kernels keep no size"); here = 1; flags = $flags; text = "flags "; text .= sprint($flags)
      if ($mode) chosen = 1 else chosen = 2
      called = absent(); partly = 0; if (here) partly = $part }
    probe outer = inner { size = 4 }`;
  const messages = (body, point = 'inner') => messagesOf(`${ALIASES}\nprobe ${point} { ${body} }`);
  const lacks = (name, cause) => [`7: error: inner lacks the variable "${name}": ${cause}`];
  const NO_SIZE = lacks('size', 'kernels keep no size');

  it('is an error where the script reads it, with the alias and the cause', () => {
    for (const body of ['print(size)', 'size++; print(size)', 'n = size; print(n)', 'if (pid()) size = 1; print(size)'])
      expect(messages(body), body).to.eql(NO_SIZE);
  });

  it('is also one that needs a $variable which is not there', () => {
    const causes = { flags: 'flags', text: 'flags', chosen: 'mode', called: 'gone', partly: 'part' };
    for (const [name, cause] of Object.entries(causes))
      expect(messages(`print(${name})`)).to.eql(lacks(name, `begin has no variable $${cause}`));
  });

  it("is named when the script's own alias reads it", () => {
    const [message] = messagesOf(`${ALIASES}\nprobe own = inner { print(size) } probe own {}`);
    expect(message).to.equal('7: error: own lacks the variable "size": kernels keep no size');
  });

  it('troubles no script that leaves it alone or sets it first', () => {
    for (const body of [
      'print(here); unused = size',
      'size = "text"; print(size)',
      'if (pid()) size = 1 else size = 2; print(size)',
      'if (pid()) size = 1 else next; print(size)',
      'try { error("x") } catch (size) { print(size) }',
    ])
      expect(messages(body), body).to.eql([]);
    expect(messages('print(size)', 'outer')).to.eql([]);
  });

  it('is not listed', () => {
    expect(listVariables('inner, outer', ALIASES)).to.eql(['inner here:long', 'outer here:long size:long']);
  });

  describe('at run time', () => {
    const sandbox = useSandbox();
    it('is not defined', () => {
      const body =
        'println(@defined(size), @defined(here), @choose_defined(flags, 7)); size = 3; println(size); exit()';
      expect(sandbox.stap(['-W', '-e', `${ALIASES} probe inner { ${body} }`]).stdout).to.equal('017\n3\n');
    });
  });
});

describe('an optional probe that matches nothing', () => {
  const LIVE = 'timer.profile';

  it('is warned of if the script has nothing left to watch', () => {
    expect(messagesOf('probe timer.s(1) { print(1) }\nprobe process("/absent").function("f")?, nope! {}')).to.eql([
      '2: warning: no optional probe matches anything here, so the script has nothing to watch; ' +
        'process("/absent").function("f"): there is no file /absent',
    ]);
  });

  it('is warned of if it was the only one in a program', () => {
    expect(messagesOf(`probe ${LIVE} {} probe process("/absent").function("f")? {}`)[0]).to.match(
      /^1: warning: no optional probe of a program matches anything here/,
    );
  });

  it('is warned of if it alone sets a global that the rest reads', () => {
    const script = `global hits, misses function miss() { misses[1]++ }
      probe ${LIVE} { hits++ } probe end { println(hits, misses[1]); misses[1] = 0 }
      probe nope.*? { hits++; miss() }
      probe neither? { miss() }`;
    expect(messagesOf(script)).to.eql([
      '3: warning: this optional probe matches nothing here, and no other sets "misses"; ' +
        'nothing matches the probe point nope.*',
    ]);
  });

  it('is passed over in silence if it is one of several alternatives', () => {
    const rest = 'global n probe end { println(n) }';
    expect(messagesOf(`${rest} probe nope? { n++; println("old") } probe ${LIVE}? { n++ }`)).to.eql([]);
    expect(messagesOf(`${rest} probe nope!, ${LIVE} { n++ }`)).to.eql([]);
  });

  it('is named as the cause of an empty script or alias', () => {
    expect(messagesOf('probe nope? {}')[0]).to.match(
      /no probe that can run; every optional probe is dropped: .* nope$/,
    );
    expect(messagesOf('probe both = one?, two? {} probe both {}')[0]).to.match(/point both: nothing matches .* one;/);
  });
});
