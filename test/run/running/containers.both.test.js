const { expect } = require('chai');
const fs = require('node:fs');
const { useRoot } = require('../../engine/process/user');
const { inGuest, needing, program, root } = require('../../helpers/needs');
const { probesOf, rpn } = require('../../helpers/probing');
const { build, install, probeTwoRequests, ready } = require('./support');

const ENGINES = ['kernel', 'process'];

needing(root, program('unshare', 'util-linux')).describe('a process with mounts of its own', () => {
  const user = useRoot();
  const { sandbox } = user;
  const [one, two] = [build(1), build(2)];

  const startInside = (script) => ready(sandbox.start('unshare', ['--mount', 'sh', '-ec', script]));
  const inside = ({ pid }, name) => `/proc/${pid}/root${sandbox.path(name)}`;

  function startOnOverlay(options = 'metacopy=off') {
    install(sandbox, one, 'image');
    for (const folder of ['upper', 'work', 'merged']) fs.mkdirSync(sandbox.path(folder));
    const layers = `lowerdir=${sandbox.path('image')},upperdir=upper,workdir=work`;
    const loading = inGuest ? 'busybox insmod $DPROBES_GUEST_MODULES/kernel/fs/overlayfs/overlay.ko* || true;' : '';
    return startInside(`${loading} mount -t overlay -o ${layers},${options} none merged; exec merged/service`);
  }

  // Kernels differ in which inode they list for a mapping on an overlay.
  it('is probed in the lower file that it runs, after a copy-up', async () => {
    const service = await startOnOverlay();
    fs.chmodSync(inside(service, 'merged/service'), 0o700);
    const module = sandbox.path('merged/service');
    for (const engine of ENGINES) {
      expect(await probeTwoRequests(user, service, { module, engine }), engine).to.include({ hits: 2, name: module });
    }
  });

  if (inGuest) return;

  it('is probed in the library that it runs, after that was overwritten on an overlay', async () => {
    const service = await startOnOverlay();
    fs.writeFileSync(inside(service, 'merged/libtable.so.1'), fs.readFileSync(two.library));
    for (const engine of ENGINES) {
      const { hits, answers } = await probeTwoRequests(user, service, { module: 'libtable', func: 'lookup', engine });
      expect([hits, answers], engine).to.eql([2, ['7001 7001', '7001 7001']]);
    }
  });

  for (const options of ['metacopy=off', 'metacopy=on']) {
    it(`keeps inserted probes through a copy-up, once in the old process and in a new one, with ${options}`, async () => {
      const service = await startOnOverlay(options);
      const name = inside(service, 'merged/service');
      sandbox.ok('--insert', sandbox.write('a.rpn', rpn({ name }, ['serve'])), '--log-to', 'log');
      fs.chmodSync(name, 0o700);
      expect(probesOf(sandbox)[0]).to.include({ status: 'ACTIVE', hits: 0 });
      await service.ask();
      expect(probesOf(sandbox)[0].hits).to.equal(1);
      sandbox.run(name, [], { input: '\n', env: { LD_LIBRARY_PATH: sandbox.path('image') } });
      expect(probesOf(sandbox)[0].hits).to.equal(2);
    });
  }

  describe('where we have another file at the same path', () => {
    let service;
    beforeEach(async () => {
      install(sandbox, two, 'box');
      install(sandbox, one, 'image');
      sandbox.run('sh', [
        '-ec',
        `cd image; objcopy --only-keep-debug service service.debug; strip service
         objcopy --add-gnu-debuglink=service.debug service`,
      ]);
      service = await startInside('mount -t tmpfs none box; cp image/* box; exec box/service');
    });

    for (const engine of ENGINES) {
      it(`is probed by that path, with the names of its own debug file, on the ${engine} engine`, async () => {
        const module = sandbox.path('box/service');
        const { name, records } = await probeTwoRequests(user, service, { module, engine, handler: ['log backtrace'] });
        expect([name, records.length]).to.eql([module, 2]);
        expect(sandbox.ok('--decode', 'log')).to.match(/ serve\b.*service\.c:\d+.*\n.* main\+/);
      });
    }

    it('is what a script means by "process"', async () => {
      const script = 'probe process.function("serve") { println($request, " ", usymname(uaddr())); exit() }';
      const stap = user.startStap(['-v', '-x', String(service.pid), '-e', script]);
      await stap.line(/starting run/, 'stderr');
      await service.ask();
      expect(await stap.line()).to.equal('7 serve');
    });
  });

  needing(program('mkfs.btrfs', 'btrfs-progs')).it('is not probed in a file of another btrfs subvolume', async () => {
    install(sandbox, one, 'image');
    const service = await startInside(
      `truncate -s 128M disk; mkfs.btrfs -q disk >&2; mkdir volume; mount -o loop disk volume
       for name in a b; do btrfs subvolume create volume/$name >&2; cp image/* volume/$name; done
       exec volume/a/service`,
    );
    const inodes = ['a', 'b'].map((name) => fs.statSync(inside(service, `volume/${name}/service`)).ino);
    expect(inodes[0]).to.equal(inodes[1]);
    const hitsIn = async (name) =>
      (await probeTwoRequests(user, service, { module: sandbox.path(`volume/${name}/service`), engine: 'process' }))
        .hits;
    expect([await hitsIn('a'), await hitsIn('b')]).to.eql([2, 0]);
  });
});
