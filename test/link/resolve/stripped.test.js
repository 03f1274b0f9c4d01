const fs = require('node:fs');
const { expect } = require('chai');
const { hex } = require('../../../dist/support/base/words');
const { OtherBuildError } = require('../../../dist/link/resolve/link');
const { useSandbox } = require('../../helpers/sandbox');
const { tool, buildPlaces, buildLibrary, addressOf, probe, resolver } = require('./support');

/** As sstrip does: the header's fields for the table's offset, its length and its names become 0. */
function dropSectionHeaders(file) {
  fs.writeFileSync(file, fs.readFileSync(file).fill(0, 0x28, 0x30).fill(0, 0x3c, 0x40));
}

describe('stripped files and other builds', () => {
  const sandbox = useSandbox();
  const { bound, linked, plan, message, refusal, addresses } = resolver(sandbox);
  const builds = {
    'a build-id': [buildPlaces(), buildPlaces('-O1')],
    'no build-id': [buildPlaces('-Wl,--build-id=none'), buildPlaces('-O1', '-Wl,--build-id=none')],
  };
  const [app, otherApp] = builds['a build-id'];
  const libraries = ['gnu', 'sysv'].map((style) => buildLibrary(`-Wl,--hash-style=${style}`));

  const stripped = (file, name = 'app') => {
    tool('strip', sandbox.copy(file, name));
    return sandbox.path(name);
  };
  const debugFile = (file, name) => {
    tool('objcopy', '--only-keep-debug', sandbox.copy(file, name));
    return sandbox.path(name);
  };
  const expectWork = (original, file, options) => {
    const [place] = bound(file, probe('work'), options).binding.places;
    expect(place).to.deep.equal(bound(original, probe('work')).binding.places[0]);
    expect(place.sites[0].bytes).to.not.be.empty;
  };

  it('says that the file is stripped', () => {
    expect(message(stripped(app), probe('work')))
      .to.include('the file is stripped')
      .and.include('--sym');
  });

  for (const [kind, [file, other]] of Object.entries(builds)) {
    describe(`with ${kind}`, () => {
      it('follows .gnu_debuglink, but not to the file of another build', () => {
        const bare = stripped(file);
        tool('objcopy', `--add-gnu-debuglink=${debugFile(file, '.debug/app.debug')}`, bare);
        expectWork(file, bare);
        debugFile(other, '.debug/app.debug');
        expect(message(bare, probe('work'))).to.include('the file is stripped');
      });

      it('takes --sym of a debug file, but not of another build', () => {
        expectWork(file, stripped(file), { symbolFile: debugFile(file, 'app.debug') });
        expect(message(stripped(file), probe('work'), { symbolFile: other })).to.include('another build');
      });

      it('links after strip, and refuses another build', () => {
        const result = bound(sandbox.copy(file, 'app'), probe('work'));
        const before = linked(result).sites;
        stripped(file);
        expect(linked(result).sites).to.deep.equal(before);
        sandbox.copy(other, 'app');
        expect(() => linked(result)).to.throw(OtherBuildError, /another build/);
      });
    });
  }

  it('finds the debug file by build-id under --root, and names the installed path', () => {
    const [, folder, rest] = /Build ID: (..)(\w+)/.exec(tool('readelf', '-n', app));
    stripped(app, 'stage/opt/app');
    debugFile(app, `stage/usr/lib/debug/.build-id/${folder}/${rest}.debug`);
    const options = { root: sandbox.path('stage') };
    expectWork(app, '/opt/app', options);
    expect(bound('/opt/app', probe('work'), options).binding.name).to.equal('/opt/app');
    const [{ refusal: outside }] = bound('/opt/app', probe('0x70000000'), options).binding.places;
    expect(outside.cause).to.equal('0x70000000 is not in the code of /opt/app');
  });

  it('takes --sym of nm output, however it was saved', () => {
    const text = tool('nm', app);
    const forms = [text, tool('nm', '-S', app), Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')];
    for (const form of forms) expectWork(app, stripped(app), { symbolFile: sandbox.write('app.map', form) });
  });

  it('refuses a --sym file that is missing, has no symbols or lists another build', () => {
    const failure = (symbolFile) => message(stripped(app), probe('work'), { symbolFile });
    expect(failure(sandbox.path('absent'))).to.include('no such file');
    expect(failure(sandbox.write('prose', 'not symbols\n'))).to.include('has no symbols');
    expect(failure(sandbox.write('other.map', tool('nm', otherApp)))).to.include('another build');
  });

  it('knows instruction boundaries and entries with no symbols, and with no section headers', () => {
    const work = addressOf(app, 'work');
    const file = stripped(app);
    for (const step of [() => {}, dropSectionHeaders]) {
      step(file);
      expect(plan(file, probe(hex(work), 'push arg, 1')).sites).to.have.length(1);
      expect(refusal(file, probe(hex(work + 1n))).cause).to.include(`the nearest ones start at ${hex(work)} and`);
    }
  });

  it('finds exported symbols and their versions with no section headers', () => {
    for (const library of libraries) {
      const file = stripped(library);
      dropSectionHeaders(file);
      expect(addresses(file, 'copy')).to.deep.equal([addressOf(library, 'copy_new')]);
      expect(addresses(file, 'add_to_total')).to.deep.equal([addressOf(library, 'add_to_total')]);
    }
  });

  it('refuses an instruction that was patched under the same build-id', () => {
    const file = sandbox.copy(app);
    const result = bound(file, probe('sizeless+1') + probe('work'));
    const bytes = fs.readFileSync(file);
    bytes[Number(linked(result).sites[0].trigger.fileOffset) + 2] ^= 1;
    fs.writeFileSync(file, bytes);
    expect(linked(result).places.map((place) => place.refusal?.status)).to.deep.equal(['MISMATCH', undefined]);
  });
});
