const { expect } = require('chai');
const fc = require('fast-check');
const { useSandbox } = require('../../helpers/sandbox');

const atom = fc.constantFrom('a', 'b', '.', '[ab]', '[^a]', '(a|bc)', '(ab)', '(a|ab)', '(b*)');
const piece = fc.tuple(atom, fc.constantFrom('', '', '*', '+', '?', '{2}', '{1,2}')).map((parts) => parts.join(''));
const pattern = fc
  .tuple(fc.constantFrom('', '^'), fc.array(piece, { maxLength: 3 }), fc.constantFrom('', '$', '|c'))
  .map((parts) => parts.flat().join(''));
const text = fc.string({ unit: fc.constantFrom('a', 'b', 'c'), maxLength: 6 });

/** JavaScript takes the first match and POSIX the longest, so this asks for each length in turn. */
function posixMatch(source, subject) {
  for (let start = 0; start <= subject.length; start++) {
    for (let rest = 0; rest <= subject.length - start; rest++) {
      const ending = Object.assign(new RegExp(`(?:${source})(?=.{${rest}}$)`, 'y'), { lastIndex: start });
      const found = ending.exec(subject);
      if (found) return found;
    }
  }
  return undefined;
}

describe('a regular expression in a script', () => {
  const sandbox = useSandbox();
  const cases = fc.sample(fc.tuple(pattern, text), { seed: 6, numRuns: 300 });

  function check(shown, expected) {
    const probes = cases.map(
      ([source, subject]) => `probe begin { println("${subject}" =~ "${source}" ? ${shown} : "no") }`,
    );
    const { stdout, stderr } = sandbox.stap(['-'], { input: `${probes.join('\n')} probe oneshot {}` });
    const lines = stdout.split('\n');
    expect(
      cases.map((each, index) => `${each} ${lines[index]}`),
      stderr,
    ).to.eql(cases.map((each) => `${each} ${posixMatch(...each) ? expected(posixMatch(...each)) : 'no'}`));
  }

  it("matches where JavaScript's does", () => check('"yes"', () => 'yes'));

  it('finds the leftmost match, and of those the longest', () =>
    check('sprint(matched(0), " ", ngroups())', (found) => `${found[0]} ${found.length}`));
});
