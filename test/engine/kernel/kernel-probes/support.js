const fs = require('node:fs');
const path = require('node:path');
const { assemble } = require('../../../../dist/lang/rpn/assemble');
const { dprobes } = require('../../../../dist/cli/main');
const { bind } = require('../../../../dist/link/resolve/bind');
const { link } = require('../../../../dist/link/resolve/link');
const { locateModule } = require('../../../../dist/link/resolve/locate');
const { useSandbox } = require('../../../helpers/sandbox');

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

/** The command, in this process: in the guest, starting it takes far longer than its work. */
async function command(sandbox, ...args) {
  const output = { 1: '', 2: '' };
  const [{ writeSync }, { env }, folder] = [fs, process, process.cwd()];
  fs.writeSync = (fd, bytes, ...rest) => {
    if (!(fd in output)) return writeSync(fd, bytes, ...rest);
    output[fd] += bytes;
    return bytes.length;
  };
  process.env = sandbox.env;
  process.chdir(sandbox.dir);
  try {
    return { status: await dprobes(args), stdout: output[1], stderr: output[2] };
  } finally {
    fs.writeSync = writeSync;
    process.env = env;
    process.chdir(folder);
  }
}

async function ok(sandbox, ...args) {
  const result = await command(sandbox, ...args);
  if (result.status !== 0) throw new Error(`dprobes ${args.join(' ')} exited with ${result.status}:\n${result.stderr}`);
  return result;
}

const query = async (sandbox) => JSON.parse((await ok(sandbox, '--query', '--all', '--json')).stdout).modules[0].probes;

/** A sandbox whose probes are removed in this process. */
function useKernelSandbox() {
  afterEach(async () => {
    if (fs.existsSync(path.join(sandbox.stateDir, 'bpf'))) await ok(sandbox, '--remove', '--all');
  });
  const sandbox = useSandbox();
  return sandbox;
}

/** A scoped run. `of(minor)` gives a probe's records, and `rows(minor)` its rows in the summary. */
async function scoped(sandbox, args, target, env = {}) {
  Object.assign(sandbox.env, env);
  const { stderr } = await ok(sandbox, ...args, '--json', '--log-to', 'run.json', '--', ...target);
  const records = sandbox.records('run.json');
  const [{ probes, local }] = records.pop().summary.modules;
  const having = (list) => (minor) => list.filter((each) => each.minor === minor);
  return { stderr, local, of: having(records), rows: having(probes) };
}

module.exports = { source, build, planOf, wordsOf, stringOf, command, ok, query, scoped, useKernelSandbox };
