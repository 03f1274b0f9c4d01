// What a script asks of the process that runs it: commands, input, long procfs files and JSON.
const fs = require('node:fs');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { until } = require('../../helpers/probing');
const { LAUNCHERS, useSandbox } = require('../../helpers/sandbox');

describe("a script's requests", () => {
  const sandbox = useSandbox();
  const workers = compile('run/script/fixtures/workers.c', ['-O1', '-g', '-pthread']);
  const linesOf = (text) => text.split('\n').filter(Boolean).sort();
  const EACH_STEP = 'probe process("./workers").function("step") { system("echo ran") }';

  beforeEach(() => sandbox.copy(workers));

  // The commands hold the output's pipe, so a run is over only when they are.
  describe('system()', () => {
    it("runs each command in a shell, with the caller's environment, whatever the others do", () => {
      const script = `probe begin { system("exit 255"); system("kill -9 $$"); system(""); system("echo $WORD '1  2'"); exit() }
        probe end { system("echo $NODE_ENV; echo $(id -u)") }`;
      const env = { ...sandbox.env, WORD: 'word', NODE_ENV: 'kept' };
      const { status, stdout } = sandbox.run(LAUNCHERS['dprobes-stap'], ['-e', script], { env });
      expect([status, linesOf(stdout)]).to.eql([0, [String(process.getuid()), 'kept', 'word 1  2']]);
    });

    it('takes no probed text for a command', () => {
      const script = 'probe begin { println("system touch made"); system("true"); exit() }';
      expect(sandbox.stap(['-e', script]).stdout).to.equal('system touch made\n');
      expect(fs.existsSync(sandbox.path('made'))).to.equal(false);
    });

    it('runs no command that has been cut', () => {
      const script = 'probe oneshot { system("touch made" . sprintf("%600s", "-elsewhere")) }';
      expect(sandbox.stap(['-e', script]).stderr).to.contain('is too long, and was not run');
      expect(fs.existsSync(sandbox.path('made'))).to.equal(false);
    });

    it('says how many commands it could not queue', () => {
      // Until the gate has a writer, 64 commands hang and the rest fill the queue.
      sandbox.run('mkfifo', ['gate']);
      const script = `probe begin { for (i = 0; i < 400; i++) system(sprintf("%-4000s", ": <gate; echo ran")); exit() }`;
      const running = sandbox.startStap('-DMAXSTRINGLEN=4096', '-e', script);
      return running.line(/calls of system\(\) failed/, 'stderr').then(async (line) => {
        const gate = fs.openSync(sandbox.path('gate'), 'r+');
        for (let left = 400 - Number(/\d+/.exec(line)); left > 0; left--) await running.line(/^ran$/);
        fs.closeSync(gate);
        expect(await running.line().catch(() => 'ended')).to.equal('ended');
      });
    });

    it('keeps the handlers out of the target, which could otherwise forge a command', () => {
      const script = `global n ${EACH_STEP.replace('{', '{ n++;')} probe end { n++ }`;
      const { stdout, stderr } = sandbox.stap(['--engine', 'process', '-c', './workers 1 3', '-e', script]);
      expect(linesOf(stdout).filter((line) => line === 'ran')).to.have.length(3);
      expect(stderr).to.match(/slow path: .*the target could choose the commands of system\(\)/);
    });

    needing(root).it('does not probe its own commands under -c', () => {
      sandbox.run('mkfifo', ['done']);
      const script = `global n probe process("./workers").function("step") { if (n++ == 0) system("./workers 1 50; echo >done") }
        probe end { println("hits ", n) }`;
      const { stdout } = sandbox.stap(['--engine', 'kernel', '-c', './workers 1 3; read x <done', '-e', script]);
      expect(stdout).to.contain('hits 3\n');
    });

    it('needs --guru where a PPDF is applied, however it was built', () => {
      sandbox.write('run.stp', EACH_STEP);
      sandbox.ok('--build-ppdf', 'run.stp', '--guru');
      const apply = (...more) =>
        sandbox.dprobes('--apply-ppdf', 'run.stp.ppdf', '--log-to', 'log', ...more, '--', './workers', '1', '2');
      expect(apply()).to.include({ status: 125, stdout: '' });
      expect(apply().stderr).to.match(/run.stp calls system\(\).*--guru/);
      expect(linesOf(apply('--guru').stdout).filter((line) => line === 'ran')).to.have.length(2);
      expect(sandbox.read('log')).to.contain('system echo ran');
    });

    it('is only logged from a probe file', () => {
      const code = 'name = ./workers\noffset = step\nopcode = any\nprint request, "system touch made"\n';
      sandbox.write('run.rpn', code);
      expect(sandbox.ok('--insert', 'run.rpn', '--', './workers', '1', '1')).to.contain('system touch made');
      expect(fs.existsSync(sandbox.path('made'))).to.equal(false);
    });

    needing(root).it('runs in an inserted script, only with --guru', async () => {
      sandbox.run('mkfifo', ['told']);
      sandbox.write('run.stp', EACH_STEP.replace('echo ran', `echo ran >${sandbox.path('told')}`));
      const insert = (...more) => sandbox.dprobes('--insert', 'run.stp', '--log-to', 'log', ...more);
      expect(insert().stderr).to.contain('--guru');
      expect(insert('--guru', '--engine', 'process').stderr).to.contain('leave out --engine process');
      expect(insert('--guru').status).to.equal(0);
      sandbox.run('./workers', ['1', '1']);
      expect(await fs.promises.readFile(sandbox.path('told'), 'utf8')).to.equal('ran\n');
    });
  });

  describe('input probes', () => {
    it('get each character, and each line with its end', () => {
      const script = `probe input.char { if (char < "a") printf("%d ", stringat(char, 0)) }
        probe input.line { printf("<%s>", line); if (line == "quit\\n") exit() }`;
      const { stdout } = sandbox.stap(['-DMAXSTRINGLEN=16', '-e', script], {
        input: `aB\n${'x'.repeat(40)}\nquit\nmore\n`,
      });
      expect(stdout).to.equal(`66 10 <aB\n>10 <${'x'.repeat(15)}>10 <quit\n>`);
    });

    it('get a last line that has no end', () => {
      const script = 'probe input.line { print(line); if (line == "last") exit() }';
      expect(sandbox.stap(['-T', '30', '-e', script], { input: 'a\nlast' }).stdout).to.equal('a\nlast');
    });

    it("take a terminal's keys at once, and leave it as it was", async () => {
      sandbox.write(
        'keys.stp',
        'probe timer.ms(10) { println("ready") } probe input.char { println("got ", char); exit() }',
      );
      const command = `stty -g; ${LAUNCHERS['dprobes-stap']} keys.stp; echo; stty -g`;
      const terminal = sandbox.start('script', ['-qec', command, '/dev/null']);
      const settings = /^[\da-f]+:/;
      const before = await terminal.line(settings);
      await terminal.line(/ready/);
      terminal.child.stdin.write('k');
      await terminal.line(/^got k/);
      expect(await terminal.line(settings)).to.equal(before);
    });

    it('are refused in an inserted script', () => {
      sandbox.write('keys.stp', 'probe input.char { print(char) }');
      expect(sandbox.dprobes('--insert', 'keys.stp', '--log-to', 'log').stderr).to.contain('has input probes');
    });
  });

  describe('speculation', () => {
    it('prints what is committed, in order, and nothing that is discarded', () => {
      const script = `probe oneshot {
        a = speculation(); b = speculation()
        speculate(a, "a1 "); speculate(b, "b1 "); speculate(a, "a2 "); discard(b); speculate(b, "b2 ")
        commit(a); commit(a); commit(b) }`;
      expect(sandbox.stap(['-e', script])).to.include({ stdout: 'a1 a2 b2 ', stderr: '' });
    });

    it('warns if the oldest output had to make room', () => {
      const script = 'probe oneshot { a = speculation(); for (i = 0; i < 6; i++) speculate(a, sprint(i)); commit(a) }';
      const { stdout, stderr } = sandbox.stap(['-DMAXMAPENTRIES=4', '-e', script]);
      expect([stdout, stderr]).to.eql([
        '2345',
        'WARNING: speculation 1 has lost its oldest output; raise MAXMAPENTRIES\n',
      ]);
    });

    it('warns if newer speculations have displaced one that goes on', () => {
      const script = `probe oneshot { a = speculation(); speculate(a, "1")
        for (i = 0; i < 4; i++) speculation()
        speculate(a, "2"); commit(a) }`;
      const { stdout, stderr } = sandbox.stap(['-DMAXMAPENTRIES=4', '-e', script]);
      expect(`${stdout} ${stderr}`).to.match(/^2 WARNING: speculation 1 has lost/);
    });
  });

  describe('procfs files', () => {
    async function serving(script) {
      const running = sandbox.startStap('-e', `${script} probe begin(9) { println("ready") }`);
      const folder = (await running.line(/procfs files/, 'stderr')).split(' ').at(-1);
      await running.line(/ready/);
      const write = (name, text) => fs.writeFileSync(`${folder}/${name}`, text);
      const stop = () => running.child.kill('SIGINT') && running.ended;
      return { read: (name) => sandbox.run('cat', [`${folder}/${name}`]).stdout, write, stop };
    }

    it('can be longer than a string, with .maxsize', async () => {
      const { read, stop } = await serving(`probe procfs("long").read.maxsize(9000) {
        for (i = 0; i < 200; i++) $value .= "dropped "
        $value = "start"
        for (i = 0; i < 1000; i++) $value .= sprintf(" %d", i) }`);
      const whole = ['start', ...Array(1000).keys()].join(' ');
      expect([read('long'), read('long')]).to.eql([whole, whole]);
      await stop();
    });

    it('put nothing of their text in a log', async () => {
      sandbox.write(
        'long.stp',
        `probe begin { println("ready") } probe procfs("long").read.maxsize(9000) {
        $value = "a"; println("asked"); for (i = 0; i < 200; i++) $value .= "piece" }`,
      );
      const running = sandbox.startDprobes('--insert', 'long.stp', '--', 'cat');
      const folder = (await running.line(/procfs files/, 'stderr')).split(' ').at(-1);
      await running.line(/ready/);
      expect(sandbox.run('cat', [`${folder}/long`]).stdout).to.have.length(1001);
      await running.finish();
      expect(await running.line(/asked|request/)).to.match(/asked$/);
      expect(await running.line(/request|piece/).catch(() => 'no more')).to.equal('no more');
    });

    it("are a mitigation's switches and counters", async () => {
      const { read, write, stop } = await serving(`probe begin { cve_count_metric("hit"); cve_count_metric("hit") }
        probe procfs("fixing").read { $value = sprint(cve_enabled_p && cve_fix_p) }`);
      expect([read('fixing'), read('__prometheus')].join('\n')).to.match(/^1\n[^]*^script\{metric="hit"\} 2$/m);
      write('cve_tmpdisabled_s', '1000');
      expect([read('fixing'), read('cve_enabled_p')]).to.eql(['0', '0\n']);
      write('cve_tmpdisabled_s', '0');
      await until(() => read('fixing') === '1');
      expect(read('cve_tmpdisabled_s')).to.equal('-1\n');
      await stop();
    });

    it('give JSON metrics and their descriptions', async () => {
      const { read, stop } = await serving(String.raw`
        probe begin {
          json_set_prefix("shop")
          json_add_numeric_metric("sold", "All \"sales\"", "count"); json_add_string_metric("a/b", "")
          json_add_array("tills", "By till")
          json_add_array_numeric_metric("tills", "sum", "", "cents"); json_add_array_string_metric("tills", "who", "Clerk") }
        probe json_data {
          @json_output_data_start
          @json_output_numeric_value("sold", -3)
          for (i = 0; i < 40; i++) {
            @json_output_array_numeric_value("tills", sprint(i), "sum", 2 * i)
            @json_output_array_string_value("tills", sprint(i), "who", "Zoë") }
          @json_output_string_value("a/b", "\\ \" \n")
          @json_output_data_end }`);
      const tills = Array.from({ length: 40 }, (_, index) => ({ __id: String(index), sum: 2 * index, who: 'Zoë' }));
      for (const time of [1, 2])
        expect(JSON.parse(read('data.json')), time).to.eql({ sold: -3, tills, 'a/b': '\\ " \n' });
      const inTills = [
        { name: 'sum', pointer: '/sum', type: 'integer', units: 'cents' },
        { name: 'who', pointer: '/who', type: 'string', description: 'Clerk' },
      ];
      expect(JSON.parse(read('metadata.json'))).to.eql({
        prefix: 'shop',
        metrics: [
          { name: 'sold', pointer: '/sold', type: 'integer', description: 'All "sales"', units: 'count' },
          { name: 'a/b', pointer: '/a~1b', type: 'string' },
          { name: 'tills', pointer: '/tills', type: 'array', description: 'By till', index: '/__id', metrics: inTills },
        ],
      });
      await stop();
    });
  });
});
