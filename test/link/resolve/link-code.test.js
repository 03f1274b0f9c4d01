const { expect } = require('chai');
const { ElfFile } = require('../../../dist/binary/elf/file');
const { compile } = require('../../helpers/fixtures');
const { useSandbox } = require('../../helpers/sandbox');
const { fixture, buildPlaces, addressOf, probe, resolver } = require('./support');

const listing = (code) => code.map(({ op, operand }) => (operand === 0n ? op : `${op} ${operand}`));

describe('linking code', () => {
  const sandbox = useSandbox();
  const { bound, linked, plan } = resolver(sandbox);
  const app = buildPlaces();

  it('moves labels past an expansion', () => {
    const { code } = plan(app, probe('work', 'top: push arg, 7', 'jz out', 'push counter+8', 'jmp top', 'out: abort'));
    expect(listing(code)).to.deep.equal([
      ...['PushR 100', 'Push 8', 'Add', 'PushMem64'],
      'Jz 7',
      `PushAddress ${addressOf(app, 'counter') + 8n}`,
      'Jmp',
      'Abort',
      'Exit',
    ]);
  });

  it('shares one copy among places and probes whose code is the same', () => {
    const handler = ['again: push arg, 1', 'loop again'];
    const { code, sites } = plan(app, probe('twin', ...handler) + probe('work', ...handler));
    expect(sites.map(({ start }) => start)).to.deep.equal([0, 0, 0]);
    expect(code).to.have.length(3);
  });

  it('copies a procedure only where the values that it reaches differ', () => {
    const procedures =
      'proc outer\ncall inner\ncall plain\nendproc\nproc inner\npush arg, 1\ncall outer\nendproc\nproc plain\nnop\nendproc';
    const { code, sites } = plan(app, probe('work', 'call outer') + probe('work%return', 'call outer') + procedures);
    const target = (index) => Number(code[index].operand);
    const [atEntry, atReturn] = ['hit', 'return'].map((role) => target(sites.find((site) => site.role === role).start));
    expect(code[target(atEntry)].op).to.equal('PushR');
    expect(code[target(atReturn)].op).to.equal('PushSaved');
    expect([atEntry, atReturn].map((outer) => target(target(outer) + 1))).to.deep.equal([atEntry, atReturn]);
    expect(target(atEntry + 1)).to.equal(target(atReturn + 1));
    const { start } = sites.find(({ role }) => role === 'entry');
    expect(listing(code.slice(start, start + 3))).to.deep.equal(['PushR 103', 'PopSaved', 'Abort']);
  });

  it('links only the chosen probes', () => {
    const { places, code } = linked(bound(app, probe('work', 'inc lv, 1') + probe('main', 'inc lv, 2')), {
      probes: [1],
    });
    expect(places.map((place) => place.probe)).to.deep.equal([1]);
    expect(listing(code)).to.deep.equal(['IncLvN 2', 'Exit']);
  });

  describe('for 10,000 probes', () => {
    const many = compile(fixture('many.S'), ['-shared']);

    it('reads each part of the file a bounded number of times', () => {
      const names = Array.from({ length: 5000 }, (_, index) => [`small${index}`, `large+${index * 2 + 2}`]).flat();
      const { read } = ElfFile.prototype;
      let bytes = 0;
      ElfFile.prototype.read = function (offset, length) {
        bytes += Number(length);
        return read.call(this, offset, length);
      };
      try {
        const { sites, code } = plan(many, names.map((name) => probe(name, 'inc lv, 0')).join(''));
        expect(new Set(sites.map(({ trigger }) => trigger.address)).size).to.equal(10000);
        expect(code).to.have.length(2);
      } finally {
        ElfFile.prototype.read = read;
      }
      expect(bytes).to.be.below(2_000_000);
    });
  });
});
