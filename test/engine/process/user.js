// Runs the command and its targets as an ordinary user, even when the tests are root's; or as root.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { runtimePackages } = require('../../../scripts/set-up');
const { compile } = require('../../helpers/fixtures');
const { multilib, needing, root } = require('../../helpers/needs');
const { rpn } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

const ROOT = path.join(__dirname, '../../..');
const BATCH = 'test/engine/process/batch.js';
const KILLER = 'test/engine/process/killer.js';
/** The options that give each way into a handler. */
const WAYS = { jump: [], int3: ['--no-jump'] };
const NOBODY = 65534;
const ORDINARY = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};

/** The project and Node where they are, or copies if that user cannot reach them. */
function install() {
  const reach = spawnSync('test', ['-r', __filename, '-a', '-x', process.execPath], { cwd: '/', ...ORDINARY });
  if (reach.status === 0) return { root: ROOT, node: process.execPath };
  const copy = fs.mkdtempSync(path.join(os.tmpdir(), 'dprobes-copy-'));
  process.on('exit', () => fs.rmSync(copy, { recursive: true }));
  fs.chmodSync(copy, 0o755);
  const built = fs.readdirSync(path.join(ROOT, 'build/Release')).filter((name) => /^dprobes|\.node$/.test(name));
  const parts = [
    ...['bin', 'dist', 'html', 'tapset', 'tools', 'package.json', BATCH, KILLER],
    ...built.map((name) => `build/Release/${name}`),
    ...runtimePackages(),
  ];
  for (const part of parts)
    fs.cpSync(path.join(ROOT, part), path.join(copy, part), { recursive: true, verbatimSymlinks: true });
  fs.copyFileSync(process.execPath, path.join(copy, 'node'));
  return { root: copy, node: path.join(copy, 'node') };
}

let installed;

const fixture = (names, flags = []) =>
  compile(
    [names].flat().map((name) => `engine/process/fixtures/${name}.c`),
    ['-O1', '-g', '-pthread', '-fcf-protection=none', ...flags],
  );

/** `always` are options for every run. */
function useUser(identity, always = []) {
  const sandbox = useSandbox();
  before(() => (installed ??= install()));
  beforeEach(() => identity.uid && fs.chownSync(sandbox.dir, NOBODY, NOBODY));

  const run = (command, args, options) => sandbox.run(command, args, { ...identity, ...options });
  const start = (command, args) => sandbox.start(command, args, identity);
  const dprobes = (args) => [path.join(installed.root, 'bin/dprobes.js'), ...args];
  const stap = (args) => [path.join(installed.root, 'bin/dprobes-stap.js'), ...args];

  /** The arguments for a run of these probes, given as for `rpn`. `target` is a command, or a process id. */
  const argumentsFor = ({
    module,
    header,
    probes,
    target,
    options = [],
    engine = ['--engine', 'process'],
    log = 'log',
    name = 'probes.rpn',
  }) => [
    ...['--insert', sandbox.write(name, rpn({ name: module, vars: 4, ...header }, ...probes))],
    ...[...engine, '--json', '--log-to', log, ...always, ...options],
    ...(Array.isArray(target) ? ['--', ...target] : ['--pid', String(target)]),
  ];

  /** The records of a run that has ended, and its module's part of the summary. */
  function results(log = 'log') {
    const records = fs.existsSync(sandbox.path(log)) ? sandbox.records(log) : [];
    const summary = records.pop()?.summary;
    return { records, global: summary?.global, ...summary?.modules[0] };
  }

  return {
    sandbox,
    uid: identity.uid ?? process.getuid(),
    run,
    start,
    argumentsFor,
    results,
    dprobes: (args, options) => run(installed.node, dprobes(args), options),
    stap: (args, options) => run(installed.node, stap(args), options),
    startDprobes: (args) => start(installed.node, dprobes(args)),
    startStap: (args) => start(installed.node, stap(args)),
    /** `under` is a command that runs dprobes. */
    probe(request, { under = [], ...options } = {}) {
      fs.rmSync(sandbox.path('log'), { force: true });
      const [command, ...args] = [...under, installed.node, ...dprobes(argumentsFor(request))];
      return { ...run(command, args, options), ...results() };
    },
    startProbing: (request) => start(installed.node, dprobes(argumentsFor(request))),
    /** Gives the number of tracers that it killed. */
    killTracers(pid, runs) {
      const list = sandbox.write('kills.json', JSON.stringify({ pid, runs }));
      const { status, stdout, stderr } = run(installed.node, [path.join(installed.root, KILLER), list]);
      if (status !== 0) throw new Error(stderr);
      return Number(/killed (\d+)/.exec(stdout)[1]);
    },
    batch(runs) {
      const list = sandbox.write('batch.json', JSON.stringify(runs));
      const { status, stderr } = run(installed.node, [path.join(installed.root, BATCH), list], { timeout: 900_000 });
      if (status !== 0) throw new Error(stderr);
    },
  };
}

const useOrdinaryUser = () => useUser(ORDINARY);
const useRoot = () => useUser({});

/** Only root's tracer lets system calls pass unseen, which makes it another tracer in many ways. */
function forEachUser(title, define) {
  describe(`${title}, for an ordinary user`, () => define(useOrdinaryUser()));
  needing(root).describe(`${title}, for root`, () => define(useRoot()));
}

/** Each way in which the engine can run a handler. */
function forEachWay(title, define) {
  const each = (name, needs, identity, bits, way) =>
    needing(...needs).describe(`${title}, ${name}`, () => define(useUser(identity, WAYS[way]), { bits, way }));
  each('with jumps', [], ORDINARY, 64, 'jump');
  each('with jumps, for root', [root], {}, 64, 'jump');
  each('with int3', [], ORDINARY, 64, 'int3');
  each('in 32 bits', [multilib], ORDINARY, 32, 'int3');
}

module.exports = { useOrdinaryUser, useRoot, forEachUser, forEachWay, fixture, install, ORDINARY, WAYS };
