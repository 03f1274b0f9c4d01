const fs = require('node:fs');
const { compile } = require('../../helpers/fixtures');
const { rpn } = require('../../helpers/probing');

const fixture = (name, ...flags) => compile(`engine/kernel/fixtures/${name}.c`, ['-O1', ...flags]);

/** The arguments of a scoped run, but for its target. */
function runOf(sandbox, module, probes, engine = 'kernel') {
  fs.rmSync(sandbox.path('log'), { force: true });
  const file = sandbox.write('a.rpn', rpn({ name: module }, ...probes));
  return ['--insert', file, '--json', '--log-to', 'log', ...(engine === 'default' ? [] : ['--engine', engine])];
}

/** The module's part of the summary of a scoped run that has ended. */
const summaryOf = (sandbox) => sandbox.records('log').at(-1).summary.modules[0];

/** Runs the program under its probes. */
function probe(sandbox, app, probes, engine) {
  return { ...sandbox.dprobes(...runOf(sandbox, app, probes, engine), '--', app), ...summaryOf(sandbox) };
}

/** Gives the command once the probes are live. */
async function attach(sandbox, pid, module, probes, ...options) {
  const command = sandbox.startDprobes(...runOf(sandbox, module, probes), '--pid', String(pid), ...options);
  await command.line(/probing process/, 'stderr');
  return command;
}

module.exports = { fixture, runOf, summaryOf, probe, attach };
