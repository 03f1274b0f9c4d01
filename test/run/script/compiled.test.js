// On the kernel engine, what people write runs as compiled eBPF from a hit's start to its end.
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');

const WITHOUT_INTERPRETER = [
  `--require=${require.resolve('./fixtures/no-interpreter')}`,
  require.resolve('../../../bin/dprobes-stap.js'),
];

needing(root).describe('a script on the kernel engine', () => {
  const sandbox = useSandbox();
  const workers = compile('run/script/fixtures/workers.c', ['-O1', '-g', '-pthread']);
  beforeEach(() => sandbox.copy(workers));

  const optionsFor = (script) => ['--engine', 'kernel', '-v', '-e', script, '-c', './workers 2 4'];
  const withoutInterpreter = (script) => sandbox.run(process.execPath, [...WITHOUT_INTERPRETER, ...optionsFor(script)]);

  it('needs no interpreter for strings, arrays, statistics, loops and functions', () => {
    const { stdout, stderr } = withoutInterpreter(`global n, keys, began, last
      function triangle(key) { for (i = 1; i <= key; i++) sum += i; return sum }
      probe process.function("step") { n[execname() . "!"]++; keys <<< triangle($key); began[tid()] = $key }
      probe process.function("step").return { last = last + $return - began[tid()]; delete began[tid()] }
      probe end { printf("%d %d %d\\n", n["workers!"], @sum(keys), last) }`);
    expect(stdout, stderr).to.equal('8 20 8\n');
    expect(stderr).to.include('kernel engine; 2 probe(s) by compiled code.');
  });

  it('hands a recursion over to the interpreter', () => {
    const script = `global total
      function triangle(key) { return key ? key + triangle(key - 1) : 0 }
      probe process.function("step") { total += triangle($key) }`;
    expect(sandbox.stap(optionsFor(script)).stdout).to.equal('total=20\n');
    expect(withoutInterpreter(script).stderr).to.include('6 handlers took too many steps');
  });
});
