// Installs the working tree with npm, into a private prefix, and uses it there with the sources gone.
const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { exampleNamed } = require('../../helpers/markdown');
const { needing, program } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { runSteps, stepsOf } = require('../../helpers/transcript');
const { cloneInto, expectWorkingInstall, userEnvironment } = require('./support');

needing(program('git'), program('man', 'man-db'), program('xz', 'xz-utils')).describe('a fresh clone', function () {
  this.timeout(900_000);
  const sandbox = useSandbox();

  function npm(args, cwd = sandbox.dir) {
    const env = { ...userEnvironment(sandbox), npm_config_prefix: sandbox.path('prefix') };
    const { status, stdout, stderr } = sandbox.run('npm', [...args, '--prefer-offline'], { cwd, env });
    expect(status, stderr).to.equal(0);
    return stdout;
  }

  function check() {
    fs.rmSync(sandbox.path('clone'), { recursive: true });
    const home = sandbox.path('prefix/lib/node_modules/dprobes');
    expectWorkingInstall(sandbox, sandbox.path('prefix/bin'), home);
    for (const file of [
      'ppdf/dprobes.mk',
      'dist/completions/zsh/_dprobes',
      'dist/library/index.d.ts',
      'dist/code-cache',
    ]) {
      expect(fs.existsSync(path.join(home, file)), file).to.equal(true);
    }
  }

  function followReadme(clone) {
    const commands = exampleNamed('README.md', 'first-commands').replace(
      'npm test',
      '$& -- test/support/progress.test.js',
    );
    const npmSettings = { npm_config_prefix: sandbox.path('linked'), npm_config_prefer_offline: 'true' };
    fs.mkdirSync(sandbox.path('tmp'));
    const env = { ...userEnvironment(sandbox), ...npmSettings, TMPDIR: sandbox.path('tmp') };
    runSteps(sandbox, stepsOf(commands), { cwd: clone, env });
    expect(sandbox.read('.transcript'))
      .to.match(/ 700 +70.0% +get\n/)
      .and.match(/usleep \[libc.*\n +compact \[cache\]/)
      .and.include('4800 bytes in 100 blocks not freed')
      .and.match(/\n[1-9]\d* passed, 0 failed\n/);
    expect(fs.readdirSync(env.TMPDIR).filter((name) => name.startsWith('dprobes'))).to.eql([]);
    expect(sandbox.run('git', ['status', '--porcelain'], { cwd: clone }).stdout).to.equal('');
    expect(sandbox.run('linked/bin/dprobes', ['--version']).stdout).to.match(/^dprobes \d/);
  }

  it("does what the README's first commands say, and packs a tarball that installs", () => {
    const clone = cloneInto(sandbox);
    followReadme(clone);
    const [{ filename, files }] = JSON.parse(npm(['pack', '--json', '--pack-destination', '..'], clone));
    expect(files.map((file) => file.path).filter((name) => /^(build|test|src)\/|code-cache(?!\.)/.test(name))).to.eql(
      [],
    );
    npm(['install', '--global', `./${filename}`]);
    check();
  });

  it('installs from a git URL', () => {
    npm(['install', '--global', `git+${pathToFileURL(cloneInto(sandbox))}`]);
    check();
  });
});
