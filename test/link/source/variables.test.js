const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, program, multilib } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { libdw, shop, lineOf, bindText, probeFile, logged, numbers } = require('./support');

const ROUNDS = [1, 2, 3];

needing(libdw, program('clang'), multilib).describe('push $variable', () => {
  const sandbox = useSandbox();
  const optimised = shop('gcc -O2 -gdwarf-5');
  const errorOf = (location, expression, built = optimised) =>
    bindText(sandbox, probeFile(built, [{ location, expressions: [expression] }])).errors.join('\n');

  const builds = ['gcc -O0 -g', 'clang -O0 -g', 'gcc -O2 -gdwarf-5', 'clang -O2 -gdwarf-5'];
  for (const build of [...builds, 'gcc -O0 -g -m32', 'clang -O0 -g -m32']) {
    const built = shop(build);
    const wordBits = build.includes('-m32') ? 32 : 64;

    it(`reads parameters at a function's first instruction, and at its return: ${build}`, () => {
      const probes = [
        { location: 'weigh', expressions: ['item->id', 'count', 'bias', 'rush'] },
        { location: 'spread', expressions: ['pair.left', 'pair.right', 'pair.extra', 'wide_sum'] },
        { location: 'many', expressions: ['a', 'f', 'seventh', 'eighth'] },
        { location: 'escape', expressions: ['kept'] },
        { location: 'weigh%return', expressions: ['count', 'item->next->id', 'level'] },
        { location: 'spread%return', expressions: ['pair.right'] },
      ];
      expect(logged(sandbox, sandbox.copy(built), probes, { wordBits }).map(numbers)).to.deep.equal([
        ROUNDS.map((round) => [7, round * 10, -round, round & 1]),
        ROUNDS.map((round) => [round, -round, 1000 + round, -5e9 * round]),
        ROUNDS.map((round) => [round, 6 * round, 70 + round, -8 * round]),
        ROUNDS.map((round) => [round * 11]),
        [39, 37, 34].map((level, index) => [ROUNDS[index] * 10, 99, level]),
        ROUNDS.map((round) => [-round]),
      ]);
    });
  }

  const stackOnly = shop('clang -O2 -gdwarf-4 -m32');

  it('reads parameters that are described from a stack pointer which the prologue has yet to move', () => {
    const probes = [{ location: 'many', expressions: ['a', 'seventh', 'eighth'] }];
    const [hits] = logged(sandbox, sandbox.copy(stackOnly), probes, { wordBits: 32 });
    expect(numbers(hits)).to.deep.equal(ROUNDS.map((round) => [round, 70 + round, -8 * round]));
  });

  const unoptimised = shop('gcc -O0 -g');

  it('reads a parameter at each instruction of the prologue', () => {
    const module = sandbox.copy(unoptimised);
    const offsets = Array.from({ length: 24 }, (_, offset) => ({ location: `weigh+${offset}` }));
    const probes = bindText(sandbox, probeFile(module, offsets))
      .places.filter(({ refusal }) => !refusal)
      .map(({ name }) => ({ location: name, expressions: ['count', 'bias'] }));
    expect(probes.length).to.be.above(6);
    for (const hits of logged(sandbox, module, probes)) {
      expect(numbers(hits)).to.deep.equal(ROUNDS.map((round) => [round * 10, -round]));
    }
  });

  for (const [level, built] of Object.entries({ '-O2': optimised, '-O0': unoptimised })) {
    it(`gives the bits of floating-point parameters in SSE registers: ${level}`, () => {
      const probes = [{ location: 'blend', expressions: ['wide_ratio', 'share'] }];
      const bits = (round) => [
        new BigInt64Array(Float64Array.of(round * 1.5).buffer)[0],
        BigInt(new Uint32Array(Float32Array.of(round * 0.25).buffer)[0]),
      ];
      expect(logged(sandbox, sandbox.copy(built), probes)).to.deep.equal([ROUNDS.map(bits)]);
    });
  }

  it('finds what other files define: a global, an opaque structure, and the static of the right file', () => {
    const probes = [
      { location: 'audit', expressions: ['ledger->opened', 'ledger->pages[1]', 'shared_total'] },
      { location: 'twin', expressions: ['level'] },
    ];
    const [audit, twin] = logged(sandbox, sandbox.copy(optimised), probes).map(numbers);
    expect(audit).to.deep.equal([[1999, -5, 700]]);
    expect(twin.flat()).to.deep.equal([39, 2, 37, 3, 34, 4]);
  });

  const library = compile(
    'link/source/fixtures/counter.c',
    ['-O2', '-g', '-shared', '-fPIC', '-Wl,-soname,libcounter.so'],
    {
      name: 'libcounter.so',
    },
  );
  const user = compile('link/source/fixtures/counter-user.c', [library, '-Wl,-rpath,$ORIGIN']);

  it("reads the program's copy of a library's global", () => {
    const probes = [{ location: 'count_up', expressions: ['counter'] }];
    const values = logged(sandbox, sandbox.copy(library), probes, { command: sandbox.copy(user) });
    expect(values.map(numbers)).to.deep.equal([[[500], [501]]]);
  });

  const shapes = compile('link/source/fixtures/shapes.cc', ['-O2', '-g'], { compiler: 'c++' });

  it('reads members, base classes and references in C++, also in an inlined method and a template', () => {
    const probes = [
      { location: '"geometry::Box::grow"', expressions: ['this->width', 'this->id', 'by->width'] },
      { location: '"geometry::Box::area"', expressions: ['depth'] },
      { location: '"geometry::twice":1', expressions: ['value'] },
    ];
    expect(logged(sandbox, sandbox.copy(shapes), probes).map(numbers)).to.deep.equal([[[3, 17, 5]], [[2]], [[1]]]);
  });

  describe('explains', () => {
    it('where a variable that is optimised out is available', () => {
      expect(errorOf('forget:3', 'lost')).to.match(
        /^\$lost is optimised out at forget\+\d+; it is available at forget:0, forget:1$/,
      );
    });

    it('a variable of another block', () => {
      expect(errorOf(`shop.c:${lineOf('return sum;')}`, 'index', unoptimised)).to.match(
        /^\$index is not in scope at sum_up\+\d+; it is available at sum_up:2, sum_up:3, sum_up:4$/,
      );
    });

    it('a local variable before the frame is made, and after it is gone', () => {
      expect(errorOf('weigh', 'total', unoptimised)).to.match(
        /has no value yet at weigh\+0; it is available at weigh:2/,
      );
      expect(errorOf('weigh%return', 'total')).to.match(/is gone when weigh returns; it is available at .*weigh:3/);
    });

    it('misspelt names', () => {
      expect(errorOf('weigh', 'cuont')).to.equal('weigh has no variable "cuont"; did you mean "count"?');
      expect(errorOf('weigh', 'item->stok')).to.match(/has no member "stok"; did you mean "stock"\?/);
    });
  });
});
