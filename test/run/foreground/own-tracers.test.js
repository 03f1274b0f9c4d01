// Commands that use ptrace themselves, as LeakSanitizer does at its exit.
const fs = require('node:fs');
const { expect } = require('chai');
const { fixture, useRoot } = require('../../engine/process/user');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');

needing(root).describe("root's run of a command with LeakSanitizer", () => {
  const user = useRoot();
  const { sandbox } = user;
  const frugal = (...flags) => compile('run/foreground/fixtures/frugal.c', ['-O1', ...flags]);
  const [plain, checked, linkedIn] = [
    frugal(),
    frugal('-fsanitize=address'),
    frugal('-fsanitize=address', '-static-libasan'),
  ];
  const debuggerLike = fixture('tracing');
  beforeEach(() => [sandbox.copy(plain, 'plain'), sandbox.copy(checked, 'tools/checked')]);

  const run = (module, target, engine = []) =>
    user.probe({ module: sandbox.path(module), probes: [['work', 'inc lv, 0', 'abort']], engine, target });
  const ON_KERNEL = { status: 0, engine: 'kernel', 'local[0]': '1' };
  /** No word of it names the program. */
  const HIDDEN = ['sh', '-c', './plain; tools/check?d'];

  it('takes the kernel engine if that program is probed', () => {
    sandbox.copy(linkedIn, 'linked-in');
    for (const name of ['tools/checked', 'linked-in']) expect(run(name, [`./${name}`])).to.nested.include(ON_KERNEL);
  });

  it('takes it if a wrapper or a script names that program, or a debugger', () => {
    sandbox.copy(debuggerLike, 'debugger');
    fs.chmodSync(sandbox.write('tools/wrapper', '#!/bin/sh\n./plain\nexec "$(dirname "$0")/checked"\n'), 0o755);
    sandbox.write('outer.sh', 'tools/wrapper\n');
    for (const target of [
      ['env', 'A=1', './debugger', './plain'],
      ['sh', '-c', './plain&&tools/checked'],
      ['sh', 'outer.sh'],
    ]) {
      expect(run('plain', target), target.join(' ')).to.nested.include(ON_KERNEL);
    }
  });

  it('lets go of one that it could not foresee, and says so', () => {
    const ended = run('plain', HIDDEN);
    expect(ended).to.nested.include({ status: 0, engine: 'process', 'local[0]': '1' });
    expect(ended.stderr).to.match(/^dprobes: process \d+ starts a program that may use ptrace, .*--engine kernel\n$/);
  });

  it('warns, and goes on probing it, if the process engine was asked for', () => {
    const ended = run('tools/checked', HIDDEN, ['--engine', 'process']);
    expect(ended.local[0]).to.equal('1');
    expect(ended.stderr).to.match(/^dprobes: process \d+ may use ptrace, /m);
  });
});
