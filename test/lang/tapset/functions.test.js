const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { expect } = require('chai');
const { STAP } = require('../stap/run-script');
const { compile } = require('../../helpers/fixtures');
const { needing, program, root } = require('../../helpers/needs');
const { withoutSlowPath } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { VALUES } = require('./values');

const ROOT = path.join(__dirname, '../../..');

describe('the functions of the tapset library', () => {
  const sandbox = useSandbox();
  const shop = compile('../samples/programs/shop.c', ['-O1', '-g']);
  const reader = compile('lang/tapset/fixtures/reader.c', ['-O1']);
  const texts = compile('lang/tapset/fixtures/texts.c', ['-g']);
  const mapped = compile('lang/tapset/fixtures/mapped.c', ['-O1']);
  const stap = (...args) => sandbox.run(process.execPath, [STAP, ...args]);
  const begin = (...statements) => stap('-e', `probe begin { ${statements.join(';\n')}; exit() }`);

  function printed({ status, stdout, stderr }) {
    expect({ status, stderr: withoutSlowPath(stderr) }).to.eql({ status: 0, stderr: '' });
    return stdout.split('\n').slice(0, -1);
  }

  it('give the documented values', () => {
    const cases = Object.values(VALUES).flat();
    const lines = printed(begin(...cases.map(([calls]) => `printdln(" ", "=", ${calls})`)));
    expect(lines.map((line, index) => `${cases[index][0]} ${line}`)).to.eql(cases.map((each) => each.join(' = ')));
  });

  it('tell the time of day, and the zone', () => {
    sandbox.env.TZ = 'EET-2';
    const before = Date.now();
    const [now, date, west] = printed(
      begin('println(gettimeofday_ms())', 'println(tz_ctime(0))', 'println(tz_gmtoff())'),
    );
    expect(Number(now)).to.be.within(before - 1, Date.now());
    expect([date, west]).to.eql(['Thu Jan  1 02:00:00 1970 EET', '-7200']);
  });

  it('raise errors that can be caught', () => {
    const calls = ['assert(0, "no")', 'print(stringat("a", 1))', 'print(ctime(1 << 31))', 'print(randint(-1))'];
    const lines = printed(begin(...calls.map((call) => `try { ${call} } catch (message) { println(message) }`)));
    expect(lines).to.eql(['no', 'Position out of bounds', 'time too large', 'range out of bounds']);
  });

  it('keep the statistics of a queue', () => {
    const serve = ['qsq_start("q")', 'qs_wait("q")', 'qs_run("q")', 'qs_done("q")', 'qs_done("q")', 'qs_wait("q")'];
    const [line] = printed(
      begin(...serve, 'for (t = local_clock_us(); local_clock_us() < t + 2;) {}', 'qsq_print("q")'),
    );
    expect(line).to.match(/^q: [1-9]\d*\.\d{3} ops\/s, [01]\.\d{3} qlen, \d+ await, \d+ svctm, \d+% wait, \d+% util$/);
  });

  it('forget the requests of a queue that starts again', () => {
    const again = ['qs_wait("q")', 'qsq_start("q")', 'qs_run("q")', 'qs_done("q")'];
    expect(printed(begin(...again, 'println(qsq_throughput("q", 1 << 40))'))).to.eql(['0']);
  });

  it('set the colours of a terminal', () => {
    expect(printed(begin('ansi_set_color(31, 42, 1)', 'ansi_set_color(31, 42, 0)', 'ansi_new_line()'))).to.eql([
      '\x1b[42;31;1m\x1b[42;31m',
    ]);
  });

  it('warn of a string that cannot be read, and go on', () => {
    const { stdout, stderr } = begin(
      'printdln("|", user_string_warn(8), user_string_n_warn(9, 1), user_string2_warn(10, "x"))',
    );
    expect(stdout).to.equal('|<unknown>|x\n');
    expect(stderr.match(/fault at \w+/g)).to.eql(['fault at 0x8', 'fault at 0x9', 'fault at 0xa']);
  });

  it('keep stopwatches', () => {
    const pass = 'for (t = ktime_get_ns(); ktime_get_ns() < t + 5000; ) {}';
    const lap = ['start_stopwatch("w")', pass, 'stop_stopwatch("w")'];
    const show = 'println(read_stopwatch_ns("w"))';
    const [one, still, two, none] = printed(
      begin(...lap, show, pass, show, ...lap, show, 'delete_stopwatch("w")', show),
    );
    expect([one >= 5000, still, two - one >= 5000, none]).to.eql([true, one, true, '0']);
  });

  it('read buffers, wide strings and sets of signals', () => {
    sandbox.copy(texts);
    const values = [
      ['user_buffer_quoted($bytes, 4, 0), user_buffer_quoted($bytes, 4, 8)', String.raw`"a\000\n\377" "a"...`],
      [
        'user_string_utf16($narrow), user_string_utf32($wide), user_string_quoted_utf32($wide)',
        String.raw`é€😀 é😀 "\u00E9\U0001F600"`,
      ],
      ['sigset_mask_str(user_uint64(&$signals)), @uderef(2, $bytes), @uregister(5) == int_arg(1)', '2,9 97 1'],
      [
        'user_buffer_quoted($plain, 6, 8), user_buffer_quoted($plain, 8, 0), user_buffer_quoted($plain, 7, 0)',
        String.raw`"abcdef" "abcdef\u00E9" "abcdef\303"`,
      ],
      [
        'user_string_n_quoted($plain, 6, 7), user_string_n_quoted($plain, 2), user_string_n($plain, -1) == ""',
        '"ab"... "ab" 1',
      ],
      [
        'kernel_string_utf16($narrow), user_string_utf16($unpaired, "bad"), user_string_utf32($beyond, "bad")',
        'é€😀 bad bad',
      ],
      ['register("edi"), u_register("xcs"), register("ah") == register("rax") << 48 >> 56', '1 51 1'],
      ['probe_type(), probing_32bit_app(), registers_valid()', 'uprobe 0 1'],
    ];
    const body = values.map(([calls]) => `printdln(" ", ${calls})`).join(';');
    expect(printed(stap('-c', './texts', '-e', `probe process.function("main") { ${body} }`))).to.eql(
      values.map(([, text]) => text),
    );
  });

  it('print the registers, where there are any', () => {
    sandbox.copy(texts);
    const lines = printed(stap('-c', './texts', '-e', 'probe begin, process.function("main") { print_regs() }'));
    expect(lines.map((line) => line.replace(/: [\da-f]+/g, ''))).to.eql([
      'RIP',
      'RSP  EFLAGS',
      'RAX RBX RCX',
      'RDX RSI RDI',
      'RBP R08 R09',
      'R10 R11 R12',
      'R13 R14 R15',
    ]);
  });

  it('leave alone what only looks like a placeholder, in a script that uses no symbols', () => {
    expect(printed(begin('printf("%s\\n", "<sym" . "name 0x1>")'))).to.eql(['<symname 0x1>']);
  });

  needing(root).it('describe a process to the kernel engine', () => {
    sandbox.copy(shop);
    sandbox.env.COLOUR = 'green';
    const values = [
      ['execname(), ppid() == task_pid(task_parent(task_current())), pid() == target()', 'shop 1 1'],
      ['euid(), egid(), pid2execname(pid()), user_mode(), task_nice(task_current())', `0 0 shop 1 ${os.getPriority()}`],
      ['cmdline_str(), cmdline_arg(1), env_var("COLOUR"), strlen(env_var("COLOU"))', './shop a b a green 0'],
      ['user_string($item), user_string_n_quoted($item, 2), user_char($item)', 'tea "te" 116'],
      [
        'fullpath_struct_file(task_current(), @cast(task_current(), "task_struct", "kernel")->mm->exe_file)',
        sandbox.path('shop'),
      ],
      [
        'pstrace(task_current()) =~ "^ shop.[0-9]+. dprobes", task_ancestry(task_current(), 0) =~ "^swapper/0=>.*dprobes=>shop$"',
        '1 1',
      ],
      [
        'proc_mem_size(pid()) == proc_mem_size(), task_start_time(pid()) > 0, ns_pid() == pid(), is_sig_blocked(task_current(), 9)',
        '1 1 1 0',
      ],
      [
        'task_parent(task_current())->tgid == ppid(), inode_path(task_current()->mm->exe_file->f_inode) =~ "/shop$"',
        '1 1',
      ],
      ['proc_mem_size() > proc_mem_txt(), probefunc(), is_return(), strlen(backtrace())', '1 price_of 0 0'],
    ];
    const body = values.map(([calls]) => `printdln(" ", ${calls})`).join(';');
    const script = `probe process.function("price_of") { if ($quantity == 1) { ${body} } }`;
    printed(stap('--engine', 'kernel', '-c', './shop a b', '-o', 'out', '-e', script));
    expect(sandbox.read('out').split('\n')).to.eql([...values.map(([, text]) => text), '']);
  });

  needing(root, program('unshare', 'util-linux')).it('give the ids of pid() in a pid namespace too', () => {
    sandbox.copy(texts);
    const script = `probe begin { printdln(" ", task_pid(task_current()), pid2task(1) == task_current()) }
      probe process.function("main") {
        printdln(" ", task_tid(task_current()) == tid(), pid2task(pid()) == task_current(), ppid(), pid2execname(pid()))
        printdln(" ", task_pid(task_parent(pid2task(1))), pid2task(${process.pid} + 1000))
      }`;
    const command = [process.execPath, STAP, '--engine', 'kernel', '-c', './texts', '-e', script];
    expect(printed(sandbox.run('unshare', ['--pid', '--fork', '--mount-proc', ...command]))).to.eql([
      '1 1',
      '1 1 1 texts',
      '0 0',
    ]);
  });

  needing(root).it("give the ids that the target's user namespace has", () => {
    sandbox.copy(mapped);
    const script = `probe process.function("inside") {
      _target_namespaces = pid()
      printdln(" ", ns_uid(), ns_euid(), ns_gid(), ns_egid(), task_ns_uid(pid2task(stp_pid())), euid())
    }`;
    expect(printed(stap('--engine', 'kernel', '-c', './mapped', '-e', script))).to.eql([
      '65534 65534 65534 65534 65534 0',
      '100 100 200 200 100 0',
    ]);
  });

  it('name the addresses of a living process, padded as asked', async () => {
    const sleeper = sandbox.copy(reader);
    const script = 'probe process.function("main") { printf("%-6s|%s\\n", usymname(uaddr()), umodname(ustack(1))) }';
    const run = sandbox.start(process.execPath, [STAP, '-c', sleeper, '-e', script]);
    expect(await run.line()).to.match(/^main {2}\|\/.*\/libc\.so\.6$/);
    expect(await run.finish()).to.equal(0);
  });

  it('name the addresses of the probed file after its process has ended', () => {
    const copy = sandbox.copy(texts);
    const script = `global seen probe process("./texts").function("main") { seen[usymdata(uaddr() + 1)]++ }`;
    const lines = printed(stap('-c', './texts; ./texts', '-e', script)).map((line) => line.replace(/0x\w+ /, 'SIZE '));
    expect(lines).to.eql([`seen["main+0x1/SIZE [${copy}]"]=2`]);
  });

  it('tell who runs a begin handler, and say what the process engine cannot', () => {
    sandbox.env.COLOUR = 'green';
    const [, , group, session] = fs.readFileSync('/proc/self/stat', 'latin1').split(') ').at(-1).split(' ');
    expect(printed(begin('printdln(" ", ppid(), euid(), gid(), egid(), pgrp(), sid(), env_var("COLOUR"))'))).to.eql([
      [process.pid, process.geteuid(), process.getgid(), process.getegid(), group, session, 'green'].join(' '),
    ]);
    sandbox.copy(texts);
    const { stderr } = stap(
      '--engine',
      'process',
      '-c',
      './texts',
      '-e',
      'probe process.function("main") { println(pexecname()) }',
    );
    expect(stderr).to.match(/^<input>:1:42: error: .*use the kernel engine/);
  });

  it('write a file for Prometheus', async () => {
    const script = `global a probe begin { a["x\\"", 2] = 5 }
      probe prometheus { @prometheus_dump_array2(a, "count", "name", "size") }`;
    const run = sandbox.start(process.execPath, [STAP, '-v', '-e', script]);
    const folder = (await run.line(/procfs files are in/, 'stderr')).split(' ').at(-1);
    await run.line(/starting run/, 'stderr');
    expect(sandbox.read(path.join(folder, '__prometheus'))).to.equal('count{name="x\\"",size="2"} 5\n');
    run.child.kill('SIGINT');
    await run.ended;
  });

  it('serve the sample call-times.stp', () => {
    sandbox.copy(shop);
    const lines = printed(stap('-c', './shop', path.join(ROOT, 'samples/call-times.stp'), 'price_of'));
    expect(lines).to.include.members(['8 calls of price_of', '  1 returned 0', '  2 returned 6']);
  });

  it('print the stack of a program', () => {
    sandbox.copy(shop);
    const script = 'global done probe process.function("take") { if (!done++) print_ubacktrace() }';
    const frames = printed(stap('-c', './shop', '-o', 'out', '-e', script)) && sandbox.read('out').split('\n');
    expect(frames[0]).to.match(/^ 0x\w+ : take\+0x\w+\/0x\w+ \[.*\/shop\]$/);
    expect(frames[1]).to.match(/ : main\+0x/);
  });
});
