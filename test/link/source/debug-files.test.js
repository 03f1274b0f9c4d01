// Where debug information may be, and what happens when it or libdw is not there.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const fc = require('fast-check');
const { withElf } = require('../../../dist/binary/elf/file');
const { buildIdOf } = require('../../../dist/binary/elf/notes');
const { needing, program } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { FIXTURES, libdw, shop, bindText, probeFile, valuesIn, numbers } = require('./support');

const PROJECT = path.join(__dirname, '../../..');
const PROBES = [
  { location: 'weigh:3', expressions: ['total', 'level'] },
  { location: 'scale', expressions: ['factor'] },
  { location: 'audit', expressions: ['ledger->opened'] },
];

needing(libdw, program('dwz')).describe('debug information', () => {
  const sandbox = useSandbox();
  const built = shop('gcc -O2 -gdwarf-5');
  const tool = (command, ...args) => expect(sandbox.run(command, args).status, command).to.equal(0);
  const bound = (module, options) => bindText(sandbox, probeFile(module, PROBES), options);
  const expectSameBinding = (module, options) => {
    const { places, errors } = bound(module, options);
    expect(errors).to.deep.equal([]);
    expect(places).to.deep.equal(bound(built).places);
  };
  const split = (app, debug) => {
    sandbox.copy(built, app);
    fs.mkdirSync(path.dirname(sandbox.path(debug)), { recursive: true });
    tool('objcopy', '--only-keep-debug', app, debug);
    tool('strip', app);
    return sandbox.path(app);
  };

  it('is read from the file that .gnu_debuglink names', () => {
    const app = split('app', 'app.debug');
    tool('objcopy', '--add-gnu-debuglink=app.debug', 'app');
    expectSameBinding(app);
  });

  it('is read from the file that --sym names', () => {
    expectSameBinding(split('app', 'symbols/elsewhere'), { symbolFile: sandbox.path('symbols/elsewhere') });
  });

  it('is found by build-id, also under --root', () => {
    const id = withElf(built, buildIdOf);
    split('stage/opt/app', `stage/usr/lib/debug/.build-id/${id.slice(0, 2)}/${id.slice(2)}.debug`);
    expectSameBinding('/opt/app', { root: sandbox.path('stage') });
  });

  for (const format of ['zlib', 'zlib-gnu']) {
    it(`may be compressed with ${format}`, () => {
      tool('objcopy', `--compress-debug-sections=${format}`, built, 'app');
      expectSameBinding(sandbox.path('app'));
    });
  }

  it('may be shared with other files by dwz', () => {
    const [app, other] = ['app', 'other'].map((name) => sandbox.copy(built, name));
    tool('dwz', '--multifile', 'common.debug', '--relative', app, other);
    expectSameBinding(app);
    fs.rmSync(sandbox.path('common.debug'));
    expect(bound(app).errors[0]).to.match(/keeps part of its debug information in common.debug, which is missing/);
  });

  it('may be split into .dwo files', () => {
    tool(
      'gcc',
      '-O2',
      '-g',
      '-gsplit-dwarf',
      '-o',
      'app',
      ...['shop.c', 'ledger.c'].map((name) => path.join(FIXTURES, name)),
    );
    expectSameBinding(sandbox.path('app'));
  });

  it('is not needed where a PPDF is applied', () => {
    const app = sandbox.copy(built, 'app');
    sandbox.write('app.rpn', probeFile(app, PROBES));
    sandbox.ok('--build-ppdf', 'app.rpn');
    tool('strip', app);
    sandbox.ok('--apply-ppdf', 'app.rpn.ppdf', '--json', '--log-to', 'log', '--', app);
    const [weigh, scale, audit] = valuesIn(sandbox.records('log'), PROBES).map(numbers);
    expect(weigh).to.deep.equal([
      [0x1234 * 10, 40],
      [0x1234 * 20, 39],
      [0x1234 * 30, 37],
    ]);
    expect(scale).to.have.lengthOf(9);
    expect(audit).to.deep.equal([[1999]]);
  });

  it('gives errors, and no crash, when it is damaged', () => {
    const original = fs.readFileSync(built);
    const sections = withElf(built, (file) => file.sections.filter(({ name }) => name.startsWith('.debug_')));
    const damage = fc.tuple(fc.constantFrom(...sections), fc.nat(), fc.nat(255));
    fc.assert(
      fc.property(fc.array(damage, { minLength: 1, maxLength: 12 }), (changes) => {
        const bytes = Buffer.from(original);
        for (const [{ offset, size }, at, value] of changes) bytes[Number(offset) + (at % Number(size))] = value;
        const { places, errors } = bound(sandbox.write('damaged', bytes));
        expect(places.length + errors.length).to.be.at.least(PROBES.length);
      }),
      { seed: 5, numRuns: 100 },
    );
  });

  describe('when it is missing', () => {
    const plain = shop('gcc -O2');

    it('the error says to build with -g, and symbols still work', () => {
      const { errors } = bound(plain);
      expect(errors[0]).to.match(/shop has no debug information; build it with -g, .* --sym$/);
      expect(bindText(sandbox, probeFile(plain, [{ location: 'weigh', expressions: ['arg, 2'] }])).errors).to.be.empty;
    });

    needing(program('dpkg-query', 'dpkg')).it("the error names a Debian program's debug package", () => {
      const { errors } = bindText(sandbox, probeFile('/usr/bin/dwz', [{ location: 'main:1' }]));
      expect(errors[0]).to.match(/has no debug information; install the package dwz-dbgsym/);
    });
  });

  it('needs libdw, whose package the error names, while all else works without it', () => {
    for (const part of ['bin', 'dist', 'package.json']) {
      fs.cpSync(path.join(PROJECT, part), sandbox.path(`install/${part}`), { recursive: true });
    }
    fs.symlinkSync(path.join(PROJECT, 'node_modules'), sandbox.path('install/node_modules'));
    fs.cpSync(path.join(PROJECT, 'build/Release'), sandbox.path('install/build/Release'), {
      recursive: true,
      filter: (file) => !/^(dwarf\.node|obj.*|\.deps)$/.test(path.basename(file)),
    });
    const app = sandbox.copy(built, 'app');
    const run = (location) => {
      sandbox.write('app.rpn', probeFile(app, [{ location }]));
      return sandbox.run(process.execPath, ['install/bin/dprobes.js', '--insert', 'app.rpn', '--', app]);
    };
    expect(run('weigh:3').stderr).to.match(
      /need elfutils' libdw; install the package libdw-dev, then run "npm run build"/,
    );
    const { status, stdout } = run('weigh');
    expect(status).to.equal(0);
    expect(stdout.match(/^dprobes\(0,0\) cpu/gm)).to.have.lengthOf(3);
  });
});
