const { expect } = require('chai');
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { ROOT } = require('../../../scripts/set-up');
const { compile, withMiniDebugInfo } = require('../../helpers/fixtures');

const NOT_CLONED = ['.git', 'build', 'dist', 'node_modules'];

/** A git repository of the working tree's files, as a fresh clone would have them. */
function cloneInto(sandbox) {
  const git = (cwd, ...args) => execFileSync('git', args, { cwd, encoding: 'utf8' });
  const clone = sandbox.path('clone');
  for (const name of fs.readdirSync(ROOT).filter((each) => !NOT_CLONED.includes(each))) {
    fs.cpSync(path.join(ROOT, name), path.join(clone, name), { recursive: true });
  }
  git(clone, 'init', '--quiet');
  git(clone, 'add', '--all');
  git(
    clone,
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@localhost',
    'commit',
    '--quiet',
    '--no-gpg-sign',
    '-m',
    'All',
  );
  return clone;
}

/** The environment without what `npm test` has added to it, such as our own node_modules/.bin. */
function userEnvironment({ env }) {
  const kept = Object.entries(env).filter(([name]) => !/^(npm_|INIT_CWD$|MANPATH$)/.test(name));
  const folders = env.PATH.split(':').filter((folder) => !folder.includes('node_modules'));
  return {
    ...Object.fromEntries(kept),
    PATH: folders.join(':'),
    NODE_EXTRA_CA_CERTS: env.DPROBES_TEST_CA_CERTS ?? env.NODE_EXTRA_CA_CERTS,
  };
}

/** Both commands, the tracer, xz, the script library and the manual, from an install whose commands are in `bin`. */
function expectWorkingInstall(sandbox, bin, home) {
  const env = userEnvironment(sandbox);
  env.PATH = `${bin}:${env.PATH}`;
  const output = (command, ...args) => {
    const { status, stdout, stderr } = sandbox.run(command, args, { env });
    expect(status, stderr).to.equal(0);
    return stdout;
  };
  sandbox.copy(withMiniDebugInfo(compile('../samples/programs/shop.c', ['-O1'])));
  const sample = sandbox.copy(path.join(ROOT, 'samples/calls.rpn'));
  expect(fs.realpathSync(path.join(bin, 'dprobes'))).to.equal(path.join(home, 'build/Release/dprobes'));
  expect(output('dprobes', '-i', sample, '--engine', 'process', '--json', '--', './shop')).to.include('"local":["8"]');
  const stap = '"$(dirname "$(realpath "$(command -v dprobes)")")/../../bin/drop-in/stap" --version';
  expect(output('sh', '-c', stap)).to.contain('version 4.8');
  expect(output('dprobes-stap', '-e', 'probe begin { println(errno_str(2)) exit() }')).to.equal('ENOENT\n');
  // These two formats need npm packages and files that no other command reads.
  for (const file of ['answer.html', 'answer.pprof'])
    output('dprobes', 'count', 'main', '-o', file, '--engine', 'process', '--', './shop');
  expect(sandbox.read('answer.html')).to.include('d3-flame-graph');
  for (const page of ['dprobes', 'dprobes.lang', 'dprobes-stap']) {
    expect(output('man', '--where', page)).to.include(sandbox.dir);
  }
  expect(output('man', 'dprobes')).to.match(/^DPROBES\(8\)[^]*SYNOPSIS/);
}

module.exports = { cloneInto, expectWorkingInstall, userEnvironment };
