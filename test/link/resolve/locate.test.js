const fs = require('node:fs');
const { expect } = require('chai');
const { UserError } = require('../../../dist/support/base/errors');
const { locateModule } = require('../../../dist/link/resolve/locate');
const { compile } = require('../../helpers/fixtures');
const { useSandbox } = require('../../helpers/sandbox');
const { fixture, tool, buildPlaces, buildLibrary } = require('./support');

describe('locating a user module', () => {
  const sandbox = useSandbox();
  const app = buildPlaces();
  const library = buildLibrary();
  const object = compile(fixture('places-twin.c'), ['-c']);
  const locate = (name, root) => locateModule({ type: 'user', name }, root);

  const before = { folder: process.cwd(), PATH: process.env.PATH, libraries: process.env.LD_LIBRARY_PATH };
  beforeEach(() => {
    process.chdir(sandbox.dir);
    process.env.PATH = `${sandbox.path('bin')}:${before.PATH}`;
    process.env.LD_LIBRARY_PATH = sandbox.path('lib');
  });
  afterEach(() => {
    process.chdir(before.folder);
    process.env.PATH = before.PATH;
    if (before.libraries === undefined) delete process.env.LD_LIBRARY_PATH;
    else process.env.LD_LIBRARY_PATH = before.libraries;
  });

  it('tries the working directory, then PATH, then the libraries', () => {
    for (const place of ['lib/thing', 'bin/thing', 'thing']) {
      const file = sandbox.copy(app, place);
      expect(locate('thing')).to.deep.equal({ type: 'user', name: file, path: file, wordBits: 64 });
    }
  });

  it('passes over a directory that has the name of a command', () => {
    fs.mkdirSync('thing');
    expect(() => locate('thing')).to.throw(UserError, /is a directory/);
    const command = sandbox.copy(app, 'bin/thing');
    expect(locate('thing').path).to.equal(command);
  });

  it('finds a library with or without its version', () => {
    const file = sandbox.copy(library, 'lib/libdemo.so.1');
    for (const name of ['libdemo.so.1', 'libdemo.so', 'libdemo']) expect(locate(name).path).to.equal(file);
  });

  it('finds the C library that the loader finds', () => {
    const loaded = fs.realpathSync(/libc\.so\.6 => (\S+)/.exec(tool('ldd', app))[1]);
    for (const name of ['libc.so.6', 'libc']) expect(fs.realpathSync(locate(name).path)).to.equal(loaded);
  });

  it("reads the loader's cache", () => {
    sandbox.copy(library, 'stage/opt/odd/libdemo.so.1');
    sandbox.write('stage/etc/ld.so.conf', '/opt/odd\n');
    expect(() => locate('libdemo.so.1', 'stage')).to.throw(UserError);
    tool(
      '/sbin/ldconfig',
      '-C',
      sandbox.path('cache'),
      '-f',
      sandbox.write('conf', sandbox.path('stage/opt/odd')),
      '-X',
      '-i',
    );
    sandbox.copy(sandbox.path('cache'), 'stage/etc/ld.so.cache');
    const installed = sandbox.path('stage/opt/odd/libdemo.so.1');
    sandbox.copy(library, `stage/${installed}`);
    expect(locate('libdemo.so.1', 'stage').name).to.equal(installed);
  });

  it('keeps absolute links inside --root', () => {
    const file = sandbox.copy(app, 'stage/opt/app-1/app');
    fs.symlinkSync('/opt/app-1', 'stage/opt/current');
    expect(locate('/opt/current/app', 'stage')).to.include({ name: '/opt/current/app', path: file });
    expect(() => locate('/opt/app', 'no-stage')).to.throw(UserError, /--root no-stage is not a directory/);
  });

  it('takes a missing path for one that will come, and a missing bare name for a mistake', () => {
    expect(locate('./later')).to.deep.equal({ type: 'user', name: sandbox.path('later'), wordBits: 64 });
    sandbox.copy(app, 'bin/frobnicate');
    expect(() => locate('frobincate')).to.throw(UserError, /did you mean "frobnicate"/);
  });

  it('says what a file is that cannot be probed', () => {
    const arm = fs.readFileSync(app);
    arm.writeUInt16LE(183, 18);
    tool('mkfifo', 'fifo');
    const causes = [
      [sandbox.write('script', '#!/usr/bin/env python3\n'), /is a script.*interpreter, python3/],
      [sandbox.write('text', 'GROUP ( libc.so.6 )\n'), /is not an ELF file/],
      [sandbox.write('empty', ''), /is empty/],
      [sandbox.write('arm', arm), /built for AArch64/],
      [sandbox.write('cut', fs.readFileSync(app).subarray(0, 5000)), /truncated or corrupt/],
      [sandbox.path('fifo'), /not a regular file/],
      [sandbox.path('text/below'), /not a directory/],
      [object, /is an object file/],
    ];
    for (const [file, cause] of causes) expect(() => locate(file)).to.throw(UserError, cause);
  });
});
