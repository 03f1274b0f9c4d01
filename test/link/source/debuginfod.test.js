// Debug files and sources from DEBUGINFOD_URLS: a real debuginfod, and a server that misbehaves, both on loopback.
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const path = require('node:path');
const { setTimeout } = require('node:timers/promises');
const { expect } = require('chai');
const { fetchSource, withDownloads } = require('../../../dist/binary/elf/debuginfod');
const { withElf } = require('../../../dist/binary/elf/file');
const { buildIdOf } = require('../../../dist/binary/elf/notes');
const { compile } = require('../../helpers/fixtures');
const { needing, program, root } = require('../../helpers/needs');
const { Sandbox, useSandbox, DPROBES } = require('../../helpers/sandbox');
const { FIXTURES, libdw, shop, bindText, probeFile, logged, numbers } = require('./support');

const PROBES = [
  { location: 'weigh:3', expressions: ['total', 'level'] },
  { location: 'audit', expressions: ['ledger->opened'] },
];
const TRACE = 'name = ./app\noffset = audit\nopcode = any\nformat = "from %B"\nlog backtrace\n';
const NEEDS = [libdw, program('debuginfod'), program('curl'), program('dwz')];

needing(...NEEDS).describe('debuginfod', () => {
  const sandbox = useSandbox();
  const served = new Sandbox();
  const shim = compile('link/source/fixtures/on-loopback.c', ['-shared', '-fPIC']);
  const built = shop('gcc -O2 -gdwarf-5');
  const driver = compile('link/source/fixtures/driver.c', ['-O2', '-g', '-r', '-DMODULE', '-Wl,--build-id'], {
    name: 'driver.ko',
  });
  const buildId = withElf(built, buildIdOf);
  let daemon, real, badPort;
  const bad = (behaviour) => `http://127.0.0.1:${badPort}/${behaviour}`;
  const requests = () => served.read('requests').split('\n').filter(Boolean);
  const cached = () =>
    fs.existsSync(sandbox.path(`cache/${buildId}`)) ? fs.readdirSync(sandbox.path(`cache/${buildId}`)) : [];

  /** For this process and for the commands. */
  function use(urls, more = {}) {
    const variables = { DEBUGINFOD_URLS: urls, DEBUGINFOD_CACHE_PATH: sandbox.path('cache'), ...more };
    for (const env of [process.env, sandbox.env]) Object.assign(env, variables, { no_proxy: '*' });
  }
  const bound = (text = probeFile(sandbox.path('app'), PROBES)) => withDownloads(() => bindText(sandbox, text));

  before(async () => {
    served.open();
    // What is served has been through dwz, as in a distribution, and its supplement is not where it says.
    const files = ['app', 'twin'].map((name) => served.copy(built, `files/${name}`));
    execFileSync('dwz', ['-m', served.path('files/common'), '-M', '/nowhere/common.debug', ...files]);
    served.copy(driver, 'files/driver.ko');
    const args = ['-F', '-c1', '-C2', '-d', served.path('index'), served.path('files')];
    const env = { LD_PRELOAD: shim, HOME: served.dir, PATH: process.env.PATH };
    daemon = spawn('debuginfod', args, { env, stdio: ['ignore', 'ignore', 'ignore', 'pipe'] });
    const { value: port } = await daemon.stdio[3].iterator({ destroyOnReturn: false }).next();
    if (port === undefined) throw new Error('debuginfod has ended without listening');
    real = `http://127.0.0.1:${parseInt(port)}`;
    const script = path.join(FIXTURES, 'bad-server.js');
    badPort = await served.start(process.execPath, [script, built, driver, served.path('requests')]).line();
    // It announces the end of its first scan only through its answers.
    for (const file of [built, driver, served.path('files/common')]) {
      const url = `${real}/buildid/${withElf(file, buildIdOf)}/debuginfo`;
      while (!(await fetch(url).catch(() => undefined))?.ok) {
        if (daemon.exitCode !== null || daemon.killed) throw new Error(`debuginfod has ended without serving ${file}`);
        await setTimeout(20);
      }
    }
  });

  after(async () => {
    if (daemon?.kill('SIGKILL')) await once(daemon, 'exit');
    await served.close();
  });

  beforeEach(() => {
    execFileSync('strip', ['-o', sandbox.path('app'), built]);
    served.write('requests', '');
  });

  afterEach(() => {
    for (const name of Object.keys(process.env)) if (name.startsWith('DEBUGINFOD_')) delete process.env[name];
  });

  it("gives a stripped program its debug file and dwz supplement, in the cache that elfutils' client reads", () => {
    use(real);
    expect(logged(sandbox, sandbox.path('app'), PROBES).map(numbers)).to.deep.equal([
      [10, 20, 30].map((count, round) => [0x1234 * count, [40, 39, 37][round]]),
      [[1999]],
    ]);
    use(bad('broken'));
    expect(sandbox.run('debuginfod-find', ['debuginfo', buildId]).stdout).to.equal(
      `${sandbox.path(`cache/${buildId}/debuginfo`)}\n`,
    );
    expect(bound().places).to.deep.equal(bound(probeFile(built, PROBES)).places);
    expect(requests()).to.deep.equal([]);
  });

  it('serves scripts, listings and the frames of a log', () => {
    const anew = (name) => use(real, { DEBUGINFOD_CACHE_PATH: sandbox.path(name) });
    anew('for-script');
    const script = 'probe process.function("audit") { println($ledger->opened) }';
    expect(sandbox.stap(['-e', script, '-c', './app']).stdout).to.match(/^1999$/m);
    sandbox.write('app.rpn', 'name = ./app\noffset = audit\nopcode = any\nlog backtrace\n');
    sandbox.ok('--insert', 'app.rpn', '--log-to', 'log', '--', './app');
    anew('for-listing');
    expect(sandbox.json('--name', './app', '--funcs', '--filter', 'wei*').functions).to.deep.equal(['weigh']);
    anew('for-log');
    fs.rmSync(sandbox.path('app'));
    expect(sandbox.ok('--decode', 'log')).to.match(/#0 audit\+0x0 in \S+ at \w+ \(\S+shop\.c:10\d\)\n +#1 main\+/);
  });

  it('gives the sources of --line', () => {
    const source = served.write('odd #1/gone.c', 'int main(void) {\n  return 42;\n}\n');
    execFileSync('cc', ['-g', '-o', sandbox.path('gone'), source]);
    const id = withElf(sandbox.path('gone'), buildIdOf);
    // A folder can be a server too, and unlike debuginfod it has the source when this machine does not.
    fs.renameSync(source, sandbox.write(`tree/buildid/${id}/source${source}`, ''));
    use(real);
    expect(sandbox.dprobes('--name', './gone', '--line', 'main').stderr).to.match(
      /cannot find the source file .*gone\.c: the debuginfod server \S+ does not have it \(404\)/,
    );
    use(`file://${sandbox.path('tree')}`, { DEBUGINFOD_CACHE_PATH: sandbox.path('second') });
    expect(sandbox.ok('--name', './gone', '--line', 'main')).to.match(/ 1 +return 42;/);
    use(real);
    const shopSource = path.join(FIXTURES, 'shop.c');
    const fetched = withDownloads(() => fetchSource(buildId, shopSource)).path;
    expect(fs.readFileSync(fetched, 'utf8')).to.equal(fs.readFileSync(shopSource, 'utf8'));
  });

  it("gives a kernel module's debug information, but only to a probe that needs it", () => {
    const module = sandbox.path('driver.ko');
    execFileSync('strip', ['--strip-debug', '-o', module, driver]);
    const at = (location) => bound(`modtype = kmod\nname = "${module}"\noffset = ${location}\nopcode = any\n`);
    use(bad('absent'));
    expect(at('transmit').errors).to.deep.equal([]);
    expect(requests()).to.deep.equal([]);
    use(real);
    const { errors, places } = at('transmit:2');
    expect([errors, places[0].symbol]).to.deep.equal([[], 'transmit']);
  });

  for (const [behaviour, cause, variables] of [
    ['broken', /failed \(it answered with HTTP status 503\)/],
    ['other', /sent a file of another build, with the build-id [\da-f]{40}/],
    ['page', /sent something other than a whole ELF file/],
    ['short', /sent something other than a whole ELF file/],
    ['cut', /failed \(.*bytes (remaining|missing)/],
    ['silent', /timed out after 1 s \(DEBUGINFOD_TIMEOUT\)/, { DEBUGINFOD_TIMEOUT: '1' }],
    ['stuck', /did not finish in 1 s \(DEBUGINFOD_MAXTIME\)/, { DEBUGINFOD_MAXTIME: '1' }],
    ['right', /has a file of more than 100 bytes/, { DEBUGINFOD_MAXSIZE: '100' }],
  ]) {
    it(`names the cause and keeps nothing, with a server of the kind "${behaviour}"`, () => {
      use(bad(behaviour), variables);
      const { errors } = bound();
      expect(errors).to.have.lengthOf(2);
      for (const error of errors) expect(error).to.match(cause).and.include(bad(behaviour)).and.not.include('with -g');
      expect(cached()).to.deep.equal([]);
      expect(requests()).to.have.lengthOf(1);
    });
  }

  it('goes on to the next server, and warns of one that is down if the probes can do without', async () => {
    // The port of our own connection is one at which nobody else can listen.
    const holder = net.connect({ host: '127.0.0.1', port: badPort, localAddress: '127.0.0.1' }).unref();
    await once(holder, 'connect');
    const down = `127.0.0.1:${holder.localPort}`;
    use(`http://me:secret@${down}/`);
    execFileSync('strip', ['--strip-debug', '-o', sandbox.path('app'), built]);
    const { errors, warnings } = bound(probeFile(sandbox.path('app'), [{ location: 'weigh' }, { location: 'audit' }]));
    expect(errors).to.deep.equal([]);
    expect(warnings).to.have.lengthOf(1);
    expect(warnings[0]).to.include(`server http://${down} cannot be reached`).and.not.include('secret');
    use(`http://${down} ${bad('other')}  ${bad('absent')} ${real}`, { DEBUGINFOD_CACHE_PATH: sandbox.path('second') });
    expect(bound()).to.deep.include({ errors: [], warnings: [] });
    holder.destroy();
  });

  it('names curl if this machine lacks it', () => {
    use(bad('right'));
    sandbox.env.PATH = sandbox.dir;
    expect(sandbox.dprobes('--name', './app', '--vars', 'audit').stderr).to.include('without the package curl');
  });

  it('remembers a 404 for a while, replaces a bad file in the cache, and deletes what has long been unused', () => {
    use(bad('absent'));
    expect(bound().errors[0]).to.match(
      /no debug information: the debuginfod server \S+ does not have it \(404\); install/,
    );
    use(bad('right'));
    const list = () => sandbox.dprobes('--name', './app', '--vars', 'audit');
    expect(list().stderr).to.include(`(404; to ask again, delete ${sandbox.path(`cache/${buildId}/debuginfo`)})`);
    sandbox.write(`cache/${buildId}/debuginfo`, 'junk');
    const [old, kept] = ['cache/abcd/debuginfo', 'cache/abcd/notes'].map((name) => sandbox.write(name, 'x'));
    for (const file of [old, kept]) fs.utimesSync(file, 0, 0);
    expect(list().stdout).to.include('ledger');
    expect([old, kept].map(fs.existsSync)).to.deep.equal([false, true]);
    expect(requests()).to.have.lengthOf(2);
  });

  needing(program('script', 'bsdutils')).it(
    'shows its progress on a terminal, and leaves nothing when it is interrupted',
    async () => {
      use(bad('stuck'));
      const command = `${process.execPath} ${DPROBES} --name ./app --funcs`;
      const terminal = spawn('script', ['-qec', command, '/dev/null'], { cwd: sandbox.dir, env: sandbox.env });
      const ended = once(terminal, 'exit');
      let shown = '';
      while (!/ of 0\.0 MiB/.test(shown))
        shown += await Promise.race([once(terminal.stdout, 'data'), ended.then(() => expect.fail(shown))]);
      terminal.stdin.write('\x03');
      await ended;
      expect(shown).to.include('dprobes: fetching the debug file of app: 0.0 of 0.0 MiB');
      expect(cached()).to.deep.equal([]);
    },
  );

  it('is not asked where a PPDF is applied, for a file that has its debug information, or if it is not named', () => {
    sandbox.write('app.rpn', TRACE);
    use(bad('silent'));
    sandbox.ok('--build-ppdf', 'app.rpn', '--sym', built);
    sandbox.ok('--apply-ppdf', 'app.rpn.ppdf', '--log-to', 'log', '--', './app');
    expect(sandbox.read('log')).to.include('from [app+0x');
    expect(bound(probeFile(built, PROBES)).errors).to.deep.equal([]);
    sandbox.copy(built, `cache/${buildId}/debuginfo`);
    use('');
    expect(bound().errors[0]).to.match(/has no debug information; build it with -g/);
    expect(requests()).to.deep.equal([]);
  });

  needing(root).it('leaves the daemon its cache, to name frames from', () => {
    use(bad('right'));
    sandbox.write('app.rpn', TRACE);
    sandbox.ok('--insert', 'app.rpn', '--log-to', 'log');
    sandbox.run('./app');
    sandbox.ok('--remove', '--all');
    expect(sandbox.read('log')).to.match(/from audit < main\+0x/);
    expect(requests()).to.deep.equal([`/right/buildid/${buildId}/debuginfo`]);
  });
});
