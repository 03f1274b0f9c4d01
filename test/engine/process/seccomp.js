// Real seccomp profiles as arguments for fixtures/confine.c, and runs of fixtures/confined.c under them.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { EPERM, ENOSYS } = require('node:os').constants.errno;
const path = require('node:path');
const { expect } = require('chai');
const { readProcess } = require('../../../dist/support/system/processes');
const { file, program } = require('../../helpers/needs');
const { DPROBES } = require('../../helpers/sandbox');
const { codeMappings, hasOwnCode } = require('./looking');
const { fixture } = require('./user');

const libseccomp = file('/usr/include/seccomp.h', 'libseccomp-dev');
const systemdAnalyze = program('systemd-analyze', 'systemd');

const HITS = 600;
const READ = ['site', 'push arg, 1', 'push mem, u32', 'log 1'];
const FULL_SPEED = { note: 'jump', stopsCalls: false };
const REFUSED = /^int3: .*seccomp filter/;
const [AF_VSOCK, NAMESPACE_FLAGS, ALL_BITS] = [40, 0x7e020000, 2n ** 64n - 1n];
const [PROT_WRITE, PROT_EXEC, MAP_ANONYMOUS] = [2, 4, 0x20];

const allowing = (names) => names.map((name) => `${name}=allow`);

function docker() {
  const list = fs.readFileSync(path.join(__dirname, 'fixtures/docker-calls.txt'), 'utf8');
  return [
    EPERM,
    ...allowing(list.replace(/^#.*/gm, '').match(/\w+/g)),
    ...[0, 8, 0x20000, 0x20008, 0xffffffff].map((persona) => `personality=allow,0:${ALL_BITS}:${persona}`),
    ...[`socket=allow,0:${AF_VSOCK}`, `clone=allow,0:${NAMESPACE_FLAGS}:0`, `clone3=${ENOSYS}`],
  ];
}

/** SystemCallFilter=@system-service. systemd's action is `kill`, unless the unit sets SystemCallErrorNumber. */
function systemService(action) {
  const listing = execFileSync('systemd-analyze', ['syscall-filter'], { encoding: 'utf8', stdio: 'pipe' });
  const groups = listing.split('\n\n').map((group) => group.replace(/#.*/g, '').match(/\S+/g) ?? []);
  const expand = (name) =>
    name.startsWith('@')
      ? groups
          .find(([title]) => title === name)
          .slice(1)
          .flatMap(expand)
      : [name];
  return [action, ...allowing([...new Set(expand('@system-service'))])];
}

/** A filter that allows all but these calls, each a name and perhaps a test of an argument. */
const refusing = (action, ...calls) => ['allow', ...calls.map((call) => call.replace(/^\w+/, `$&=${action}`))];

const hasBits = (argument, bits) => `${argument}:${bits}:${bits}`;

/** As systemd's MemoryDenyWriteExecute. */
const noWritableCode = (action) =>
  refusing(action, `mmap,${hasBits(2, PROT_WRITE | PROT_EXEC)}`, `mprotect,${hasBits(2, PROT_EXEC)}`);

const noAnonymousCode = (action) => refusing(action, `mmap,${hasBits(2, PROT_EXEC)},${hasBits(3, MAP_ANONYMOUS)}`);

/** Call it while a suite is being defined. Each run checks its counts and records, and tells how it was probed. */
function useConfinement(user, flags = []) {
  const launcher = fixture('confine', ['-lseccomp']);
  const built = fixture('confined', flags);
  const { sandbox } = user;
  beforeEach(() => [launcher, built].forEach((each) => sandbox.copy(each)));
  const module = () => sandbox.path('confined');
  const under = (...filters) => filters.flatMap((filter) => [sandbox.path('confine'), ...filter.map(String), '--']);
  const request = (target, more) => ({ module: module(), probes: [READ], options: ['--extended'], target, ...more });

  function checkAnswer(line) {
    const answer = JSON.parse(line);
    expect(answer).to.include({ sum: HITS * 10, interrupted: 0 });
    return answer;
  }

  const hasOurCode = (pid) => codeMappings(pid).some((line) => / 0 *$/.test(line));

  function outcome(line) {
    const { probes, records } = user.results();
    fs.rmSync(sandbox.path('log'));
    expect(probes[0]).to.include({ hits: HITS, missed: 0, dropped: 0, faults: 0 });
    expect(records.map(({ data }) => Buffer.from(data, 'hex').readUInt32LE())).to.deep.equal(Array(HITS).fill(7));
    return { note: probes[0].note, stopsCalls: checkAnswer(line).stops > 0 };
  }

  const commandFor = (run) => [process.execPath, DPROBES, ...user.argumentsFor(run)];
  const start = ([command, ...args]) => user.start(command, args);

  /** `own` are filters for dprobes itself, which must then be root's. */
  const startProbing = (target, { own, ...more }) =>
    own ? start([...under(...own), ...commandFor(request(target, more))]) : user.startProbing(request(target, more));

  async function probeCommand(filters, { args = [], ...options } = {}) {
    const dprobes = startProbing([...under(...filters), module(), ...args], options);
    const during = { hasOurCode: hasOurCode((await dprobes.line(/ready/)).split(' ')[1]) };
    dprobes.send();
    const line = await dprobes.line();
    expect(await dprobes.finish()).to.equal(42);
    return { ...outcome(line), ...during };
  }

  async function startTarget(filters) {
    const target = start([...under(...filters), module()]);
    await target.line(/ready/);
    return target;
  }

  async function probeRunning(filters, options = {}) {
    const target = await startTarget(filters);
    const ask = () => (target.send(), target.line());
    const descriptors = () => fs.readdirSync(`/proc/${target.pid}/fd`);
    const belongings = () => ({ maps: readProcess(target.pid, 'maps'), descriptors: descriptors() });
    await ask();
    const atFirst = belongings();
    const dprobes = startProbing(target.pid, options);
    await dprobes.line(/probing/, 'stderr');
    const line = await ask();
    expect(descriptors()).to.deep.equal(atFirst.descriptors);
    const during = { hasOurCode: hasOurCode(target.pid) };
    dprobes.child.kill('SIGINT');
    await dprobes.ended;
    expect(belongings()).to.deep.equal(atFirst);
    expect(hasOwnCode(target.pid, module())).to.equal(true);
    checkAnswer(await ask());
    expect(await target.finish()).to.equal(42);
    return { ...outcome(line), ...during };
  }

  /** A shell that `before` starts runs the target, under `filters`, and then `next` with dprobes as its arguments. */
  async function probeFromShell({ before = [], filters = [], next = [] }) {
    const target = [...under(...filters), module()].join(' ');
    const dprobes = [...next, ...commandFor(request('$pid'))].join(' ');
    const text = `mkfifo out; exec 3<&0; ${target} <&3 >out & exec 4<out; read ready pid <&4; cat <&4 & ${dprobes}`;
    const shell = start([...before, 'sh', '-c', text]);
    await shell.line(/probing/, 'stderr');
    shell.send();
    const line = await shell.line(/sum/);
    await shell.finish();
    return outcome(line);
  }

  return { under, startTarget, checkAnswer, probeCommand, probeRunning, probeFromShell };
}

module.exports = {
  ...{ libseccomp, systemdAnalyze, useConfinement, FULL_SPEED, REFUSED },
  ...{ docker, systemService, refusing, noWritableCode, noAnonymousCode },
};
