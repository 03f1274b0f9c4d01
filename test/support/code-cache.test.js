// A small install with our real loader and cache maker, and three modules of its own.
const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { ROOT } = require('../../scripts/set-up');
const { isTestedNode } = require('../../dist/support/base/quick-require');
const { needing } = require('../helpers/needs');
const { useSandbox } = require('../helpers/sandbox');

const LOADER = ['code-cache', 'inlining', 'quick-require', 'quick-start', 'node-flags'].map(
  (name) => `dist/support/base/${name}.js`,
);
const MODULES = {
  'dist/main.js': `const unused_1 = require("./unused");
const word_1 = require("./word");
exports.main = () => console.log(word_1.word);
exports.other = () => unused_1.value;`,
  'dist/unused.js': 'process.stdout.write("eagerly: ");',
  'dist/word.js': 'exports.word = "old";',
};
const START = 'require("./dist/support/base/quick-start"); const { main } = require("./dist/main");';

const testedNode = { met: isTestedNode, reason: 'the cache is not used on this version of Node', packages: [] };

needing(testedNode).describe('the code cache', () => {
  const sandbox = useSandbox();
  const node = (...args) => sandbox.run(process.execPath, args);
  const run = (...flags) => node(...flags, 'start.js').stdout;

  beforeEach(() => {
    for (const file of [...LOADER, 'scripts/cache-code.js']) sandbox.copy(path.join(ROOT, file), file);
    for (const [file, text] of Object.entries(MODULES)) sandbox.write(file, text);
    fs.symlinkSync(path.join(ROOT, 'node_modules'), sandbox.path('node_modules'));
    sandbox.write('start.js', `${START} main();`);
    expect(node('scripts/cache-code.js').stderr).to.equal('');
  });

  it("loads a module at its first use, from code that V8 takes, under the daemon's flags too", () => {
    const spy = `const vm = require("vm"), { Script } = vm;
      vm.Script = function (...args) { const made = new Script(...args); console.log(made.cachedDataRejected); return made; };`;
    sandbox.write('start.js', `${spy} ${START} main();`);
    expect(run()).to.equal('false\nfalse\nold\n');
    expect(run(...require('../../dist/support/base/node-flags').DAEMON_FLAGS)).to.equal('false\nfalse\nold\n');
  });

  it('leaves the loader of an untested Node alone', () => {
    const disguise = 'Object.defineProperty(process.versions, "node", { value: "99.0.0" });';
    sandbox.write('start.js', `${disguise} ${START} main();`);
    expect(run()).to.equal('eagerly: old\n');
  });

  it('gives way to a file that has changed, even at the same length and time', () => {
    const { atime, mtime } = fs.statSync(sandbox.path('dist/word.js'));
    fs.utimesSync(sandbox.write('dist/word.js', 'exports.word = "new";'), atime, mtime);
    expect(run()).to.equal('new\n');
  });

  it('keeps a running process on its own version through an upgrade', async () => {
    sandbox.write('start.js', `${START} setTimeout(console.log, 50, "ready"); process.stdin.on("end", main).resume();`);
    const running = sandbox.start(process.execPath, ['start.js']);
    await running.line(/ready/);
    sandbox.write('dist/word.js', 'exports.word = "new";');
    running.finish();
    expect(await running.line()).to.equal('old');
  });

  it('is passed over if it is cut, garbage, or from another Node', () => {
    const whole = fs.readFileSync(sandbox.path('dist/code-cache'));
    const foreign = Buffer.from(
      whole.toString('latin1').replace(` ${process.version} `, (v) => v.replace('v', 'w')),
      'latin1',
    );
    for (const bytes of [whole.subarray(0, -1), whole.subarray(0, 20), '', Buffer.alloc(99, 0xff), '[]\n', foreign]) {
      sandbox.write('dist/code-cache', bytes);
      expect(run()).to.equal('eagerly: old\n');
    }
  });

  it('fails no install when it cannot be written', () => {
    fs.rmSync(sandbox.path('dist/code-cache'));
    sandbox.write('dist/code-cache/in-the-way', '');
    const { status, stderr } = node('scripts/cache-code.js');
    expect([status, run()]).to.eql([0, 'eagerly: old\n']);
    expect(stderr).to.include('will start more slowly');
  });
});
