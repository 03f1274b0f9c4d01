const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { isBpftrace } = require('../../dist/cli/bpftrace');
const { PAGES, ROOT, blocksOf, read } = require('../helpers/markdown');
const { needing, program } = require('../helpers/needs');
const { useSandbox } = require('../helpers/sandbox');

const COUNTING = 'uprobe:./app:serve { @[comm] = count(); }';
const PAGE = path.join(ROOT, 'docs/one-liners.md');

const filesIn = (folder, ending) =>
  fs
    .readdirSync(folder, { recursive: true })
    .filter((name) => ending.test(name))
    .map((name) => path.join(folder, name));

describe('a bpftrace script', () => {
  const sandbox = useSandbox();

  it('is known by its syntax, its first line or its name', () => {
    const shown = [...read(PAGE).matchAll(/^bpftrace -e '([^']*)'/gm)].map(([, script]) => script);
    expect(shown).to.have.length.above(5);
    const others = ['BEGIN{exit()}', 'k:f,kr:g /pid/ {}', '#include <a.h>\n// probe x\nt:a:b\n{\n@[probe]++ }'];
    expect([...shown, ...others].filter((text) => !isBpftrace(text))).to.eql([]);
    expect(isBpftrace('#!/usr/bin/env bpftrace\nself:signal:SIGUSR1 {}')).to.equal(true);
    expect(['a.bt', 'a.stp'].map((file) => isBpftrace('self:signal:SIGUSR1 {}', file))).to.eql([true, false]);
  });

  needing(program('bpftrace')).it("is known in each of bpftrace's own tools, with no name or first line", () => {
    const tools = filesIn('/usr/sbin', /\.bt$/);
    expect(tools).to.have.length.above(20);
    expect(tools.filter((file) => !isBpftrace(read(file).replace(/^#!.*/, '')))).to.eql([]);
  });

  it('is never seen in a probe file or a script of ours, whatever its name', () => {
    const files = ['samples', 'tools', 'test'].flatMap((folder) => filesIn(path.join(ROOT, folder), /\.(rpn|stp)$/));
    const examples = PAGES.flatMap(blocksOf).filter(({ language }) => ['rpn', 'stp'].includes(language));
    const ours = [
      ...[...files.map(read), ...examples.map(({ text }) => text)],
      `#!/usr/bin/bpftrace\n/* ${COUNTING} */ probe begin { print("\\nBEGIN {") }`,
      'probe begin { x = a ?\nk:b; if (x) { exit() } }',
      'probe/**/begin{}',
      'probe{begin,end}{}',
      'name = kernel\noffset = tracepoint:sched:sched_switch\nformat = "{%d}"',
    ];
    expect(ours).to.have.length.above(30);
    expect(ours.filter((text) => isBpftrace(text, 'a.bt'))).to.eql([]);
  });

  const SCRIPT = 'is a bpftrace script';
  const GIVEN = [
    ['dprobes', ['--insert', 'a.bt', '--', 'true'], 125, `a.bt ${SCRIPT}`],
    ['dprobes', ['--build-ppdf', 'a.stp'], 1, `a.stp ${SCRIPT}`],
    ['dprobes', ['--build-ppdf', '-', '-o', 'a.ppdf'], 1, `<stdin> ${SCRIPT}`],
    ['dprobes', ['a.bt'], 2, `a.bt ${SCRIPT}`],
    ['dprobes', ['-e', COUNTING], 2, `that ${SCRIPT}`],
    ['dprobes', ['count', COUNTING, '--', 'true'], 2, `that ${SCRIPT}`],
    ['dprobes', ['latency', 'uprobe:./app:serve', '--', 'true'], 2, '"uprobe:./app:serve" is a bpftrace probe'],
    ['stap', ['a.bt'], 1, `a.bt ${SCRIPT}`],
    ['stap', ['-e', COUNTING], 1, `<input> ${SCRIPT}`],
  ];
  for (const [command, args, status, message] of GIVEN) {
    it(`is named, with the page of one-liners, by ${command} ${args.join(' ')}`, () => {
      const input = `#include <linux/sched.h>\n${COUNTING}\n`;
      for (const name of ['a.bt', 'a.stp']) sandbox.write(name, input);
      const bin = path.join(ROOT, command === 'stap' ? 'bin/dprobes-stap.js' : 'bin/dprobes.js');
      const result = sandbox.run(process.execPath, [bin, ...args], { input });
      expect(result.stderr).to.include(message).and.include(PAGE);
      expect(result).to.include({ status, stdout: '' });
    });
  }

  it('is not blamed for a mistake in a script that has its ending, or that takes one as an argument', () => {
    sandbox.write('a.bt', 'probe begin { print(@1) mistake() }');
    expect(sandbox.stap(['a.bt', COUNTING]).stderr)
      .to.include('mistake')
      .and.not.include('bpftrace');
  });
});
