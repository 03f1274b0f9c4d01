const fs = require('node:fs');
const { expect } = require('chai');
const fc = require('fast-check');
const { UserError } = require('../../../dist/support/base/errors');
const { dump } = require('../../../dist/cli/dump');
const { parsePpdf, readPpdf } = require('../../../dist/model/ppdf/read');
const { writePpdf } = require('../../../dist/model/ppdf/write');
const { withoutPositions } = require('../../helpers/assembling');
const { useSandbox } = require('../../helpers/sandbox');
const { FROZEN, resealed, sample, SOURCE } = require('./sample');

const frozen = fs.readFileSync(FROZEN);

function changed(change) {
  const file = Buffer.from(frozen);
  change(file);
  return file;
}

describe('a PPDF', () => {
  const sandbox = useSandbox();
  const reading = (file) => () => parsePpdf(file, 'a.ppdf');

  it('of version 1 is read, and written, as it was when the format was frozen', () => {
    const bound = readPpdf(FROZEN);
    expect(withoutPositions(bound)).to.deep.equal(withoutPositions(sample()));
    expect(bound.program.code[0].at).to.deep.equal({ file: 'sample.rpn', line: 22, column: 5 });
    expect(writePpdf(bound).equals(frozen)).to.equal(true);
  });

  it('has the same bytes wherever it is built', () => {
    const elsewhere = sandbox.copy(SOURCE, 'build/tree/sample.rpn');
    expect(writePpdf(sample(elsewhere)).equals(frozen)).to.equal(true);
  });

  it('is refused when cut anywhere', () => {
    expect(reading(Buffer.alloc(0))).to.throw(UserError, 'a.ppdf is empty');
    for (let length = 1; length < frozen.length; length++) {
      expect(reading(frozen.subarray(0, length))).to.throw(UserError, 'a.ppdf is truncated');
    }
  });

  it('is refused when any byte is altered, or one is added', () => {
    for (let index = 0; index < frozen.length; index++) {
      const cause = index < 16 ? /^a.ppdf / : /was altered: its checksum is wrong/;
      expect(reading(changed((file) => (file[index] ^= 1)))).to.throw(UserError, cause);
    }
    expect(reading(Buffer.concat([frozen, Buffer.from('\n')]))).to.throw(UserError, 'was altered');
  });

  it('is told apart from what it is not', () => {
    expect(reading(resealed(changed((file) => (file[8] = 8))))).to.throw(UserError, /version 8, newer .* upgrade/);
    expect(reading(Buffer.from(frozen.toString()))).to.throw(UserError, 'it was copied as text');
    expect(() => readPpdf(SOURCE)).to.throw(UserError, 'is the source of a probe program, not a PPDF; use --insert');
    expect(reading(Buffer.from('\x7fELF\x02\x01\x01'))).to.throw(UserError, /not a PPDF .* IBM's DProbes/);
    expect(() => readPpdf(sandbox.dir)).to.throw(UserError, 'it is a directory');
    expect(() => readPpdf(sandbox.path('none'))).to.throw(UserError, 'no such file');
    expect(() => readPpdf('/dev/zero')).to.throw(UserError, 'larger than 32 MiB');
  });

  it('is not believed about its counts and lengths', () => {
    const claiming = (offset) => reading(resealed(changed((file) => file.writeUInt32LE(0xffffffff, offset))));
    expect(claiming(48)).to.throw(UserError, 'a list claims 4294967295 elements');
    expect(claiming(52)).to.throw(UserError, 'a value runs past its end');
    expect(reading(resealed(Buffer.concat([frozen, Buffer.alloc(1)])))).to.throw(UserError, 'do not end where');
  });

  it('with a good checksum on forged contents is refused, or is as good as any other', () => {
    const edit = fc.tuple(fc.integer({ min: 48, max: frozen.length - 1 }), fc.oneof(fc.nat(4), fc.nat(255)));
    const outcomes = { refused: 0, accepted: 0 };
    const property = fc.property(fc.array(edit, { minLength: 1, maxLength: 2 }), (edits) => {
      const file = resealed(changed((bytes) => edits.forEach(([index, value]) => (bytes[index] = value))));
      try {
        parsePpdf(file, 'a.ppdf');
      } catch (error) {
        expect(error).to.be.instanceOf(UserError);
        expect(error.message).to.match(/^a.ppdf is not a valid PPDF: \P{Cc}+$/u);
        outcomes.refused++;
        return;
      }
      outcomes.accepted++;
      expect(JSON.parse(dump(sandbox.write('a.ppdf', file), true)).probes).to.have.length(9);
    });
    fc.assert(property, { seed: 3, numRuns: 1500 });
    expect(Math.min(outcomes.refused, outcomes.accepted)).to.be.above(200);
  });

  it('is never written if it could not be read', () => {
    const { program, binding } = sample();
    expect(() => writePpdf({ program, binding: { ...binding, name: 'app' } })).to.throw(UserError, 'cannot be named');
  });
});
