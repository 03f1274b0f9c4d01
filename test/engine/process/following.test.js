const fs = require('node:fs');
const { expect } = require('chai');
const { needing, multilib, root } = require('../../helpers/needs');
const { withoutSlowPath, words } = require('../../helpers/probing');
const { useOrdinaryUser, fixture, WAYS } = require('./user');

const COUNT = ['site', 'inc lv, 0', 'abort'];

const BUILDS = {
  'a position-independent program': [[], []],
  'a static program': [['-static', '-DSTATIC'], []],
  'a 32-bit program': [['-m32'], [multilib]],
};

for (const [title, [flags, needs]] of Object.entries(BUILDS)) {
  needing(...needs).describe(`the process engine in ${title}`, () => {
    const user = useOrdinaryUser();
    const built = fixture('family', flags);

    function count(scenario, probe = COUNT) {
      const module = user.sandbox.copy(built);
      const { status, stderr, local } = user.probe({ module, probes: [probe], target: [module, scenario] });
      expect([status, flags.includes('-m32') ? withoutSlowPath(stderr) : stderr]).to.deep.equal([0, '']);
      return Number(local[0]);
    }

    it('counts 64 threads on one probe exactly', () => expect(count('threads')).to.equal(6400));
    it('follows fork, vfork, posix_spawn and exec', () => expect(count('children')).to.equal(5));
    it('follows an exec by a second thread', () => expect(count('thread_execs')).to.equal(2));
    it('goes on after the first thread has exited', () => expect(count('leader_exits')).to.equal(1));
    it('probes the first instruction', () => expect(count('leaf', ['_start', 'inc lv, 0'])).to.equal(1));
  });
}

