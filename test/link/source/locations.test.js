const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, program } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { FIXTURES, libdw, shop, lineOf, bindText, probeFile, logged, numbers } = require('./support');

needing(libdw, program('clang')).describe('source locations', () => {
  const sandbox = useSandbox();
  const optimised = shop('gcc -O2 -gdwarf-5');
  const bound = (location, options, module = optimised) =>
    bindText(sandbox, probeFile(module, [{ location }]), options);
  const addresses = (...args) => {
    const { places, errors } = bound(...args);
    expect(errors).to.deep.equal([]);
    return places.map(({ address }) => address);
  };

  for (const build of ['gcc -O0', 'gcc -O2', 'gcc -O3 -funroll-loops', 'clang -O0', 'clang -O2']) {
    const [compiler, ...flags] = build.split(' ');
    const built = compile('link/source/fixtures/passes.c', [...flags, '-g'], { compiler });

    it(`fires once each time that a line runs: ${build}`, () => {
      const text = fs.readFileSync(path.join(FIXTURES, 'passes.c'), 'utf8');
      const expected = text.split('\n').flatMap((line, index) => {
        const times = /\/\/ (\d+) times$/.exec(line)?.[1];
        return times ? [[`passes.c:${index + 1}`, Number(times)]] : [];
      });
      const hits = logged(
        sandbox,
        sandbox.copy(built),
        expected.map(([location]) => ({ location })),
      );
      expect(expected.map(([location], index) => [location, hits[index].length])).to.deep.equal(expected);
    });
  }

  for (const build of ['gcc -O0 -g', 'clang -O0 -g', 'gcc -O2 -gdwarf-5', 'clang -O2 -gdwarf-5']) {
    const built = shop(build);

    it(`fires once for a line of many parts, and at each turn of a loop's header: ${build}`, () => {
      const texts = ['result += spread(', 'result += scale(round + 100', 'note(a + b', 'for (int index'];
      const probes = texts.map((text) => ({ location: `shop.c:${lineOf(text)}` }));
      expect(logged(sandbox, sandbox.copy(built), probes).map(({ length }) => length)).to.deep.equal([3, 3, 3, 6]);
    });
  }

  it('takes a line from the start of its function or of its file, and any ending of the path', () => {
    const line = lineOf('note(total);');
    const expected = addresses('weigh:3');
    expect(expected).to.have.lengthOf(1);
    for (const location of [
      'weigh@shop.c:3',
      `shop.c:${line}`,
      `fixtures/shop.c:${line}`,
      `"${FIXTURES}/shop.c:${line}"`,
    ]) {
      expect(addresses(location), location).to.deep.equal(expected);
    }
    expect(addresses('weigh:0')).to.deep.equal(addresses('weigh'));
    expect(bound(`hop.c:${line}`).errors).to.deep.equal([
      'the debug information has no code from a file "hop.c"; did you mean "shop.c"?',
    ]);
  });

  it('tells two static functions apart by their files', () => {
    const probes = ['twin@shop.c%return', 'twin@ledger.c%return'].map((location) => ({
      location,
      expressions: ['retval'],
    }));
    const values = logged(sandbox, sandbox.copy(optimised), probes).map((hits) => numbers(hits).flat());
    expect(values).to.deep.equal([
      [2, 4, 6],
      [4, 6, 8],
    ]);
    expect([...addresses('twin@shop.c'), ...addresses('twin@ledger.c')]).to.have.members(addresses('twin'));
    expect(bound('weigh@ledger.c').errors[0]).to.match(/^"weigh" is not defined in ledger.c; it is in .*shop.c$/);
  });

  it('names the nearest lines when one has no code', () => {
    expect(bound(`shop.c:${lineOf('NOINLINE int escape') - 1}`).errors[0]).to.match(
      /nearest with code: shop.c:\d+ and/,
    );
    expect(bound('weigh:99').errors[0]).to.match(
      /^no statement starts at weigh:99; the nearest with code: weigh:[67];/,
    );
  });

  describe('lazy patterns', () => {
    const moved = shop(`gcc -O2 -g -fdebug-prefix-map=${FIXTURES}=/build/shop/src`);

    it('match whole lines, whatever their spaces', () => {
      expect(bound('forget;note (*').places.map(({ name }) => name)).to.deep.equal(['forget:1', 'forget:2']);
      expect(addresses('shop.c;level+=bias;')).to.deep.equal(addresses('weigh:5'));
      expect(bound('forget;lost').errors[0]).to.match(/^no line with code in forget matches "lost"; .*whole line/);
    });

    it('find the text under --source', () => {
      expect(bound('forget;note(0);', {}, moved).errors).to.deep.equal([
        'cannot find the source file /build/shop/src/shop.c; name the folder of the sources with --source',
      ]);
      sandbox.copy(path.join(FIXTURES, 'shop.c'), 'checkout/src/shop.c');
      const sourceDir = sandbox.path('checkout');
      expect(addresses('forget;note(0);', { sourceDir }, moved)).to.deep.equal(addresses('forget:2', {}, moved));
    });
  });

  describe('inlined copies', () => {
    for (const build of ['gcc -O2 -gdwarf-4', 'clang -O2 -gdwarf-5', 'gcc -O2 -g -flto']) {
      const built = shop(build);
      it(`are all probed, with or without a real function beside them: ${build}`, () => {
        const probes = [{ location: 'scale', expressions: ['factor', 'arg, 2'] }, { location: 'half' }];
        const [scale, half] = logged(sandbox, sandbox.copy(built), probes);
        expect(numbers(scale)).to.deep.equal([5, 7, 9, 5, 7, 9, 5, 7, 9].map((factor) => [factor, factor]));
        expect(half).to.have.lengthOf(6);
      });
    }

    it('are left out, with a warning, by a probe that states its opcode', () => {
      const [{ opcode }] = bound('half').places;
      const { places, warnings } = bindText(sandbox, `name = "${optimised}"\noffset = half\nopcode = ${opcode}\n`);
      expect(places).to.have.lengthOf(1);
      expect(warnings).to.deep.equal([
        'half is also inlined or cloned, in main, where this probe does not fire; to probe those too, write "opcode = any"',
      ]);
    });

    it('need no opcode if there is nothing else', () => {
      const errorsOf = (func) => bindText(sandbox, `name = "${optimised}"\noffset = ${func}\n`).errors;
      expect(errorsOf('scale')).to.deep.equal([]);
      expect(errorsOf('half').join()).to.match(/^this probe has no opcode/);
    });

    it('have no return', () => {
      expect(bound('scale%return').errors[0]).to.match(
        /^scale exists only inlined, in main, twin_elsewhere, and an inlined/,
      );
      expect(bound('half%return').warnings[0]).to.match(/^half is also inlined/);
    });

    it('count towards --max-probes', () => {
      expect(bound('scale', { maxProbes: 2 }).errors[0]).to.match(/names 3 places.*--max-probes 3/);
    });
  });
});
