const { expect } = require('chai');
const { HEADER, useAssembler } = require('../../helpers/assembling');
const { needing, program: command } = require('../../helpers/needs');

needing(command('cpp')).describe('the preprocessor', () => {
  const { sandbox, attempt, program, problems, code } = useAssembler();
  const pushed = (handler, options) => code(handler, options).map(([, operand]) => operand);

  it('expands macros, and chooses by -D values', () => {
    const source = '#define TWICE(x) \\\n ((x) * 2)\n#ifndef N\n#define N 1\n#endif\n#if N > 2\npush TWICE(N)\n#endif';
    expect(pushed(source)).to.deep.equal([]);
    expect(pushed(source, { defines: { N: '2+1' } })).to.deep.equal([6n]);
  });

  it('takes the macros of system headers, and drops their declarations', () => {
    expect(pushed('#include <signal.h>\n#include <sys/syscall.h>\npush SIGKILL + 1\npush SYS_write')).to.deep.equal([
      10n,
      1n,
    ]);
  });

  it('includes files from the folder of the includer, in any encoding', () => {
    sandbox.write('my "dir"/inc/é.h', Buffer.from('\ufeff#pragma once\r\n#include "b.h"\r\npush A\r\n', 'utf16le'));
    sandbox.write('my "dir"/inc/b.h', Buffer.from("// l'été\r#define A 5\r", 'latin1'));
    const source = '#include "inc/é.h"\n#include "inc/../inc/é.h"\npush A + 1';
    expect(pushed(source, { name: 'my "dir"/-a.rpn' })).to.deep.equal([5n, 6n]);
  });

  it('includes a file that a macro names', () => {
    sandbox.write('b.h', 'push 3\n');
    expect(pushed('#include WHICH', { defines: { WHICH: '"b.h"' } })).to.deep.equal([3n]);
  });

  it('never hands a -D value to a shell', () => {
    const APP = '$(touch x) `touch x`; -o y';
    expect(program('#define A\nname = "$APP"\noffset = f', { defines: { APP } }).module.name).to.equal(APP);
  });

  it("points into the user's files, with cpp's own messages among ours", () => {
    sandbox.write('b.h', '\n/* one\n   two */ psuh 1\n');
    const source = `${HEADER}offset = f\n#include "b.h"\n${'\n'.repeat(20)}#warning it's slow\n#error no café\n# note\n`;
    expect(attempt(source).rendered.match(/^\S.*/gm)).to.deep.equal([
      "a.rpn:26:2: warning: #warning it's slow",
      'a.rpn:27:2: error: #error no café',
      'a.rpn:28:1: error: a statement cannot start with "#"',
      'b.h:3:11: error: unknown instruction "psuh"',
    ]);
  });

  it('says why a file cannot be included, unless #if leaves it out', () => {
    sandbox.write('binary.h', 'a\0b');
    expect(problems('#include "none.h"')).to.deep.equal([
      '1:10 cannot find "none.h"; its path counts from the folder of the file that includes it',
    ]);
    expect(problems('#include "binary.h"').join()).to.include('binary.h is not a text file');
    expect(problems('#include "/dev/zero"').join()).to.include('it is not a regular file');
    expect(pushed('#if 0\n#include "binary.h"\n#include "none.h"\n#endif\npush 1')).to.deep.equal([1n]);
  });

  it('refuses a file that includes itself', () => {
    expect(problems('#include "a.rpn"\nname = a').join('\n')).to.match(/^1:\d+ #include nested depth.*$/);
  });

  it('needs cpp only for a file with directives, and names its package', () => {
    const { PATH } = process.env;
    process.env.PATH = sandbox.dir;
    try {
      expect(pushed('push N', { defines: { N: '1' } })).to.deep.equal([1n]);
      expect(problems('name = a\n #define A')).to.deep.equal([
        '2:2 this line needs the C preprocessor, and there is no cpp on PATH; ' +
          'install the package "cpp", or build a PPDF on a machine that has it',
      ]);
    } finally {
      process.env.PATH = PATH;
    }
  });
});
