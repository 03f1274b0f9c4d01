// The table of common instructions is only a short cut, so it must agree with iced-x86 on all that it knows.
const { expect } = require('chai');
const { withElf } = require('../../dist/binary/elf/file');
const { decodeCommon } = require('../../dist/arch/x86/common');
const { decodeInFull, decodeOne, decoding, iced, paddingLength, sweep } = require('../../dist/arch/x86/decode');
const { exclusionInFull, uprobeExclusion } = require('../../dist/arch/x86/exclusions');

const ADDRESS = 0x1000n;
const PREFIXES = [
  '',
  '66',
  'f2',
  'f3',
  '64',
  '2e',
  '66662e',
  '66f3',
  'f266',
  '48',
  '41',
  '664c',
  'f348',
  '4866',
  'f0',
  '67',
];
/** Each `reg` field with a register, then each way to address memory. The last of a pair is the SIB byte. */
const OPERANDS = [
  ...Array.from({ length: 8 }, (_, reg) => [[0xc2 | (reg << 3)], [0x05 | (reg << 3)]]).flat(),
  ...[[0x00], [0x04, 0x24], [0x04, 0x25], [0x45], [0x44, 0x25], [0x80], [0x84, 0x25]],
];
const REST = Buffer.from('f1e2d3c4b5a69788796a', 'hex');

function* encodings() {
  for (const prefix of PREFIXES)
    for (const escape of ['', '0f'])
      for (let opcode = 0; opcode < 256; opcode++)
        for (const operand of OPERANDS)
          yield Buffer.concat([Buffer.from(prefix + escape, 'hex'), Buffer.from([opcode, ...operand]), REST]);
}

function factsFromIced(bytes) {
  const { Mnemonic } = iced();
  return decoding(bytes, ADDRESS, 64, (decoder, instruction) => {
    decoder.decodeOut(instruction);
    const offsets = decoder.getConstantOffsets(instruction);
    const relativeAt = instruction.isIpRelMemoryOperand ? offsets.displacementOffset : undefined;
    offsets.free();
    return [relativeAt, [Mnemonic.Nop, Mnemonic.Int3].includes(instruction.mnemonic)];
  });
}

describe('the table of common instructions', () => {
  it('agrees with iced-x86 on every encoding that it knows, whole or cut short', () => {
    const show = ({ length, flow, target }, ...more) => [length, flow, target, ...more].join();
    const wrong = [];
    let known = 0;
    for (const bytes of encodings()) {
      const common = decodeCommon(bytes, 0, 64);
      if (!common) continue;
      known++;
      const ours = show(decodeOne(bytes, ADDRESS, 64), common.relativeAt, common.isPadding, uprobeExclusion(bytes, 64));
      const theirs = show(decodeInFull(bytes, ADDRESS, 64), ...factsFromIced(bytes), exclusionInFull(bytes, 64));
      const cut = bytes.subarray(0, known % common.length);
      const agreesWhenCut = show(decodeOne(cut, ADDRESS, 64)) === show(decodeInFull(cut, ADDRESS, 64));
      if (ours !== theirs || !agreesWhenCut) wrong.push(`${bytes.toString('hex')}: ${ours}, not ${theirs}`);
    }
    expect(wrong.slice(0, 10)).to.eql([]);
    expect(known).to.be.above(30_000);
  });

  it('agrees with it on a real program, and knows nearly all of that', () => {
    const text = withElf('/bin/bash', (file) => {
      const { address, size } = file.sections.find(({ name }) => name === '.text');
      return file.bytesAt(address, Math.min(Number(size), 200_000));
    });
    let [all, known] = [0, 0];
    sweep(text, 0n, 64, (decoded) => {
      const bytes = text.subarray(Number(decoded.address), Number(decoded.address) + 15);
      all++;
      if (!decodeCommon(bytes, 0, 64)) return;
      known++;
      expect(decodeOne(bytes, decoded.address, 64)).to.eql(decodeInFull(bytes, decoded.address, 64));
    });
    expect(known / all).to.be.above(0.99);
  });

  it('leaves 32-bit code and overlong instructions to iced-x86', () => {
    expect(decodeCommon(Buffer.from([0x55]), 0, 32)).to.equal(undefined);
    expect(decodeOne(Buffer.from(`${'66'.repeat(15)}90`, 'hex'), 0n, 64).flow).to.equal('invalid');
  });

  it('measures padding that is partly uncommon', () => {
    const code = Buffer.from('cc' + '670f1f00' + '6690' + 'c3', 'hex');
    expect([paddingLength(code, 9), paddingLength(code, 2), paddingLength(code.subarray(0, 6), 9)]).to.eql([7, 5, 5]);
  });
});
