// samples/postgres-latency.stp on a private copy of the real PostgreSQL, which forks a backend for each connection.
const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { useOrdinaryUser } = require('../../engine/process/user');
const { needing, postgres } = require('../../helpers/needs');
const { Timing } = require('./support');

const READY = /database system is ready to accept connections/;
const CLIENTS = 4;
const ROUNDS = 100;

const CREATE = 'create table orders (amount int);';
const INSERT = 'insert into orders values (3);';
const COUNT = 'select count(*) from orders;';
const TOTAL = 'select sum(amount) from orders;';
const FAILING = 'select 1 / 0;';

const COUNTS = { [CREATE]: 1, [INSERT]: CLIENTS * ROUNDS, [COUNT]: CLIENTS * ROUNDS, [TOTAL]: 1 };

needing(postgres).describe('a real PostgreSQL, for an ordinary user', () => {
  // A failed test may leave a server that the script started, which the sandbox does not know of. This must come first.
  afterEach(() => user.run(tool('pg_ctl'), ['-D', 'data', '-m', 'immediate', 'stop']));
  const user = useOrdinaryUser();
  const { sandbox } = user;
  const tool = (name) => path.join(postgres.folder(), name);

  function run(name, args, input) {
    const { status, stdout, stderr } = user.run(tool(name), args, { input });
    expect(status, stderr).to.equal(0);
    return { stdout, stderr };
  }

  const connection = () => ['-h', sandbox.dir, '-p', '5432', '-U', 'tester'];
  const ask = (...queries) => run('psql', [...connection(), '-XAtq', 'postgres'], queries.join('\n'));
  const shutDown = () => run('pg_ctl', ['-D', 'data', 'stop']);
  const command = () => [sandbox.path('postgres'), '-D', 'data'];

  beforeEach(() => {
    sandbox.copy(tool('postgres'));
    run('initdb', ['-D', 'data', '-U', 'tester', '--auth=trust', '--locale=C', '--no-sync']);
    const settings = [
      "listen_addresses = ''",
      `unix_socket_directories = '${sandbox.dir}'`,
      'port = 5432',
      'fsync = off',
      // In its own folder, so that a server that is killed leaves nothing in /dev/shm.
      'dynamic_shared_memory_type = mmap',
    ];
    fs.appendFileSync(sandbox.path('data/postgresql.conf'), settings.join('\n'));
  });

  function work() {
    ask(CREATE);
    const script = sandbox.write('work.sql', `${INSERT}\n${COUNT}\n`);
    run('pgbench', [...connection(), '-n', '-f', script, '-c', String(CLIENTS), '-t', String(ROUNDS), 'postgres']);
    const { stdout, stderr } = ask(FAILING, TOTAL);
    expect(stderr).to.include('division by zero');
    expect(Number(stdout)).to.equal(3 * CLIENTS * ROUNDS);
  }

  const time = (...target) => new Timing(user, target, 'postgres-latency.stp');

  it('has each query timed through the jump, when the script starts it', async () => {
    const timing = time('-c', command().join(' '));
    await timing.stap.line(READY, 'stderr');
    work();
    shutDown();
    expect(await timing.countsThroughJumps()).to.eql(COUNTS);
  });

  it('has each query timed through the jump while it runs, and serves on afterwards', async () => {
    const server = user.start(command()[0], command().slice(1));
    await server.line(READY, 'stderr');
    const early = user.start(tool('psql'), [...connection(), '-XAtq', 'postgres']);
    const askEarly = (query) => (early.send(query), early.line());
    expect(await askEarly('select 1;')).to.equal('1');

    const timing = time('-x', String(server.pid));
    await timing.untilLive();
    work();
    expect(await askEarly('select 2;')).to.equal('2');
    timing.interrupt();
    expect(await timing.countsThroughJumps()).to.eql({ ...COUNTS, 'select 2;': 1 });

    expect(await askEarly(COUNT)).to.equal(String(CLIENTS * ROUNDS));
    expect(await early.finish()).to.equal(0);
    shutDown();
    expect(await server.ended).to.equal(0);
  });
});
