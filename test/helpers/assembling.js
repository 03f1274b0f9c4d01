// Assembles text in a sandbox, with no module behind it.
const { expect } = require('chai');
const { assemble } = require('../../dist/lang/rpn/assemble');
const { renderDiagnostics } = require('../../dist/lang/rpn/render');
const { useSandbox } = require('./sandbox');

const HEADER = 'name = app\nvars = 4\ngvars = 4\n';

const withoutPositions = (value) => {
  if (Array.isArray(value)) return value.map(withoutPositions);
  if (value?.constructor !== Object) return value;
  const kept = Object.entries(value).filter(([key]) => key !== 'at');
  return Object.fromEntries(kept.map(([key, part]) => [key, withoutPositions(part)]));
};

function useAssembler() {
  const sandbox = useSandbox();

  /** `{ program, diagnostics, rendered }`, where `rendered` names files from the sandbox. */
  const attempt = (source, { defines = {}, wordBits = 64, name = 'a.rpn', wordBitsOf = () => wordBits } = {}) => {
    const result = assemble(sandbox.write(name, source), { defines: new Map(Object.entries(defines)), wordBitsOf });
    return { ...result, rendered: renderDiagnostics(result.diagnostics).replaceAll(`${sandbox.dir}/`, '') };
  };

  /** The program, which must have no error. */
  const program = (source, options) => {
    const result = attempt(source, options);
    expect(result.rendered).not.to.include(': error: ');
    return result.program;
  };

  /** Each diagnostic as `line:column message; hint`. */
  const problems = (source, options) =>
    attempt(source, options).diagnostics.map(
      ({ at, message, hint }) => `${at.line}:${at.column} ${message}${hint ? `; ${hint}` : ''}`,
    );

  /** The `[op, operand]` of each instruction of a handler, without the implicit exit. */
  const code = (handler, options) =>
    program(`${HEADER}offset = f\n${handler}`, options)
      .code.slice(0, -1)
      .map(({ op, operand }) => [op, operand]);

  return { sandbox, attempt, program, problems, code };
}

module.exports = { useAssembler, withoutPositions, HEADER };
