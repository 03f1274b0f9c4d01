// Scripts in 32-bit and 64-bit programs, on both engines.
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, file, multilib, root } = require('../../helpers/needs');
const { withoutSlowPath } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

const READING = String.raw`global total, start
  probe process.function("*") { start[ppfunc()] = uaddr() }
  function step() { return $step }
  probe process.function("deposit") {
    i = 2
    printdln(" ", step(), $amount, $account->small, $account->balance, $account->mask, $account->history[i], $grand)
    printdln(" ", user_string($account->name), $account->next->small, user_long(&$account->history[1]), int_arg(2))
    printdln(" ", @cast(pointer_arg(1), "account")->balance * 4, s64_arg(3), $account->owner$, @cast($account, "account")->name$)
    println(@cast($account, "account")$ =~ "^.\.name=\"first\", .owner=\"Ann\", .small=-3, .balance=6000000000, ")
    total = 1 << 40
  }
  probe process.mark("deposit") { printdln(" ", user_string($arg1), $arg2) }
  probe process.function("deposit").return { printdln(" ", $return, $step, @entry($amount), total) }
  probe process.function("negate").return { printdln(" ", $return, returnval() << 32 >> 32) }
  probe process.function("*e*").exported { if (ppfunc() != "deposit") println(ppfunc()) }
  probe process.function("climb").return { println("rung ", @entry($rung + 0)) }
  probe process.function("hidden") {
    for (depth = 0; depth < 3; depth++) print(ustack(depth) - strtol(tokenize(depth ? "" : ubacktrace(), " "), 16))
    printdln(" ", "", ustack(0) == start["hidden"], ustack(1) > start["negate"], ustack(1) < start["main"], ustack(2) > start["main"])
  }`;

const READ = `-2 -9000000000 -3 6000000000 4294967294 -3 -5000000000
first 7 -2 -2
24000000000 -9000000000 "Ann" "first"
1
first -2
-3000000002 -2 -9000000000 1099511627776
negate
000 1 1 1 1
-5 -5
rung 1
`;

const WRITING = `probe process.function("deposit") {
    $step = 10; $account->balance += 1 << 33; $account->next->small--; set_user_string($account->name, "new")
  }
  probe process.function("negate").return { $return *= -20 }`;

const sdt = file('/usr/include/x86_64-linux-gnu/sys/sdt.h', 'systemtap-sdt-dev');

for (const [bits, needs] of [
  [64, [sdt]],
  [32, [sdt, multilib]],
]) {
  needing(...needs).describe(`a script in a ${bits}-bit program`, () => {
    const program = compile('lang/stap/fixtures/sums.c', [
      '-g',
      `-m${bits}`,
      '-idirafter',
      '/usr/include/x86_64-linux-gnu',
    ]);
    const sandbox = useSandbox();
    beforeEach(() => sandbox.copy(program));

    for (const [engine, ...rights] of [['process'], ['kernel', root]]) {
      needing(...rights).it(`reads numbers of every width, and its stack, on the ${engine} engine`, () => {
        const { stdout, stderr } = sandbox.stap(['--engine', engine, '-o', 'out', '-c', './sums', '-e', READING]);
        expect([withoutSlowPath(stderr), stdout, sandbox.read('out')]).to.eql(['', '-3000000002 -5 first 7\n', READ]);
      });
    }

    it('changes arguments, members and results, but only in guru mode', () => {
      const args = ['-c', './sums', '-e', WRITING];
      const { stdout, stderr } = sandbox.stap(['-g', ...args]);
      expect([stdout, withoutSlowPath(stderr)]).to.eql(['5589934602 100 new 6\n', '']);
      expect(sandbox.stap(args)).to.include({ status: 1, stdout: '' });
    });
  });
}
