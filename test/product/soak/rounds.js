// One round of the soak: probes go on in some way, and come off or are killed.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { setTimeout: pause } = require('node:timers/promises');
const { processTree } = require('../../../dist/support/system/processes');
const { ORDINARY } = require('../../engine/process/user');
const { accountedFor, daemonsOf, rpn, stateOf, until } = require('../../helpers/probing');

const SCOPED = {
  'jump, as a user': { identity: ORDINARY, options: ['--engine', 'process'] },
  'jump, as root': { identity: {}, options: ['--engine', 'process'] },
  'int3, as a user': { identity: ORDINARY, options: ['--engine', 'process', '--no-jump'] },
  'uprobe, scoped': { identity: {}, options: ['--engine', 'kernel'] },
};
const WAYS = [...Object.keys(SCOPED), 'uprobe, inserted'];
/** In a counted round the clients wait while probes go on and off, so the hits are known exactly. */
const ENDINGS = ['counted', 'detached under load', 'killed', 'killed while starting'];

/** The entry reads memory and logs it; the return is only counted. */
const probeFile = ({ file, func }) =>
  rpn({ name: file }, [func, 'push arg, 1', 'push mem, u64', 'log 1'], [`${func}%return`, 'abort']);

function kill(pid) {
  try {
    process.kill(pid, 'SIGKILL');
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

class Round {
  /** `random(n)` is a whole number below n. */
  constructor({ sandbox, installed, random }, load) {
    Object.assign(this, { sandbox, installed, random, load, server: load.server });
    fs.rmSync(sandbox.path('log'), { force: true });
    this.insert = ['--insert', sandbox.write('probes.rpn', probeFile(this.server)), '--json', '--log-to', 'log'];
  }

  /** Never waits for the command, since the clients share this thread. */
  dprobes(args, identity = {}) {
    const { node, root } = this.installed;
    return this.sandbox.start(node, [path.join(root, 'bin/dprobes.js'), ...args], identity);
  }

  async ok(...args) {
    const command = this.dprobes(args);
    const { stdout, stderr } = command.child;
    let [output, errors] = ['', ''];
    stdout.on('data', (data) => (output += data));
    stderr.on('data', (data) => (errors += data));
    await once(command.child, 'close');
    assert.equal(await command.ended, 0, `dprobes ${args.join(' ')}: ${errors}`);
    return output;
  }

  async work() {
    this.load.start();
    await pause(100 + this.random(600));
    if (this.random(3) > 0) return;
    await this.load.pause();
    await this.server.fork();
    this.load.start();
    await pause(this.random(200));
  }

  /** Each request that lay wholly within the run is a hit, and each hit is a request that overlapped it. */
  async counting(isExact, attach, detach) {
    const { server, load } = this;
    if (isExact) await load.pause();
    const answeredBefore = server.answered;
    await attach();
    const sentWhenLive = server.sent;
    await this.work();
    if (isExact) await load.pause();
    const least = server.answered - sentWhenLive;
    const [entry, exit] = await detach();
    const most = server.sent - answeredBefore;
    assert.ok(least <= entry.hits && entry.hits <= most, `${entry.hits} hits for ${least} to ${most} requests`);
    assert.deepEqual([entry.faults, entry.missed], [0, 0]);
    if (isExact) assert.deepEqual([exit.hits, accountedFor(entry)], [entry.hits, entry.hits]);
    return entry;
  }

  loggedRecords() {
    return this.sandbox.records('log').filter(({ data }) => data !== undefined).length;
  }

  async scoped({ identity, options }, ending) {
    let command;
    const target = ['--pid', String(this.server.process.pid), '--children'];
    const start = () => (command = this.dprobes([...this.insert, ...options, ...target], identity));
    const attach = () => start().line(/probing/, 'stderr');
    const detach = async () => {
      command.child.kill('SIGINT');
      assert.equal(await command.ended, 0);
      return this.sandbox.records('log').at(-1).summary.modules[0].probes;
    };
    if (!ending.startsWith('killed')) {
      const entry = await this.counting(ending === 'counted', attach, detach);
      assert.deepEqual([this.loggedRecords(), accountedFor(entry)], [entry.records, entry.hits]);
      return entry.hits;
    }
    if (ending === 'killed') await attach().then(() => this.work());
    else await pause(this.random(600), start());
    // The command and its helpers. One of them is spared, if there are several, and cleans up.
    const ours = processTree(command.pid);
    const spared = ours.length > 1 ? this.random(ours.length) : -1;
    const victims = ours.filter((_, index) => index !== spared);
    (this.random(2) === 0 ? victims : victims.slice(-1)).forEach(kill);
    command.child.kill('SIGINT');
    await command.ended;
    await until(() => ours.every((pid) => [undefined, 'Z'].includes(stateOf(pid))));
    return 0;
  }

  async inserted(ending) {
    const query = async () => JSON.parse(await this.ok('--query', '--all', '--json')).modules[0].probes;
    let hits = 0;
    if (ending === 'killed while starting') {
      const command = this.dprobes(this.insert);
      await pause(this.random(600));
      command.child.kill('SIGKILL');
      await command.ended;
    } else {
      // The counters are in the kernel, so they stay right while the daemon is dead.
      const attach = () => this.ok(...this.insert).then(() => ending === 'killed' && daemonsOf(this.sandbox).map(kill));
      ({ hits } = await this.counting(ending === 'counted', attach, query));
    }
    await this.ok('--remove', '--all');
    if (ending === 'counted') assert.equal(this.loggedRecords(), hits);
    return hits;
  }

  /** Gives the hits that were checked. */
  async run(way, ending) {
    this.load.start();
    const hits = await (way in SCOPED ? this.scoped(SCOPED[way], ending) : this.inserted(ending));
    await this.load.pause();
    await this.server.exchange(0);
    this.server.checkAlive();
    // The kernel closes a killed command's links a moment after its end.
    await until(() => this.server.isUnpatched());
    return hits;
  }
}

module.exports = { Round, WAYS, ENDINGS };
