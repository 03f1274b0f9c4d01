const { expect } = require('chai');
const fs = require('node:fs');
const { useOrdinaryUser } = require('../../engine/process/user');
const { needing, root } = require('../../helpers/needs');
const { leftovers, probesOf, rpn, workers } = require('../../helpers/probing');
const { DPROBES } = require('../../helpers/sandbox');

needing(root).describe("root's probes and other users", () => {
  const user = useOrdinaryUser();
  const { sandbox } = user;
  const built = workers();
  let app;
  beforeEach(() => {
    app = sandbox.copy(built, 'app');
    sandbox.write('a.rpn', rpn({ name: app, vars: 1 }, ['work', 'inc lv, 0']));
  });

  const insert = (...options) => sandbox.dprobes('--insert', 'a.rpn', '--log-to', 'log', ...options);

  it('can be neither read nor steered, whatever the umask and the mode of an existing directory', () => {
    fs.chownSync(sandbox.dir, 0, 0);
    fs.chmodSync(sandbox.dir, 0o755);
    fs.mkdirSync(sandbox.stateDir);
    fs.chmodSync(sandbox.stateDir, 0o755);
    const lax = ['-c', 'umask 0; exec "$@"', 'sh', process.execPath, DPROBES, '-i', 'a.rpn', '--log-to', 'log'];
    for (const set of ['default', 'ann']) expect(sandbox.run('sh', [...lax, '--set', set]).status).to.equal(0);

    for (const args of [
      ['--query'],
      ['--getvars', '--reset'],
      ['--follow'],
      ['--metrics'],
      ['--remove', '--all-sets'],
    ]) {
      const refusal = { status: 1, stdout: '', stderr: 'dprobes: inserted probes belong to root; use sudo\n' };
      expect(user.dprobes(args), args[0]).to.include(refusal);
    }
    expect(user.dprobes(['--insert', 'a.rpn', '--replace', '--log-to', '/dev/null']).status).to.equal(1);
    for (const command of [
      ['cat', 'log'],
      ['ls', 'state'],
      ['flock', '--nonblock', 'state', 'true'],
    ]) {
      expect(user.run(command[0], command.slice(1)).stderr, command[0]).to.include('Permission denied');
    }
    const open = sandbox.run('find', ['state', '-perm', '/077', '-not', '-path', '*/bpf*']);
    expect(open).to.include({ status: 0, stdout: '' });

    // Only root's processes of this name are ours.
    fs.symlinkSync(app, sandbox.path('dprobes'));
    user.run(sandbox.path('dprobes'), ['1', '3']);
    expect(probesOf(sandbox)[0]).to.include({ hits: 3, records: 3 });
  });

  it('are not kept in a directory that another user can write, owns or points to, which stays as it was', () => {
    const cases = {
      'other users can write to it': () => fs.chmodSync(sandbox.stateDir, 0o770),
      'another user owns it': () => fs.chownSync(sandbox.stateDir, user.uid, 0),
      "it is another user's symbolic link": () => {
        fs.renameSync(sandbox.stateDir, sandbox.path('elsewhere'));
        user.run('ln', ['-s', 'elsewhere', 'state']);
      },
    };
    for (const [cause, spoil] of Object.entries(cases)) {
      fs.mkdirSync(sandbox.stateDir, { mode: 0o755 });
      spoil();
      const { mode } = fs.statSync(sandbox.stateDir);
      for (const { status, stderr } of [insert(), insert('--set', 'ann'), sandbox.dprobes('--query')]) {
        expect(stderr).to.include(`cannot keep state in ${sandbox.stateDir}: ${cause};`);
        expect(status).to.equal(1);
      }
      expect([fs.statSync(sandbox.stateDir).mode, leftovers(sandbox)]).to.eql([mode, []]);
      fs.rmSync(sandbox.stateDir, { recursive: true });
    }
  });

  it('say so when they close a directory that has other files', () => {
    sandbox.write('state/notes', '');
    fs.chmodSync(sandbox.stateDir, 0o755);
    expect(insert().stderr).to.include('is now closed to other users');
  });

  it('write through no link that was planted at the path of the log', () => {
    sandbox.write('precious', 'as it was');
    user.run('ln', ['-s', 'precious', 'log']);
    for (const { status, stderr } of [insert(), insert('--dry-run')]) {
      expect(stderr).to.include('symbolic link');
      expect(status).to.equal(1);
    }
    expect([sandbox.read('precious'), leftovers(sandbox)]).to.eql(['as it was', []]);
  });

  it('show the names of files and processes as text, and give them to no shell', () => {
    const hostile = sandbox.copy(built, '\x1b[2J\nforged$(>ran)`>ran`');
    fs.symlinkSync(hostile, sandbox.path('alias'));
    sandbox.write('a.rpn', rpn({ name: './alias', vars: 1 }, ['work']));
    const outputs = [insert('--dry-run'), insert('--log', 'PROCNAME', '--max-rate', '10'), insert()];
    sandbox.run(hostile, ['1', '500']);
    for (const mode of [['-qax'], ['--getvars'], ['--metrics'], ['-qn', 'none'], ['--decode', 'log']]) {
      outputs.push(sandbox.dprobes(...mode));
    }
    const texts = [
      ...outputs.map(({ stdout, stderr }) => stdout + stderr),
      ...['log', 'state/daemon.log'].map((name) => sandbox.read(name)),
    ];
    expect(texts.filter((text) => text.includes('forged'))).to.have.length(texts.length - 1);
    for (const text of texts)
      expect(text)
        .not.to.include('\x1b')
        .and.not.match(/^forged/m);
    expect(fs.existsSync(sandbox.path('ran'))).to.equal(false);
  });
});
