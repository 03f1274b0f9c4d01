const { expect } = require('chai');
const fs = require('node:fs');
const { useOrdinaryUser, useRoot } = require('../../engine/process/user');
const { compile } = require('../../helpers/fixtures');
const { multilib, needing, redis, root } = require('../../helpers/needs');
const { until } = require('../../helpers/probing');
const { answerOnRedis } = require('./on-redis');
const { NO_LOSSES, countsOf } = require('./support');

const failing = () => compile('cli/tools/fixtures/failing.c', ['-O2', '-g', '-Wl,-rpath,$ORIGIN']);

describe('dprobes inject', () => {
  const user = useOrdinaryUser();
  const { sandbox } = user;
  const program = failing();
  beforeEach(() => sandbox.copy(program));

  /** What the program saw, and the counts of the answer. */
  function inject(...args) {
    const { status, stdout, stderr } = user.dprobes(['inject', ...args, '-o', 'answer.json', '--', './failing']);
    expect([status, stderr]).to.eql([0, '']);
    const answer = JSON.parse(sandbox.read('answer.json'));
    expect(answer.losses).to.include(NO_LOSSES);
    return { ...JSON.parse(stdout), ...countsOf(answer) };
  }

  it('skips every Nth call for which the condition holds, with that result and errno', () => {
    const seen = inject('store', '--return', '-1', '--errno', 'enospc', '--every', '4', '--if', 'row >= 20');
    expect(seen).to.include({ ran: 80, failed: 20, result: -1, errno: 28, changed: 20, unchanged: 80 });
  });

  it('delays the calls within a function, and lets them run', () => {
    const seen = inject('store', '--delay', '5ms', '--within', 'import_rows');
    expect(seen).to.include({ ran: 100, failed: 0, changed: 30, unchanged: 0 });
    expect(seen.ms).to.be.at.least(149);
  });

  it("fails a library's function within the program's, and shows a script that does so too", () => {
    sandbox.copy(/\/\S*libc\.so\.6/.exec(sandbox.run('ldd', [program]).stdout)[0]);
    const args = ['malloc', '--return', 'NULL', '--errno', '12', '--delay', '1ms', '--every=2', '--within=import_rows'];
    expect(inject(...args)).to.include({ refused: 5, changed: 5, unchanged: 5 });

    sandbox.write('fail.stp', user.dprobes(['inject', ...args, '--show', '--', './failing']).stdout);
    const rows = 'row count=5 key="changed"\nrow count=5 key="unchanged"\ndone\n';
    expect(user.stap(['-g', '-c', './failing', 'fail.stp']).stdout)
      .to.include('"refused":5,')
      .and.include(rows);
    expect(user.dprobes(['--build-ppdf', 'fail.stp', '--guru', '-o', 'fail.ppdf']).status).to.equal(0);
    const { stdout } = user.dprobes(['--apply-ppdf', 'fail.ppdf', '--json', '--log-to', 'log', '--', './failing']);
    expect(JSON.parse(stdout).refused).to.equal(5);
    const [heading, ...others] = sandbox.records('log').filter((record) => !record.summary);
    expect(heading.text).to.match(/^answer inject "malloc waits 1.00 ms and returns 0 with errno 12/);
    expect(others.map(({ text }) => text)).to.eql([rows]);
  });

  it("runs a script's other handlers before the forced return, and limits the delay", () => {
    const script = `global seen
      function fail(row) { if (row % 10 == 0) force_return(-row - 1) }
      probe process.function("store") { fail($row) }
      probe process.function("store") { seen++ }
      probe process.function("import_rows") { try { mdelay(60001) } catch (why) { println(why) } }`;
    const { stdout, stderr } = user.stap(['-g', '-c', './failing', '-e', script]);
    expect(stdout, stderr).to.include('"ran":90,"failed":10,"result":-91,').and.include('seen=100');
    expect(stdout).to.include('a hit can wait 0 to 60 s in all, not 60001000 us more');
  });

  it('refuses what it cannot do safely, with the cause', () => {
    const refusals = [
      [['store'], 2, /needs --return VALUE or --delay TIME/],
      [['store', '--errno', 'EIO'], 2, /--errno needs --return/],
      [['store', '--return', '0', '--errno', 'ENOMEN'], 2, /did you mean ENOMEM\?/],
      [['store', '--return', '1.5'], 2, /takes a 64-bit integer/],
      [['store', '--delay', '61s'], 2, /from 1us to 60s/],
      [['ratio', '--return', '0'], 125, /ratio returns double, and only an integer or a pointer/],
      [['store', '--return', '0', '--name', './failing', '--within', 'import_row'], 125, /"import_rows"\?/],
      [['vfs_read', '--return', '-EIO', '--name', 'kernel'], 125, /cannot change the kernel: .*fail_function/],
    ];
    for (const [args, wanted, message] of refusals) {
      const { status, stdout, stderr } = user.dprobes(['inject', ...args, '--', './failing']);
      expect([status, stdout], stderr).to.eql([wanted, '']);
      expect(stderr).to.match(message);
    }
    expect(user.stap(['-c', './failing', '-e', 'probe process.function("store") { udelay(1) }']).stderr).to.match(
      /udelay changes what the target does, which only guru mode allows/,
    );
    expect(user.stap(['-g', '-e', 'probe begin { force_return(1) }']).stderr).to.match(
      /acts on the thread that hit a probe/,
    );
  });

  describe('--return', () => {
    const results = compile('cli/tools/fixtures/results.c', ['-O2', '-g']);
    const force = (func, value) => user.dprobes(['inject', func, '--return', value, '--', './results']);

    function expectRefusal(func, value, message) {
      const { status, stdout, stderr } = force(func, value);
      expect([status, stdout], stderr).to.eql([125, '']);
      expect(stderr).to.include(message);
    }

    it("refuses a value that the function's result cannot hold", () => {
      sandbox.copy(results);
      expectRefusal(
        'give_int',
        '2147483648',
        'give_int returns int, which cannot hold 2147483648; give --return a value from -2147483648 to 2147483647',
      );
      expectRefusal('give_int', '0x100000000', 'cannot hold 4294967296');
      expectRefusal('give_*', '-129', 'give_byte returns uint8_t, which cannot hold -129');
      expectRefusal('is_ready', '2', 'a value from 0 to 1');
    });

    it('takes the bits of a negative number in hexadecimal, -1 for an unsigned type, and any word for void', () => {
      sandbox.copy(results);
      expect(force('give_int', '0xffffffff').stdout).to.include('int=-1 ');
      expect(force('give_byte', '-1').stdout).to.include('byte=255 ');
      expect(force('greet', '4294967296').stdout).to.match(/^int=7 byte=7 bool=0\n/);
    });

    needing(multilib).describe('in a 32-bit program with no debug information', () => {
      const narrow = compile('cli/tools/fixtures/results.c', ['-O2', '-m32']);

      it('refuses a value of more than a word', () => {
        sandbox.copy(narrow);
        expectRefusal('give_int', '4294967296', 'give_int returns a 32-bit word, which cannot hold 4294967296');
      });
    });
  });

  needing(redis).it('makes every other lookup of a real redis miss, and slowly', async () => {
    const args = [
      'inject',
      'lookupKey',
      '--return',
      'NULL',
      '--delay',
      '20ms',
      '--every',
      '2',
      '--within',
      'getCommand',
    ];
    const answer = await answerOnRedis(user, args, (client) => {
      client('redis-cli', 'set', 'key', 'here');
      expect(client('redis-cli', '--no-raw', '-r', '6', 'get', 'key')).to.equal('"here"\n(nil)\n'.repeat(3).trim());
      const spent = /^cmdstat_get:calls=6,usec=(\d+)/m.exec(client('redis-cli', 'info', 'commandstats'))[1];
      expect(Number(spent)).to.be.at.least(59_000);
    });
    expect(countsOf(answer)).to.eql({ changed: 3, unchanged: 3 });
  });
});

needing(root).describe('dprobes inject --name', () => {
  const user = useRoot();
  const { sandbox } = user;
  const program = failing();
  const seen = (options) => JSON.parse(user.run('./failing', [], options).stdout);
  const sets = () => fs.readdirSync(sandbox.stateDir).filter((name) => name.startsWith('set-'));

  async function start(...args) {
    sandbox.copy(program);
    const tool = user.startDprobes(['inject', 'store', '--return', '-EIO', ...args, '--name', './failing']);
    await tool.line(/press Ctrl-C/, 'stderr');
    return tool;
  }

  it('changes the processes of every user until Ctrl-C', async () => {
    const tool = await start('--every', '10', '--delay', '3ms');
    fs.chmodSync(sandbox.dir, 0o755);
    for (const { failed, result, ms } of [seen(), seen({ uid: 65534, gid: 65534 })]) {
      expect([failed, result]).to.eql([10, -5]);
      expect(ms).to.be.at.least(29);
    }
    tool.child.kill('SIGINT');
    expect(await tool.line(/calls/)).to.equal('200 calls, 20 changed');
    expect(await tool.ended).to.equal(0);
    expect([seen().failed, sets()]).to.eql([0, []]);
  });

  it('says why it refuses the C library with no filter', () => {
    sandbox.copy(/\/\S*libc\.so\.6/.exec(sandbox.run('ldd', [program]).stdout)[0]);
    const { stderr } = user.dprobes(['inject', 'puts', '--return', '0', '--for', '1s', '--name', './libc.so.6']);
    expect(stderr).to.match(/add --unit, --cgroup or --comm\n$/);
  });

  it('reports each interval, and leaves nothing inserted when it is killed', async () => {
    const tool = await start('--interval', '100ms', '--format', 'json');
    expect(seen().failed).to.equal(100);
    let changed = 0;
    while (changed < 100) changed += countsOf(JSON.parse(await tool.line())).changed;
    expect(changed).to.equal(100);
    tool.child.kill('SIGKILL');
    await until(() => sets().length === 0);
    expect(seen().failed).to.equal(0);
  });
});
