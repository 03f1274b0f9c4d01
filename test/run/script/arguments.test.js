const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, multilib, root } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');

const READING = 'printdln(" ", long_arg(7), int_arg(8), uint_arg(9), longlong_arg(10), pointer_arg(2))';
const SCRIPT = `probe process.function("many") { ${READING}; for (n = 5; n <= 8; n++) print(int_arg(n)); println("") }
  probe process.function("many").return { ${READING}; n = 7; try { print(long_arg(n)) } catch (why) { println(why) } }`;
const READ = '-7 -8 4000000000 -10000000000 2';

for (const [bits, engine, need] of [
  [64, 'kernel', root],
  [32, 'process', multilib],
]) {
  needing(need).describe(`long_arg and its kin in a ${bits}-bit program`, () => {
    const sandbox = useSandbox();
    const unread = compile('run/script/fixtures/unread.c', ['-O1', `-m${bits}`]);

    it(`read arguments on the stack, at the entry and the return, on the ${engine} engine`, () => {
      sandbox.copy(unread);
      const { stdout, stderr } = sandbox.stap(['--engine', engine, '-e', SCRIPT, '-c', './unread']);
      const refusal = 'argument 7 cannot be read by a computed number, which must be from 1 to 6 here';
      expect(stdout, stderr).to.equal(`${READ}\n56-7-8\n${READ}\n${refusal}\n`);
    });
  });
}
