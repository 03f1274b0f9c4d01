const fs = require('node:fs');
const { expect } = require('chai');
const { buildAndStamp, isBuilt } = require('../../../scripts/build-stamp');
const { useSandbox } = require('../../helpers/sandbox');

describe("a build's stamp", () => {
  const sandbox = useSandbox();
  const SOURCES = ['src/a/b.ts', 'native/c.h', 'scripts/completions/d.js'];
  const SETTINGS = ['binding.gyp', 'tsconfig.json', 'package-lock.json'];
  const build = (step = () => {}) => buildAndStamp(sandbox.dir, step);

  beforeEach(() => {
    for (const file of [...SOURCES, ...SETTINGS, 'build/Makefile']) sandbox.write(file, 'old');
    build();
  });

  it('goes stale when any source changes, comes or goes', () => {
    const changes = [...SOURCES, ...SETTINGS, 'src/new.ts'].map((file) => () => sandbox.write(file, 'new'));
    for (const change of [...changes, () => fs.rmSync(sandbox.path('native/c.h'))]) {
      expect(isBuilt(sandbox.dir)).to.equal(true);
      change();
      expect(isBuilt(sandbox.dir)).to.equal(false);
      build();
    }
  });

  it('is stale after a build that failed, or during which a source changed', () => {
    expect(() => build(() => expect.fail('no compiler'))).to.throw('no compiler');
    expect(isBuilt(sandbox.dir)).to.equal(false);
    build(() => sandbox.write('src/a/b.ts', 'new'));
    expect(isBuilt(sandbox.dir)).to.equal(false);
  });

  it('leaves no output of a source that has gone', () => {
    for (const name of ['b.js', 'b.d.ts', 'gone.js', 'gone.d.ts']) sandbox.write(`dist/a/${name}`, '');
    build();
    expect(fs.readdirSync(sandbox.path('dist/a'))).to.have.members(['b.js', 'b.d.ts']);
  });
});
