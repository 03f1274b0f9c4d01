const { expect } = require('chai');
const { useSandbox } = require('../../helpers/sandbox');
const { runTranscript } = require('../../helpers/transcript');

describe('a transcript', () => {
  const sandbox = useSandbox();

  it('runs in one shell, and may leave text out', () => {
    runTranscript(sandbox, '$ n=4\n$ seq $n; \\\n  echo the end\n1\n…\nthe …\n$ false\n$ echo $?\n1\n');
    runTranscript(sandbox, '$ echo pid=$$ at 0x1f\npid=412 at 0x7ffc\n', { varies: true });
    runTranscript(sandbox, "$ echo '1.5 us 7 |@@'\n900 ns 0 |\n", { varies: true });
  });

  const WRONG = {
    'other output': ['$ echo 1\n2\n', /echo 1/],
    'more output': ['$ seq 2\n1\n', /seq 2/],
    'a command that fails': ['$ false\n$ true\n', /false/],
    'a shell that ends early': ['$ exit 0\n$ true\n', /exit 0/],
    "the host's kernel log": ['# dprobes --insert absent.rpn\n', /kernel's log/],
  };
  for (const [what, [transcript, message]] of Object.entries(WRONG)) {
    it(`fails for ${what}`, () => expect(() => runTranscript(sandbox, transcript)).to.throw(message));
  }
});
