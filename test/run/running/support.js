// A service with a library, in two versions, and a run that probes it while it answers.
const fs = require('node:fs');
const { compile } = require('../../helpers/fixtures');

const LIBRARY = 'libtable.so.1';

/** Call it while the suite is being defined. */
function build(version) {
  const flags = [version === 1 ? '-O1' : '-O0', '-g', '-fcf-protection=none', `-DVERSION=${version}`];
  const shared = ['-shared', '-fPIC', `-Wl,-soname,${LIBRARY}`];
  const library = compile('run/running/fixtures/library.c', [...flags, ...shared], { name: LIBRARY });
  return { library, program: compile('run/running/fixtures/service.c', [...flags, library, '-Wl,-rpath,$ORIGIN']) };
}

/** Puts a build in a folder of the sandbox, as a package manager would: each file takes the place of the old one. */
function install(sandbox, { program, library }, folder = '.') {
  fs.renameSync(sandbox.copy(program, `${folder}/new`), sandbox.path(`${folder}/service`));
  fs.renameSync(sandbox.copy(library, `${folder}/new`), sandbox.path(`${folder}/${LIBRARY}`));
  return { program: sandbox.path(`${folder}/service`), library: sandbox.path(`${folder}/${LIBRARY}`) };
}

/** `pid` is as the service itself knows it. */
async function ready(started) {
  const pid = Number((await started.line(/ready/)).split(' ')[1]);
  const ask = (line) => (started.send(line), started.line());
  return { started, pid, ask };
}

/** Has the service answer twice during a run. Gives the run's results, and in `said` its lines up to the start. */
async function probeTwoRequests(user, service, { module, func = 'serve', handler = [], engine, options, args }) {
  fs.rmSync(user.sandbox.path('log'), { force: true });
  const request = { module, probes: [[func, ...handler]], target: service.pid, engine: ['--engine', engine], options };
  const run = args ? user.startDprobes([...args, ...user.argumentsFor(request).slice(2)]) : user.startProbing(request);
  const said = [];
  while (!/probing process/.test(said.at(-1))) said.push(await run.line(/^/, 'stderr').catch(fail(said)));
  const answers = [await service.ask(), await service.ask()];
  run.child.kill('SIGINT');
  await run.ended;
  const results = user.results();
  return { ...results, hits: results.probes[0].hits, said: said.join('\n'), answers };
}

const fail = (said) => () => {
  throw new Error(`the run did not start:\n${said.join('\n')}`);
};

module.exports = { LIBRARY, build, install, ready, probeTwoRequests };
