// `streq`, `strmatch` and `push elapsed`, as the linker writes them, in the C++ interpreter.
const { expect } = require('chai');
const fc = require('fast-check');
const { quotedBytes } = require('../../../dist/lang/rpn/quoted');
const { globMatcher } = require('../../../dist/support/base/glob');
const { elapsedValue } = require('../../../dist/link/resolve/fetch');
const { CodeLinker } = require('../../../dist/link/resolve/link-code');
const { plannedPlace } = require('../../../dist/link/resolve/planned-place');
const { useAssembler } = require('../../helpers/assembling');
const { nativeVm } = require('../../helpers/native-vm');

const PAGE = 0x10000000n;
const END = PAGE + 4096n;

for (const wordBits of [64, 32]) {
  describe(`what the linker lowers, with ${wordBits}-bit words`, () => {
    const run = nativeVm();
    const { program: assembled } = useAssembler();

    function planOf(handler, values = []) {
      const program = assembled(`name = app\noffset = f\n${handler}`, { wordBits });
      const linker = new CodeLinker(program, [], wordBits);
      const starts =
        values.length > 0
          ? { entry: linker.entry(0, values), return: linker.handler(0, values) }
          : { hit: linker.handler(0, []) };
      return {
        module: { type: 'user', name: 'app', wordBits },
        ...linker.linked,
        places: [plannedPlace(program, { probe: 0, name: 'f', address: 0n }, false)],
        sites: Object.entries(starts).map(([role, start]) => ({
          place: 0,
          role,
          start,
          trigger: { kind: 'breakpoint' },
        })),
      };
    }

    const wordsOf = ({ records: [{ data }] }) =>
      [
        ...(wordBits === 64
          ? new BigUint64Array(new Uint8Array(data).buffer)
          : new Uint32Array(new Uint8Array(data).buffer)),
      ].map(Number);

    /** Each case is an instruction, its text, the bytes that end the only page, and the address if not theirs. */
    function answers(cases) {
      const results = run(
        cases.map(([instruction, pattern, ending, address = END - BigInt(ending.length)]) => ({
          plan: planOf(`push 77\npush ${address}\n${instruction} ${quotedBytes(pattern)}\nlog 2`),
          memory: [{ address: PAGE, bytes: Buffer.from(ending.padStart(4096, '\0'), 'latin1') }],
          hits: [{}],
        })),
      );
      return results.map((result) => {
        const [answer, beneath] = wordsOf(result);
        expect(beneath).to.equal(77);
        return answer;
      });
    }

    it('compares and matches as the glob library does, never reading past the page', () => {
      const text = fc.string({ unit: fc.constantFrom('a', 'a', 'b', '*', '\xe9'), maxLength: 11 });
      const glob = fc.string({
        unit: fc.constantFrom('a', 'b', '*', '*', '?', '[ab]', '[!a]', '[a-\xff]', '\\*', '[', 'aa'),
        maxLength: 5,
      });
      const pair = fc.oneof(
        fc.tuple(glob, text),
        text.map((each) => [each, each]),
        text.map((each) => [each, `${each}a`]),
      );
      const cases = fc.sample(fc.tuple(pair, fc.constantFrom('', 'aab')), { seed: wordBits, numRuns: 400 });
      const asked = cases.flatMap(([[pattern, string], after]) =>
        ['streq', 'strmatch'].map((instruction) => [instruction, pattern, `${string}\0${after}`]),
      );
      const expected = cases.flatMap(([[pattern, string]]) =>
        [pattern === string, globMatcher(pattern)(string)].map(Number),
      );
      answers(asked).forEach((answer, index) => expect(answer, JSON.stringify(asked[index])).to.equal(expected[index]));
      expect(expected.filter(Boolean).length).to.be.within(200, 600);
    });

    it('gives 0 for a string that cannot be read', () => {
      const cases = [
        ['streq', 'admin', '', 0n],
        ['streq', '', '', 0n],
        ['strmatch', '*', '', 0n],
        ['streq', 'admin', '', -2n],
        ['streq', 'admin', 'admin'],
        ['strmatch', '*n', 'admin'],
        ['strmatch', 'a*x*', 'admin'],
        ['streq', 'a', '', PAGE - 1n],
      ];
      expect(answers(cases)).to.deep.equal(cases.map(() => 0));
    });

    it('needs no data area, and keeps labels after the expansion right', () => {
      const plan = planOf('push 0\nstrmatch "*a"\njz no\nabort\nno: push 5\nlog 1');
      expect(plan).not.to.have.property('data');
      expect(wordsOf(run([{ plan, hits: [{}] }])[0])).to.deep.equal([5]);
    });

    it('takes the time since the entry, up to the largest positive word', () => {
      const { atEntry, fetch } = elapsedValue('f', true, wordBits);
      const pushed = (time) =>
        (wordBits === 64 ? [time] : [time >> 32n, time & 0xffffffffn]).map((operand) => ({ op: 'Push', operand }));
      const spans = [0n, 1n, 0x7fffffffn, 0x80000000n, 0xffffffffn, 1n << 32n, (1n << 32n) + 5n, 1n << 50n];
      const pairs = [0n, 0xfffffff0n, 0x123440000000n, 0x7fffffffffffn].flatMap((start) =>
        spans.map((span) => [start, span]),
      );
      expect(atEntry.map(({ op }) => op)).to.deep.equal(['PushTime']);
      const results = run(
        pairs.map(([start, span]) => ({
          plan: planOf('push 77\npush elapsed\nlog 2', [
            { op: 'PushElapsed', operand: 0, atEntry: pushed(start), fetch },
          ]),
          time: start + span,
          hits: [{ site: 0 }, { site: 1 }],
        })),
      );
      const most = 2 ** (wordBits - 1) - 1;
      expect(results.map(wordsOf)).to.deep.equal(pairs.map(([, span]) => [Math.min(Number(span), most), 77]));
    });
  });
}
