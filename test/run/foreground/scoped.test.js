const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { rpn, workers } = require('../../helpers/probing');
const { DPROBES, jsonLines, useSandbox } = require('../../helpers/sandbox');

for (const engine of ['kernel', 'process']) {
  needing(...(engine === 'kernel' ? [root] : [])).describe(`a scoped run on the ${engine} engine`, () => {
    const sandbox = useSandbox();
    const built = workers();
    const watched = compile('fixtures/watched.c', ['-O1', '-pthread']);
    const args = ['--insert', 'a.rpn', '--engine', engine];
    let app;
    beforeEach(() => {
      app = sandbox.copy(built, 'app');
      sandbox.write('a.rpn', rpn({ name: app, vars: 1, gvars: 1 }, ['work', 'minor = 2', 'inc lv, 0', 'inc gv, 0']));
    });
    const summary = () => sandbox.records('log').at(-1).summary;

    it('probes the command and its descendants, orphans too, and nothing else', async () => {
      const script =
        'echo started; read x; ./app 2 3; (sh -c "read x <fifo; ./app 1 4; echo >fifo" &); echo >fifo; read x <fifo; exit 7';
      sandbox.run('mkfifo', ['fifo']);
      const run = sandbox.startDprobes(...args, '--json', '--log-to', 'log', '--', 'sh', '-c', script);
      await run.line(/started/);
      sandbox.run(app, ['1', '100']);
      run.send();
      expect(await run.ended).to.equal(7);
      expect(sandbox.records('log')).to.have.length(11);
      expect(summary()).to.nested.include({
        'global[0]': '10',
        'modules[0].engine': engine,
        'modules[0].local[0]': '10',
      });
      expect(summary().modules[0].probes[0]).to.include({ hits: 10, records: 10, status: 'ACTIVE' });
    });

    it('probes one running process until SIGINT, and leaves it running', async () => {
      const [target, bystander] = [sandbox.start(app, ['4', '10', 'wait']), sandbox.start(app, ['4', '10', 'wait'])];
      await target.line(/ready/);
      const run = sandbox.startDprobes(...args, '--json', '--log-to', 'log', '--pid', String(target.pid));
      await run.line(/probing/, 'stderr');
      for (const each of [target, bystander]) each.send();
      for (const each of [target, bystander]) await each.line(/done/);
      run.child.kill('SIGINT');
      expect(await run.ended).to.equal(0);
      expect(summary().modules[0].local).to.eql(['40']);
      target.send();
      expect(await target.finish()).to.equal(0);
    });

    it('watches a variable from the start of a short command', () => {
      sandbox.write('a.rpn', rpn({ name: sandbox.copy(watched) }, ['counter', 'watchpoint = w', 'abort']));
      sandbox.ok(...args, '--json', '--log-to', 'log', '--', 'sh', '-c', './watched; ./watched');
      expect(summary().modules[0].probes[0]).to.include({ hits: 2 * (3 + 5 + 7 + 11), missed: 0 });
    });

    it('holds more probes that can retire than it may open files', () => {
      const numbers = [...Array(320).keys()];
      const functions = numbers.map((n) => `int f${n}(void) { return 0; }`).join('\n');
      sandbox.write('many.c', `${functions}\nint main(void) { return f0() + f319() + f319(); }\n`);
      sandbox.run('cc', ['-o', 'many', 'many.c']);
      const probes = numbers.map((n) => [`f${n}`, 'maxhits = 1', 'inc lv, 0']);
      sandbox.write('a.rpn', rpn({ name: sandbox.path('many'), vars: 1 }, ...probes));
      const limited = ['--nofile=300', process.execPath, DPROBES, ...args];
      const ended = sandbox.run('prlimit', [...limited, '--json', '--log-to', 'log', '--', './many']);
      expect(ended).to.include({ status: 0, stderr: '' });
      expect(summary().modules[0].local).to.eql(['2']);
      expect(summary().modules[0].probes[319].status).to.equal('DISABLED');
    });

    it('passes on descriptors above 2', () => {
      sandbox.run('sh', [
        '-c',
        '"$@" 5>fifth',
        'sh',
        process.execPath,
        DPROBES,
        ...args,
        '--',
        'sh',
        '-c',
        'echo it >&5',
      ]);
      expect(sandbox.read('fifth')).to.equal('it\n');
    });

    it('passes on no descriptor of its own', () => {
      const list = ['sh', '-c', 'ls /proc/$$/fd'];
      expect(sandbox.ok(...args, '--log-to', 'log', '--', ...list)).to.equal(sandbox.run('sh', list.slice(1)).stdout);
    });

    it('ends when the process does', async () => {
      const target = sandbox.start(app, ['1', '3', 'wait']);
      await target.line(/ready/);
      const run = sandbox.startDprobes(...args, '--json', '--pid', String(target.pid));
      await run.line(/probing/, 'stderr');
      target.send();
      await target.finish();
      expect(JSON.parse(await run.line(/summary/)).summary.modules[0].local).to.eql(['3']);
      expect(await run.ended).to.equal(0);
    });

    it('writes records to standard output, and a table to standard error', () => {
      const { stdout, stderr } = sandbox.dprobes(...args, '--', app, '1', '2');
      expect(stdout.match(/^dprobes\(0,2\) cpu=/gm)).to.have.length(2);
      expect(stderr)
        .to.match(/work +ACTIVE +2 +2 +0/)
        .and.include('lv[0] = 2');
      expect(jsonLines(sandbox.dprobes(...args, '--json', '--', 'true').stdout)).to.have.length(1);
    });

    it('exits as a shell would', () => {
      sandbox.write('plain', '');
      const status = (...command) => sandbox.dprobes(...args, '--', ...command).status;
      expect([
        status('sh', '-c', 'kill -TERM $$'),
        status('sh', '-c', 'kill -40 $$'),
        status('./plain'),
        status('./missing'),
        status('no-such-command'),
      ]).to.eql([143, 168, 126, 127, 127]);
      expect(sandbox.dprobes('--insert', 'missing.rpn', '--', 'true').status).to.equal(125);
      expect(sandbox.dprobes(...args, '--log-to', 'missing/log', '--', 'true').status).to.equal(125);
    });

    it('passes SIGTERM on to the command', async () => {
      const run = sandbox.startDprobes(...args, '--', 'sh', '-c', 'trap "exit 9" TERM; echo started; read x');
      await run.line(/started/);
      run.child.kill('SIGTERM');
      expect(await run.ended).to.equal(9);
    });
  });
}
