const { expect } = require('chai');
const fs = require('node:fs');
const { file, needing, program, root } = require('../../helpers/needs');
const { probesOf, rpn, workers } = require('../../helpers/probing');
const { DPROBES, useSandbox } = require('../../helpers/sandbox');

const LIBC = '/lib/x86_64-linux-gnu/libc.so.6';

needing(root, file(LIBC, 'libc6')).describe('private copies of real programs', () => {
  const sandbox = useSandbox();
  const built = workers();
  const insert = (source) => sandbox.ok('--insert', sandbox.write('a.rpn', source), '--json', '--log-to', 'log');
  const logString = (register) => ['push 100', `push r, ${register}`, 'log str'];
  const strings = () => sandbox.records('log').map(({ data }) => Buffer.from(data, 'hex').subarray(3).toString());

  it('bash: the name of each variable that a script sets', () => {
    const bash = sandbox.copy('/bin/bash');
    insert(rpn({ name: bash }, ['bind_variable', ...logString('rdi')]));
    expect(sandbox.run(bash, ['-c', 'for probed in 1 2 3; do echo $probed; done']).stdout).to.equal('1\n2\n3\n');
    sandbox.ok('--remove', '--all');
    expect(strings().filter((name) => name === 'probed')).to.have.length(3);
  });

  it('libc: the folders that mkdir makes, in every process that uses the copy', () => {
    insert(rpn({ name: sandbox.copy(LIBC, 'lib/libc.so.6') }, ['mkdir', ...logString('rdi')]));
    sandbox.run('sh', ['-c', 'mkdir one; mkdir two'], {
      env: { ...sandbox.env, LD_LIBRARY_PATH: sandbox.path('lib') },
    });
    sandbox.run('mkdir', ['unprobed']);
    sandbox.ok('--remove', '--all');
    expect(strings()).to.eql(['one', 'two']);
  });

  it('libc: a probe on the write that our own daemon calls does not feed itself', () => {
    const libc = sandbox.copy(LIBC, 'lib/libc.so.6');
    const env = { ...sandbox.env, LD_LIBRARY_PATH: sandbox.path('lib') };
    sandbox.write('a.rpn', rpn({ name: libc }, ['write'], ['writev'], ['pwrite64']));
    expect(sandbox.run(process.execPath, [DPROBES, '-i', 'a.rpn', '--log-to', 'log'], { env }).status).to.equal(0);
    sandbox.run('/bin/echo', ['one write'], { env });
    probesOf(sandbox);
    expect(probesOf(sandbox).map(({ hits, records }) => [hits, records])).to.eql([
      [1, 1],
      [0, 0],
      [0, 0],
    ]);
  });

  it('node: each chdir of a script', () => {
    const node = sandbox.copy(fs.realpathSync(process.execPath));
    insert(rpn({ name: node }, ['uv_chdir', ...logString('rdi')]));
    expect(sandbox.run(node, ['-p', 'process.chdir("/usr"); process.chdir("lib"); process.cwd()']).stdout).to.equal(
      '/usr/lib\n',
    );
    sandbox.ok('--remove', '--all');
    expect(strings()).to.eql(['/usr', 'lib']);
  });

  needing(program('gdb')).it('fire under gdb, whose own breakpoints still stop', () => {
    const app = sandbox.copy(built);
    insert(rpn({ name: app }, ['work'], ['third']));
    const commands = ['break other', 'run 2 5', 'print $rdi', 'continue'].flatMap((command) => ['-ex', command]);
    const { stdout } = sandbox.run('gdb', ['-nx', '-batch', '-iex', 'set debuginfod enabled off', ...commands, app]);
    expect(stdout)
      .to.match(/Breakpoint 1, .* in other/)
      .and.include('$1 = 2')
      .and.include('exited normally');
    expect(probesOf(sandbox).map(({ hits }) => hits)).to.eql([10, 1]);
  });
});
