const fs = require('node:fs');
const { expect } = require('chai');
const { parsePpdf } = require('../../../dist/model/ppdf/read');
const { writePpdf } = require('../../../dist/model/ppdf/write');
const { libdw } = require('../source/support');
const { compile } = require('../../helpers/fixtures');
const { multilib, needing } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { addressOf, buildPlaces, fixture, probe, resolver } = require('./support');

needing(libdw, multilib).describe('finding the places for rare events', () => {
  const sandbox = useSandbox();
  const { bound, linked, plan, message } = resolver(sandbox);
  const app = compile(fixture('scopes.c'), ['-O2', '-g']);
  const app32 = compile(fixture('scopes.c'), ['-O2', '-g', '-m32']);
  const other = buildPlaces();
  const roles = ({ sites }) => sites.map(({ role }) => role);

  describe('within', () => {
    it("adds the function's entry before the probe's own sites, and its returns after", () => {
      const { sites, places, companions } = plan(app, probe('leaf', 'within = outer'));
      expect(roles({ sites })).to.deep.equal(['enter', 'hit', 'leave']);
      expect(sites[0].trigger.address).to.equal(addressOf(app, 'outer'));
      expect([...sites[2].trigger.bytes]).to.deep.equal([0xc3]);
      expect([places[0].within, companions]).to.deep.equal(['outer', undefined]);
    });

    it('finds it in another file, by path or as the executable, and keeps that in a PPDF', () => {
      const named = bound(other, probe('main', `within = "${app}:outer"`));
      const implied = bound(other, probe('main', 'within = outer'), { executable: app });
      for (const result of [{ ...parsePpdf(writePpdf(named), 'a.ppdf'), diagnostics: [] }, implied]) {
        const { sites, companions } = linked(result);
        expect(companions.map(({ name }) => name)).to.deep.equal([fs.realpathSync(app)]);
        expect(sites.map(({ trigger }) => trigger.companion)).to.deep.equal([0, undefined, 0]);
        expect(sites[0].trigger.address).to.equal(addressOf(app, 'outer'));
      }
      expect(plan(app, probe('leaf', `within = "${app}:outer"`)).companions).to.equal(undefined);
    });

    it('is never applied to another build of that file', () => {
      const copy = sandbox.copy(app, 'copy');
      const result = bound(other, probe('main', `within = "${copy}:outer"`));
      sandbox.copy(other, 'copy');
      expect(() => linked(result)).to.throw(`${copy} is another build`);
    });

    it('is a kprobe and a return probe in a kernel module', () => {
      const { sites } = plan('absent_driver', `modtype = kmod\n${probe('leaf', 'within = outer')}`);
      expect(sites.map(({ role, trigger }) => [role, trigger.symbol, trigger.isReturn])).to.deep.equal([
        ['enter', 'outer', false],
        ['hit', 'leaf', false],
        ['leave', 'outer', true],
      ]);
    });

    it('says why a function will not do', () => {
      expect(message(app, probe('leaf', 'within = outre'))).to.include('did you mean "outer"?');
      expect(message(app, probe('leaf', 'within = folded'))).to.include('folded is inlined everywhere');
      expect(message(app, probe('leaf', `within = "${app32}:outer"`))).to.include('is 32-bit, and the module is not');
      expect(message(app, probe('leaf', 'within = "/no/such:f"'))).to.include('/no/such does not exist');
    });
  });

  it('allows "return" only at the entry of a C function, also from a procedure', () => {
    const forcing = (location) => probe(location, 'call fail', 'proc fail', 'push 0', 'return', 'endproc');
    expect(roles(plan(app, forcing('outer')))).to.deep.equal(['hit']);
    const [, ...rest] = plan(app, probe('outer%return', 'push arg, 1')).sites;
    for (const location of ['outer%return', `0x${rest[0].trigger.address.toString(16)}`, 'timer:1s']) {
      expect(message(app, forcing(location))).to.include(`"return" needs a function's entry`);
    }
    expect(message(app, forcing('folded'))).to.include('is an inlined copy');
    expect(message(app32, forcing('make_pair'))).to.include('does not follow the C calling convention');
  });

  it('times a call from its entry, in a return probe alone', () => {
    for (const file of [app, app32]) {
      const result = bound(file, probe('outer%return', 'push elapsed'));
      expect(roles(linked({ ...parsePpdf(writePpdf(result), 'a.ppdf'), diagnostics: [] }))).to.deep.equal([
        'entry',
        'return',
      ]);
    }
    expect(message(app, probe('outer', 'push elapsed'))).to.include('"push elapsed" needs a return probe');
  });

  it('takes the address of what is in memory', () => {
    const valueAt = (location) => bound(app, probe(location, 'push &$conn->state')).binding.places[0].values[0];
    const text = (fetch) => fetch.map(({ op, operand }) => `${op} ${operand}`).join();
    const RDI = 'PushR 103';
    expect(text(valueAt('outer').fetch)).to.equal(`${RDI},Push 8,Add 0`);
    const { atEntry, fetch } = valueAt('outer%return');
    expect([text(atEntry), text(fetch)]).to.deep.equal([RDI, 'Push 8,Add 0']);
    expect(message(app, probe('outer', 'push &$conn->flag'))).to.include('is a bit-field');
    expect(message(app, probe('outer', 'push &$rounds'))).to.include('is not in memory here');
  });

  it('points "arm" at the place of its watchpoint, whichever probes are applied', () => {
    const watch = (label) => `offset = dynamic:4\nwatchpoint = w\nlabel = ${label}\n`;
    const result = bound(app, probe('leaf', 'arm a') + probe('outer', 'arm b') + watch('a') + watch('b'));
    const { code, sites } = linked(result, { probes: [1, 3] });
    expect(code[0]).to.include({ op: 'Arm', operand: 1n });
    expect(sites[1].trigger).to.deep.equal({ kind: 'dynamicWatchpoint', access: 'w', length: 4 });
    expect(() => linked(result, { probes: [1, 2] })).to.throw('the watchpoint "b" is not among the probes');
  });
});