describe('the process engine', () => {
  const user = useOrdinaryUser();
  const built = fixture('family');
  const plugin = fixture('plugin', ['-shared', '-fPIC']);
  let module;
  beforeEach(() => (module = user.sandbox.copy(built)));

  it('leaves a library COMPILED until it is loaded, then probes each load from its constructor on', () => {
    const library = user.sandbox.copy(plugin, 'plugin.so');
    const request = { module: library, probes: [['plugged', 'push arg, 1', 'log 1']] };
    expect(user.probe({ ...request, target: [module, 'leaf'] }).probes[0].status).to.equal('COMPILED');
    const { stdout, records, probes } = user.probe({ ...request, target: [module, 'plugins', library] });
    expect(stdout).to.equal('100\n101\n102\n');
    expect(records.flatMap(words)).to.deep.equal([0, 0, 0, 1, 0, 2]);
    expect(probes[0].status).to.equal('ACTIVE');
  });

  for (const [way, options] of Object.entries(WAYS)) {
    it(`takes the ${way} out after maxhits or remove`, () => {
      const run = (...lines) =>
        user.probe({ module, options, probes: [['site', ...lines]], target: [module, 'own_code'] });
      expect(run('maxhits = 2').stdout).to.equal(`${way}\n${way}\nclean\n`);
      expect(run('remove').stdout).to.equal(`${way}\nclean\nclean\n`);
      expect(run('maxhits = 0').stdout).to.equal('clean\nclean\nclean\n');
    });
  }

  it('keeps maxhits exact among 64 threads', () => {
    const { status, probes } = user.probe({
      module,
      probes: [['site', 'maxhits = 1000']],
      target: [module, 'threads'],
    });
    expect(status).to.equal(0);
    expect(probes[0]).to.include({ status: 'DISABLED', hits: 1000, records: 1000 });
  });

  it('gives a return probe the arguments from its entry, 200 calls deep', () => {
    const probes = [['recurse%return', 'push retval', 'push arg, 1', 'log 2']];
    const result = user.probe({ module, probes, target: [module, 'deep'] });
    expect(result.records.map(words)).to.deep.equal(Array.from({ length: 201 }, (_, depth) => [depth, depth]));
    expect(result.probes[0]).to.include({ hits: 201, missed: 0 });
  });

  it('raises the semaphore of a USDT probe for as long as the probe is live', () => {
    const result = user.probe({ module, probes: [['usdt:family:mark', 'maxhits = 2']], target: [module, 'marked'] });
    expect(result.stdout).to.equal('1\n1\n0\n');
  });

  it('watches threads and processes made later, and refuses the fifth watchpoint', () => {
    const watch = (index, access, ...lines) => [
      `watched+${index * 8}:watched+${index * 8 + 7}`,
      `watchpoint = ${access}`,
      ...lines,
    ];
    const probes = [
      watch(0, 'w', 'push watched', 'push mem, u64', 'log 1'),
      watch(1, 'rw', 'abort'),
      ['site:site', 'watchpoint = x', 'abort'],
      watch(2, 'w'),
      watch(3, 'w'),
    ];
    const result = user.probe({ module, probes, target: [module, 'writes'] });
    expect(result.records.flatMap(words)).to.deep.equal([1, 2, 3]);
    expect(result.probes.map(({ status, hits }) => `${status} ${hits}`)).to.deep.equal([
      ...['ACTIVE 3', 'ACTIVE 1', 'ACTIVE 1', 'ACTIVE 0'],
      'DEBUG REG UNAVAIL 0',
    ]);
  });

  it('probes only the process of --pid, and leaves its children unharmed', async () => {
    const target = user.start(module, ['on_request']);
    await target.line(/ready/);
    const command = user.startProbing({ module, probes: [COUNT], target: target.pid });
    await command.line(/probing/, 'stderr');
    target.send();
    await target.line(/done/);
    expect(await target.finish()).to.equal(0);
    expect(await command.ended).to.equal(0);
    expect(user.results().local[0]).to.equal('1');
  });

  it('refuses a site whose bytes differ from the file', async () => {
    const target = user.start(module, ['patched']);
    await target.line(/ready/);
    const command = user.startProbing({ module, probes: [COUNT], target: target.pid });
    expect(await command.line(/MISMATCH/, 'stderr')).to.include('differs from the file');
    expect(await target.finish()).to.equal(0);
    expect(await command.ended).to.equal(3);
    expect(user.results().probes[0].status).to.equal('MISMATCH');
  });

  it('gives the command our input and exactly our descriptors', () => {
    const fd = fs.openSync(user.sandbox.write('extra', 'from five\n'), 'r');
    const options = { input: 'from input\n', stdio: ['pipe', 'pipe', 'pipe', 'ignore', 'ignore', fd] };
    const target = ['sh', '-c', 'cat; cat <&5; ls /proc/$$/fd; exit 9'];
    const { stdout, status } = user.probe({ module, probes: [COUNT], target }, options);
    const plain = user.run('sh', ['-c', 'cat >/dev/null; ls /proc/$$/fd; exit'], options).stdout;
    fs.closeSync(fd);
    expect({ stdout, status }).to.deep.equal({ stdout: `from input\nfrom five\n${plain}`, status: 9 });
  });

  it('counts records as dropped, and holds nobody up, while the command is stopped', async () => {
    const probes = [['site', 'log 8000']];
    const target = ['sh', '-c', `echo ready; read go; ${module} threads; echo done`];
    const command = user.startProbing({ module, header: { logmax: 8192 }, probes, target });
    await command.line(/ready/);
    command.child.kill('SIGSTOP');
    command.send();
    await command.line(/done/);
    command.child.kill('SIGCONT');
    expect(await command.ended).to.equal(0);
    const result = user.results();
    const { hits, records, dropped } = result.probes[0];
    expect(dropped).to.be.above(0);
    expect([hits, records + dropped, result.records.length]).to.deep.equal([6400, 6400, records]);
  });

  needing(root).it('lets a set-uid program run with its privileges, and says that it is not probed', () => {
    const id = user.sandbox.copy('/usr/bin/id');
    // An owner with no rights of its own.
    fs.chownSync(id, 65533, 65533);
    fs.chmodSync(id, 0o4755);
    const plain = user.run(id, ['-u']).stdout;
    const target = ['sh', '-c', `${id} -u; ${module} leaf`];
    const { stdout, stderr, local } = user.probe({ module, probes: [COUNT], target });
    expect([stdout, local[0]]).to.deep.equal([plain, '1']);
    expect(/set-uid/.test(stderr)).to.equal(plain === '65533\n');
    expect(user.probe({ module, probes: [COUNT], target: [id, '-u'] })).to.include({ stdout: plain, status: 0 });
  });
});
