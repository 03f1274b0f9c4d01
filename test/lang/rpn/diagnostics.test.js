const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { renderDiagnostics } = require('../../../dist/lang/rpn/render');
const { UserError } = require('../../../dist/support/base/errors');
const { HEADER, useAssembler } = require('../../helpers/assembling');

const fixture = (name) => fs.readFileSync(path.join(__dirname, 'fixtures', name), 'utf8');

describe('diagnostics', () => {
  const { attempt, problems } = useAssembler();

  it('reports every mistake of a file in one run, each with its line, a caret and a remedy', () => {
    expect(attempt(fixture('mistakes.rpn'), { name: 'mistakes.rpn' }).rendered).to.equal(fixture('mistakes.txt'));
  });

  it('makes one error of one mistake', () => {
    expect(problems('name = a\nofset = f\nopcode = 0x55\nnop')).to.have.length(1);
    expect(problems('name = a\nvars = many\noffset = f\ninc lv, 9')).to.have.length(1);
    expect(problems('name = a\noffset = n:n+7\nwatchpoint = write')).to.have.length(1);
  });

  it('says what a file lacks', () => {
    expect(problems('name = a\n')).to.deep.equal(['1:1 the file has no probe; start one with "offset = …"']);
    expect(problems('offset = f')).to.deep.equal([
      '1:1 the file header does not say what to probe; add name = "path", or modtype = kernel',
    ]);
    expect(problems('name = a\noffset = syscall:read')).to.deep.equal(['2:10 a system call needs modtype = kernel']);
  });

  it('keeps the good probes for the resolver, but gives no program for an unknown module', () => {
    const source = `${HEADER}offset = f%x\noffset = g\nopcode = 256\npsuh 1`;
    const { probes } = attempt(source).program;
    expect(probes.map(({ locationText, opcode }) => [locationText, opcode])).to.deep.equal([['g', 'any']]);
    const wordBitsOf = ({ name }) => {
      throw new UserError(`${name} is a script`);
    };
    expect(attempt(source, { wordBitsOf })).not.to.have.property('program');
    expect(problems(source, { wordBitsOf })).to.have.length(4).and.include('1:8 app is a script');
  });

  it('lines the caret up under tabs, shortens long lines, and keeps text from steering a terminal', () => {
    const { rendered } = attempt(`${HEADER}offset = f\n\tpush\t08 // \x07\nros ${'1+'.repeat(500)}x`);
    const lines = rendered.split('\n');
    expect(lines.slice(1, 3)).to.deep.equal(['    \tpush\t08 // \\x07', '    \t    \t^']);
    expect(lines.slice(5, 7)).to.deep.equal([`    …${'1+'.repeat(50)}x`, `    ${' '.repeat(101)}^`]);
  });

  it('quotes no file that it has not assembled, since a PPDF can name any', () => {
    const at = { file: __filename, line: 1, column: 1 };
    expect(renderDiagnostics([{ severity: 'error', at, message: 'no' }])).to.equal(`${__filename}:1:1: error: no\n`);
  });
});
