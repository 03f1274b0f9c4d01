const { expect } = require('chai');
const { describeRecord } = require('../../../dist/cli/describe');
const { likelyWordBits, readItems } = require('../../../dist/output/record/items');
const { range, record, word } = require('../../helpers/records');

const bytes = (hex) => Buffer.from(hex.replace(/\s/g, ''), 'hex');
const lines = (hex, values) =>
  describeRecord(record({ data: bytes(hex), ...values }))
    .split('\n')
    .slice(1, -1)
    .map((line) => line.slice(2));
const items = (hex, values) =>
  JSON.parse(describeRecord(record({ data: bytes(hex), ...values }, { json: true }))).items;

const EVERY_KIND = `01 0200 6869   00 0300 41000a   07 0200 0100000000000000 ffffffffffffffff
  05 0100 0000000000000000   06 0100 0900000000000000   ff 0800 1000000000000000`;

describe("a record's items", () => {
  it('are shown as text', () => {
    expect(lines(EVERY_KIND)).to.eql([
      'string "hi"',
      'memory 41000a |A..|',
      'words 0x1 0xffffffffffffffff',
      'locals 0x0',
      'globals 0x9',
      'fault at 0x10',
    ]);
  });

  it('are shown as JSON', () => {
    expect(items(`${EVERY_KIND} 2a00000000000000`)).to.eql([
      { type: 'string', value: 'hi' },
      { type: 'memory', data: '41000a' },
      { type: 'words', values: ['1', '18446744073709551615'] },
      { type: 'locals', values: ['0'] },
      { type: 'globals', values: ['9'] },
      { type: 'fault', address: '0x10' },
      { type: 'raw', data: '2a00000000000000' },
    ]);
  });

  it('are found before and after words with no prefix', () => {
    expect(lines('0500000000000000 0100000000000000 01 0200 6869 0000000000000000 01 0000')).to.eql([
      'hex 05000000000000000100000000000000',
      'string "hi"',
      'hex 0000000000000000',
      'string ""',
    ]);
  });

  it('are not imagined in small numbers that have no prefix', () => {
    for (const value of range(8200)) {
      for (const words of [[value], [value, 0], [value, 3, value]]) {
        const data = Buffer.concat(words.map(word));
        const found = readItems(data, likelyWordBits(data));
        if (found.length > 1 || found[0].type !== 'raw') expect.fail(`${words} became a ${found[0].type} item`);
      }
    }
  });

  it('tell the word size where the log does not', () => {
    expect(lines('07 0200 01000000 02000000', { wordBits: undefined })).to.eql(['words 0x1 0x2']);
    expect(lines('07 0100 00000000', { wordBits: undefined })).to.eql(['words 0x0']);
    expect(lines('07 0100 01000000 02000000', { wordBits: undefined })).to.eql(['words 0x200000001']);
  });

  it('cannot forge a line or steer a terminal', () => {
    expect(lines('01 0600 0a1b225cc3a9  01 0200 e99b')).to.eql(['string "\\x0a\\x1b\\"\\\\é"', 'string "\\xe9\\x9b"']);
  });

  describe('in a stack trace', () => {
    const zero = { major: 0, minor: 0, wordBits: 32 };
    const HEAD = '01 0200 2f61  3911000000000000 0700 0100 0200  02 0100  20000000 ffffffff 00000000 00000000  03 0200';
    const INNER = '09000000 03000000  04 0100 2a000000  05 0000  06 0000';
    const OUTER = '00000000 ffffffff  04 0000  05 0200 01000000 02000000  06 0000';

    it('are its exceptions and frames', () => {
      expect(lines(HEAD + INNER + OUTER, zero)).to.eql([
        'stack trace of probe 1,2 (id 7) at 0x1139 in /a',
        '  exception DIV_BY_ZERO(0x0, 0x0), not handled',
        '    frame at 9, returns to 3',
        '      slots 0x2a',
        '    frame at 0',
        '      locals 0x1 0x2',
      ]);
    });

    it('may have been left off', () => {
      const frames = [{ called: 9, returnTo: 3, slots: ['42'], locals: [], globals: [] }];
      const traces = [{ code: '32', handler: -1, parm1: '0', parm2: '0', frames }];
      expect(items(HEAD + INNER, { ...zero, wordBits: undefined })).to.eql([
        { type: 'stacktrace', module: '/a', offset: '0x1139', id: 7, major: 1, minor: 2, traces },
      ]);
    });

    it("are not mistaken for a handler's own record with the same codes", () => {
      expect(lines('01 0200 2f61', zero)).to.eql(['string "/a"']);
    });
  });
});
