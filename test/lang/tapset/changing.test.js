const { expect } = require('chai');
const { forEachWay } = require('../../engine/process/user');
const { messagesOf } = require('../stap/compiling');
const { compile } = require('../../helpers/fixtures');
const { useSandbox } = require('../../helpers/sandbox');

const changed = (bits) => compile('lang/tapset/fixtures/changed.c', ['-O1', '-g', `-m${bits}`]);

const SCRIPT = `
  probe process.function("many") {
    set_int_arg(1, -1); set_uint_arg(2, -2); set_long_arg(6, 60); set_ulong_arg(7, 70)
    for (n = 3; n <= 8; n += 5) set_s32_arg(n, int_arg(n) * 10)
    try { set_int_arg(0, 1) } catch (why) { println(why) }
  }
  probe process.function("wide") {
    name = probing_32bit_app() ? 3 : 2
    set_u64_arg(1, 0x1122334455667788)
    set_user_string_arg(pointer_arg(name), "changed")
    set_user_string_n(pointer_arg(name), 6, "Changed")
    set_user_string_arg(pointer_arg(name + 1), "constant")
  }
  probe process.function("fast") {
    regparm(3)
    printdln(" ", int_arg(1), int_arg(2), int_arg(3), int_arg(4))
    set_int_arg(2, 20); set_int_arg(4, 40)
  }
  probe process.function("signalled") { raise(0); raise(10); try { raise(65) } catch (why) { println(why) } }
  global last
  probe process.function("killed") { last = 1; raise(9); println("killing") }
  probe end { started = ktime_get_ns(); mdelay(2); printdln(" ", last, ktime_get_ns() - started >= 2000000) }`;

forEachWay('the functions that change a program', (user, { bits }) => {
  const program = changed(bits);

  it('set its arguments, and send it signals once the handler has ended', () => {
    const { stdout, stderr } = user.stap([
      '-g',
      '--engine',
      'process',
      '-o',
      'out',
      '-c',
      user.sandbox.copy(program),
      '-e',
      SCRIPT,
    ]);
    expect(stdout.split('\n'), stderr).to.eql([
      'many -1 4294967294 30 4 5 60 70 80',
      'wide 1122334455667788 Change constant',
      'fast 1 20 3 40',
      'signals 10',
      '',
    ]);
    expect(user.sandbox.read('out').split('\n')).to.eql([
      'there is no argument 0: they count from 1 to 255',
      '1 2 3 4',
      'signal 65 cannot be sent to this thread',
      'killing',
      '1 1',
      '',
    ]);
    expect(stderr).not.to.include('cannot be written');
  });
});

describe('the functions that change a program', () => {
  const sandbox = useSandbox();
  const program = changed(64);

  const refusalOf = (text, guruMode = true) => messagesOf(text, { guruMode, isTraced: false })[0];

  it('are refused with the cause where they cannot work', () => {
    const many = `process("${sandbox.copy(program)}").function("many")`;
    for (const call of ['set_int_arg(1, 1)', 'raise(9)', 'set_user_string_arg(0, "")'])
      expect(refusalOf(`probe ${many} { ${call} }`, false)).to.include('only guru mode allows');
    const refusals = [
      [`${many}.return { set_int_arg(1, 1) }`, 'set_int_arg needs the entry of a function'],
      [`${many} { regparm(7) }`, 'regparm takes a constant from 0 to 6'],
      ['timer.profile { set_pointer_arg(1, 0) }', 'set_pointer_arg cannot run in the kernel'],
      ['begin { raise(9) }', 'raise acts on the thread that hit a probe'],
      ['begin { set_kernel_int(0, 0) }', "set_kernel_int writes to the kernel's memory"],
      ['begin { panic("") }', 'panic crashes the kernel'],
    ];
    for (const [probe, cause] of refusals) expect(refusalOf(`probe ${probe}`)).to.include(cause);
  });
});
