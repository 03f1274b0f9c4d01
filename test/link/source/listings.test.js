const { expect } = require('chai');
const { parseFilter } = require('../../../dist/support/base/filter');
const { list } = require('../../../dist/cli/listings');
const { compile } = require('../../helpers/fixtures');
const { needing, file } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { FIXTURES, libdw, shop, lineOf, bindText, probeFile } = require('./support');

describe('--filter', () => {
  const names = ['alpha', 'beta', '_gamma', 'alphabet'];
  const cases = {
    'a*': ['alpha', 'alphabet'],
    '!_*': ['alpha', 'beta', 'alphabet'],
    'a* & !*t': ['alpha'],
    'beta | a* & *t': ['beta', 'alphabet'],
    '(beta|a*)&*a': ['alpha', 'beta'],
    '!(a* | b*)': ['_gamma'],
    '[!a-b]*': ['_gamma'],
  };
  for (const [pattern, expected] of Object.entries(cases)) {
    it(pattern, () => expect(names.filter(parseFilter(pattern))).to.deep.equal(expected));
  }

  it('says what is wrong with a pattern', () => {
    expect(() => parseFilter('(a')).to.throw('expected ")" at its end');
    expect(() => parseFilter('a b')).to.throw('expected "&" or "|" at "b"');
    expect(() => parseFilter('a & | b')).to.throw('expected a name or a glob at "|"');
  });
});

needing(libdw, file('/usr/include/x86_64-linux-gnu/sys/sdt.h', 'systemtap-sdt-dev')).describe('listings', () => {
  const sandbox = useSandbox();
  const name = shop('gcc -O2 -gdwarf-5');
  const text = (what, operand, more) => list({ mode: `--${what}`, operand, options: { '--name': name, ...more } });
  const json = (what, spec, more) => JSON.parse(text(what, spec, { ...more, '--json': true }));

  it('--funcs hides names that start with an underscore, unless a filter says otherwise', () => {
    const { functions } = sandbox.json('--funcs', '--name', name);
    expect(functions).to.include.members(['main', 'twin', 'weigh']).and.not.include.members(['_start']);
    expect(functions).to.not.include('limits').and.not.include('printf');
    expect(sandbox.ok('--funcs', '--name', name, '--filter', 'tw* | _start')).to.equal(
      '_start\ntwin\ntwin_elsewhere\n',
    );
  });

  const shapes = compile('link/source/fixtures/shapes.cc', ['-O2', '-g'], { compiler: 'c++' });

  it('--funcs shows C++ functions by the names that probes take', () => {
    const functions = sandbox.json('--funcs', '--name', shapes).functions.filter((each) => each.includes('geometry'));
    expect(functions).to.deep.equal(['geometry::Box::grow', 'geometry::twice<int>']);
    const probes = functions.map((each) => ({ location: `"${each}"` }));
    expect(bindText(sandbox, probeFile(shapes, probes)).places).to.have.lengthOf(2);
  });

  it('--line numbers the lines that can be probed', () => {
    expect(sandbox.ok('--line', 'forget', '--name', name).split('\n')).to.deep.equal([
      `<forget@${FIXTURES}/shop.c:0>`,
      '      0  NOINLINE int forget(int lost) {',
      '      1    note(lost + 1);',
      '      2    note(0);',
      '      3    return 0;',
      '         }',
      '',
    ]);
  });

  it('--line takes ranges, and gives the addresses that a probe gets', () => {
    const numbersOf = (spec) => json('line', spec).sources[0].lines.map(({ number }) => number);
    expect(numbersOf('weigh:2-4')).to.deep.equal([2, 3, 4]);
    expect(numbersOf('weigh@shop.c:2+2')).to.deep.equal([2, 3]);
    expect(numbersOf('shop.c:1-2')).to.deep.equal([1, 2]);
    const line = lineOf('note(scaled)', 'shop.h');
    const [{ addresses }] = json('line', `shop.h:${line}+1`).sources[0].lines;
    const { places } = bindText(sandbox, probeFile(name, [{ location: `shop.h:${line}` }]));
    expect(addresses.map(BigInt))
      .to.have.lengthOf(3)
      .and.members(places.map(({ address }) => address));
    expect(json('line', 'twin').sources).to.have.lengthOf(2);
  });

  it('--vars shows what can be read at each place', () => {
    expect(sandbox.ok('--vars', 'spread', '--name', name, '--filter', '!swapped')).to.equal(
      'Available variables at spread\n\t@<spread+0>\n\t\tstruct pair\tpair\n\t\tlong long int\twide_sum\n',
    );
    expect(text('vars', 'forget:3')).to.match(/\t@<forget\+\d+>\n\t\t\(No matched variables\)\n$/);
    expect(json('vars', 'scale').places).to.have.lengthOf(3);
    expect(json('vars', 'forget:3', { '--externs': true }).places[0].variables).to.deep.equal([
      { name: 'level', type: 'int' },
      { name: 'limits', type: 'const int [3]' },
      { name: 'tight', type: 'struct tight' },
    ]);
  });

  const marked = compile('link/source/fixtures/marked.c');

  it('--events shows USDT probes', () => {
    expect(sandbox.ok('--events', '--name', marked)).to.equal('usdt:shop:close\nusdt:shop:sale (arg 1, arg 2)\n');
    expect(json('events', undefined, { '--name': marked, '--filter': '*:close' }).events).to.have.lengthOf(1);
  });

  it('explains what it cannot list', () => {
    expect(() => text('line', 'wiegh')).to.throw('no function is named "wiegh"; did you mean "weigh"?');
    expect(() => text('line', 'weigh:5-2')).to.throw('the range is empty');
    expect(() => text('line', 'weigh:x')).to.throw('write a function or a file');
    expect(() => text('line', 'weigh:50')).to.throw('weigh ends at line 7');
    expect(() => text('vars', 'timer:1s')).to.throw('--vars takes a function or a line');
    expect(() => text('vars', 'scale', { '--max-probes': 2 })).to.throw('--max-probes 3');
    expect(() => text('line', 'main', { '--name': marked })).to.throw('has no debug information; build it with -g');
    expect(() => text('funcs', undefined, { '--name': './absent' })).to.throw('./absent does not exist');
  });
});
