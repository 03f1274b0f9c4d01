// Types into the real shells, on a terminal, and reads what Tab has made of the line.
const { expect } = require('chai');
const path = require('node:path');
const { OPTIONS, parseCommandLine } = require('../../../dist/cli/options');
const { describeCommands } = require('../../../scripts/completions/commands');
const { needing, program } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');

const COMPLETIONS = path.join(__dirname, '../../../dist/completions');

// Ctrl-T prints the line and clears it.
const SHELLS = {
  bash: {
    start: 'bash --noprofile --rcfile .rc -i',
    rc: `for file in '${COMPLETIONS}'/bash/*; do . "$file"; done
      bind -x '"\\C-t": printf "\\nline=%s;\\n" "$READLINE_LINE"; READLINE_LINE='`,
  },
  zsh: {
    start: 'ZDOTDIR=. zsh -d -i',
    rc: `fpath=('${COMPLETIONS}/zsh' $fpath); autoload -U compinit; compinit -u -D
      show() { printf '\\nline=%s;\\n' "$BUFFER"; BUFFER= }; zle -N show; bindkey -e '^T' show`,
  },
};

const TYPED = {
  'dprobes --ins': 'dprobes --insert',
  'dprobes --insert cal': 'dprobes --insert calls.rpn',
  'dprobes --insert=cal': 'dprobes --insert=calls.rpn',
  'dprobes -i calls.rpn --log-target EV': 'dprobes -i calls.rpn --log-target EVL',
  'dprobes -i calls.rpn --engine pro': 'dprobes -i calls.rpn --engine process',
  'dprobes -b calls.rpn --root c': 'dprobes -b calls.rpn --root cage/',
  'dprobes --query --ext': 'dprobes --query --extended',
  'dprobes --query --dry': 'dprobes --query --dry',
  'dprobes --query --se': 'dprobes --query --set',
  'dprobes -i calls.rpn -- sha512s': 'dprobes -i calls.rpn -- sha512sum',
  'dprobes -i calls.rpn -- cat cal': 'dprobes -i calls.rpn -- cat calls.rpn',
  'dprobes late': 'dprobes latency',
  'dprobes latency serve --slow': 'dprobes latency serve --slower-than',
  'dprobes count serve --slow': 'dprobes count serve --slow',
  'dprobes count serve --ins': 'dprobes count serve --ins',
  'dprobes count serve --by st': 'dprobes count serve --by stack',
  'dprobes count serve -- sha512s': 'dprobes count serve -- sha512sum',
  'dprobes profile --format=pp': 'dprobes profile --format=pprof',
  'dprobes profile -o cal': 'dprobes profile -o calls.rpn',
  'dprobes inject set --err': 'dprobes inject set --errno',
  'dprobes report cal': 'dprobes report calls.rpn',
  'dprobes report calls.rpn --format fo': 'dprobes report calls.rpn --format folded',
  'dprobes --query late': 'dprobes --query late',
  'dprobes-stap cal': 'dprobes-stap calls.rpn',
  'dprobes-stap --engine ker': 'dprobes-stap --engine kernel',
  'dprobes-stap -I c': 'dprobes-stap -I cage/',
};

describe('completion', () => {
  const sandbox = useSandbox();

  for (const [shell, { start, rc }] of Object.entries(SHELLS)) {
    needing(program(shell), program('script', 'bsdutils')).it(
      `in ${shell} knows tools, modes, options and values`,
      async () => {
        for (const name of ['.rc', '.zshrc']) sandbox.write(name, `${rc}\nPS1=$'ready\\n'\n`);
        for (const name of ['calls.rpn', 'cage/empty']) sandbox.write(name, '');
        const env = { PATH: process.env.PATH, HOME: sandbox.dir, TERM: 'vt100', SHELL: '/bin/sh' };
        const terminal = sandbox.start('script', ['-qc', start, '/dev/null'], { env });
        await terminal.line(/ready/);
        const completed = {};
        for (const typed of Object.keys(TYPED)) {
          terminal.child.stdin.write(`${typed}\t\x14`);
          completed[typed] = /^line=(.*?)[ =]?;/.exec(await terminal.line(/^line=/))[1];
        }
        terminal.send('exit 0');
        await terminal.ended;
        expect(completed).to.eql(TYPED);
      },
    );
  }

  it('offers every option, and only values that the command takes', async () => {
    const [{ options }] = await describeCommands();
    expect(options.map(({ names }) => names[0])).to.have.members(Object.keys(OPTIONS));
    for (const { names, words = [] } of options) {
      for (const word of words) parseCommandLine(['--insert', 'a.rpn', names[0], word, '--', 'true']);
    }
  });
});
