// Installs the working tree with npm, into a private prefix, and uses it there with the sources gone.
const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { needing, program } = require('../support/needs');
const { useSandbox } = require('../support/sandbox');
const { cloneInto, expectWorkingInstall, userEnvironment } = require('./support');

needing(program('git'), program('man', 'man-db')).describe('an install with npm', function () {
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

  it('works from a tarball', () => {
    const [{ filename, files }] = JSON.parse(npm(['pack', '--json', '--pack-destination', '..'], cloneInto(sandbox)));
    expect(files.map((file) => file.path).filter((name) => /^(build|test|src)\/|code-cache(?!\.)/.test(name))).to.eql(
      [],
    );
    npm(['install', '--global', `./${filename}`]);
    check();
  });

  it('works from a git URL', () => {
    npm(['install', '--global', `git+${pathToFileURL(cloneInto(sandbox))}`]);
    check();
  });
});
