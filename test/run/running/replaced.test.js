const fs = require('node:fs');
const { expect } = require('chai');
const { knownLibraries } = require('../../../dist/link/resolve/libraries');
const { useOrdinaryUser, useRoot } = require('../../engine/process/user');
const { needing, root } = require('../../helpers/needs');
const { rpn } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { LIBRARY, build, install, probeTwoRequests, ready } = require('./support');

const [one, two] = [build(1), build(2)];
const PRINT_ARGUMENT = 'function("serve") { println($request); exit() }';

async function startThenUpgrade(user) {
  const files = install(user.sandbox, one);
  const service = await ready(user.start(files.program));
  install(user.sandbox, two);
  return { ...files, service };
}

async function firstLineOfScript(user, service, script) {
  const stap = user.startStap(['-v', '-x', String(service.pid), '-e', script]);
  await stap.line(/starting run/, 'stderr');
  await service.ask();
  return stap.line();
}

describe("an ordinary user's process whose files have been replaced", () => {
  const user = useOrdinaryUser();

  it('is probed in the program that it runs, by a probe file and by a script', async () => {
    const { program, service } = await startThenUpgrade(user);
    const { hits, name, said, answers } = await probeTwoRequests(user, service, { module: program, engine: 'process' });
    expect([hits, name, answers]).to.eql([2, program, ['7001 7001', '7001 7001']]);
    expect(said).to.include(`process ${service.pid} runs a copy of ${program} that has since been replaced or deleted`);
    expect(await firstLineOfScript(user, service, `probe process.${PRINT_ARGUMENT}`)).to.equal('7');
  });

  it('is refused a library that only root could open', async () => {
    const { library, service } = await startThenUpgrade(user);
    const { status, stderr } = user.probe({ module: library, probes: [['lookup']], target: service.pid });
    expect(status).to.equal(125);
    expect(stderr).to.include('only root may open that; run as root, or restart the process');
  });

  it('is probed in the release that it was started from, after the link has moved on', async () => {
    const { sandbox } = user;
    const [old] = [install(sandbox, one, 'v1'), install(sandbox, two, 'v2')];
    fs.symlinkSync('v1', sandbox.path('current'));
    const module = sandbox.path('current/service');
    const service = await ready(user.start(module));
    fs.unlinkSync(sandbox.path('current'));
    fs.symlinkSync('v2', sandbox.path('current'));
    expect(await probeTwoRequests(user, service, { module, engine: 'process' })).to.include({
      hits: 2,
      name: old.program,
    });
  });

  it('is told of a child that runs another copy', async () => {
    const { program } = install(user.sandbox, one);
    const shell = user.start('sh', ['-c', 'mkfifo idle; ./service <>idle & read line; ./service; kill $!']);
    const old = await ready(shell);
    install(user.sandbox, two);
    shell.send();
    const { pid } = await ready(shell);
    const request = { module: program, probes: [['serve']], target: shell.pid, options: ['--children', '--dry-run'] };
    const { stderr } = user.dprobes(user.argumentsFor(request));
    expect(stderr).to.include(`process ${old.pid} runs another copy of ${program}, which gets no probes`);
    expect(stderr).to.not.include(`process ${pid} `);
    await shell.finish();
  });
});

needing(root).describe("root's process whose files have been replaced", () => {
  const user = useRoot();
  const { sandbox } = user;

  for (const engine of ['kernel', 'process']) {
    it(`is probed in the program and the library that it runs, on the ${engine} engine`, async () => {
      const { program, library, service } = await startThenUpgrade(user);
      expect(await probeTwoRequests(user, service, { module: program, engine })).to.include({ hits: 2, name: program });
      fs.rmSync(library);
      const inLibrary = await probeTwoRequests(user, service, { module: 'libtable', func: 'lookup', engine });
      expect(inLibrary).to.deep.include({ hits: 2, name: library, answers: ['7001 7001', '7001 7001'] });
    });
  }

  it('is probed in the version of a library that its link used to name', async () => {
    const { program, library } = install(sandbox, one);
    fs.renameSync(library, `${library}.0`);
    fs.symlinkSync(`${LIBRARY}.0`, library);
    const service = await ready(user.start(program));
    for (const file of [library, `${library}.0`]) fs.rmSync(file);
    fs.symlinkSync(sandbox.copy(two.library, `${LIBRARY}.1`), library);
    const script = `probe process.library("libtable").function("lookup") { println($key); exit() }`;
    expect(await firstLineOfScript(user, service, script)).to.equal('7');
  });

  it('takes the PPDF of the build that it runs, and no other', async () => {
    const { program } = install(sandbox, one);
    sandbox.write('a.rpn', rpn({ name: program }, ['serve']));
    sandbox.ok('--build-ppdf', 'a.rpn', '-o', 'old.ppdf');
    const { service } = await startThenUpgrade(user);
    sandbox.ok('--build-ppdf', 'a.rpn', '-o', 'new.ppdf');
    const args = ['--apply-ppdf', 'old.ppdf'];
    expect(await probeTwoRequests(user, service, { module: program, engine: 'kernel', args })).to.include({ hits: 2 });
    const { status, stderr } = sandbox.dprobes('--apply-ppdf', 'new.ppdf', '--pid', String(service.pid));
    expect(stderr).to.include('is another build');
    expect(status).to.equal(125);
  });

  it('is found by process(PID) in a script with no target', async () => {
    const { service } = await startThenUpgrade(user);
    const stap = user.startStap(['-v', '-e', `probe process(${service.pid}).${PRINT_ARGUMENT}`]);
    await stap.line(/starting run/, 'stderr');
    await service.ask();
    expect(await stap.line()).to.equal('7');
  });
});

describe('a script under --root', () => {
  const { sandbox } = useOrdinaryUser();

  it('is built from the staged program and library, and names them as they will be installed', () => {
    install(sandbox, one, 'stage/opt/nowhere');
    sandbox.write(
      'a.stp',
      `probe process("/opt/now*/service").function("serve") { println($request) }
       probe process("/opt/nowhere/service").library("libtable").function("lookup") { println($key) }`,
    );
    sandbox.ok('--build-ppdf', 'a.stp', '--root', 'stage');
    const dump = sandbox.ok('--dump', 'a.stp.ppdf');
    expect(dump).to.include('/opt/nowhere/service').and.include(`/opt/nowhere/${LIBRARY}`).and.not.include('stage/');
  });
});

describe("a container's list of libraries", () => {
  const sandbox = useSandbox();

  it('is passed over if it is a FIFO', () => {
    sandbox.write('lib/libone.so', '');
    fs.mkdirSync(sandbox.path('etc'));
    sandbox.run('mkfifo', ['etc/ld.so.cache']);
    expect(knownLibraries(sandbox.dir).map(({ path }) => path)).to.include('/lib/libone.so');
  });
});
