const { assemble } = require('../../dist/assembler/assemble');
const { bind } = require('../../dist/resolve/bind');
const { link } = require('../../dist/resolve/link');
const { locateModule } = require('../../dist/resolve/locate');

const OPTIONS = { verifyOpcodes: true, maxProbes: 1000 };

/** A probe file from lines, in which `; ` also ends a line. */
const source = (...lines) => `${lines.join('\n').replaceAll('; ', '\n')}\n`;

const textOf = ({ message, hint }) => (hint ? `${message}; ${hint}` : message);

/** Assembles and binds in this process: `{ program, binding, errors, warnings }`. */
function build(sandbox, text, options = {}) {
  const assembly = assemble(sandbox.write('built.rpn', text), {
    defines: new Map(),
    wordBitsOf: (module) => locateModule(module).wordBits,
  });
  const { program } = assembly;
  const bound = program && bind(program, locateModule(program.module), { ...OPTIONS, ...options });
  const diagnostics = [...assembly.diagnostics, ...(bound?.diagnostics ?? [])];
  const texts = (wanted) => diagnostics.filter(({ severity }) => severity === wanted).map(textOf);
  return { program, binding: bound?.binding, errors: texts('error'), warnings: texts('warning') };
}

function planOf(built) {
  if (built.errors.length > 0) throw new Error(built.errors.join('\n'));
  return link(built, { ...OPTIONS, probes: [...built.program.probes.keys()] });
}

/** The signed words of a record, in the order of logging. */
const wordsOf = ({ data }) => [...new BigInt64Array(Uint8Array.from(Buffer.from(data, 'hex')).buffer)];

/** The string of a record that starts with one. */
function stringOf({ data }) {
  const bytes = Buffer.from(data, 'hex');
  return bytes.toString('utf8', 3, 3 + bytes.readUInt16LE(1));
}

/** A scoped run. `of(minor)` gives a probe's records, and `rows(minor)` its rows in the summary. */
function scoped(sandbox, args, command, env = {}) {
  Object.assign(sandbox.env, env);
  const log = `run-${process.hrtime.bigint()}.json`;
  const { status, stdout, stderr } = sandbox.dprobes(...args, '--json', '--log-to', log, '--', ...command);
  if (status !== 0) throw new Error(`the run exited with ${status}:\n${stderr}`);
  const records = sandbox.records(log);
  const [{ probes, local }] = records.pop().summary.modules;
  const having = (list) => (minor) => list.filter((each) => each.minor === minor);
  return { stdout, stderr, local, of: having(records), rows: having(probes) };
}

module.exports = { source, build, planOf, wordsOf, stringOf, scoped };
