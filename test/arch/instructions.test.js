const { expect } = require('chai');
const { boundariesAround, decodeOne, instructionLengths } = require('../../dist/arch/x86/decode');
const { isStepped, uprobeExclusion } = require('../../dist/arch/x86/exclusions');
const { jumpSource } = require('../../dist/arch/x86/indirect-jump');

const code = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

describe('x86 instructions', () => {
  describe('that uprobes must not be placed on', () => {
    const excluded = [
      ['int3', 'cc', /"int3"/],
      ['int 0x80', 'cd 80', /"int"/],
      ['hlt', 'f4', /"hlt"/],
      ['in', 'ec', /"in"/],
      ['iretq', '48 cf', /"iretq"/],
      ['lock inc', 'f0 48 ff 07', /lock prefix/],
      ['lock after another prefix', '66 f0 ff 07', /lock prefix/],
      ['notrack jmp', '3e ff e0', /ds, es or ss prefix/],
      ['a long nop with cs', '66 2e 0f 1f 84 00 00 00 00 00', /prefix/],
      ['mov ss', '8e d0', /segment register/],
      ['pop ss', '17', /segment register/, 32],
      ['pop ds', '1f', /segment register/, 32],
      ['vpcmpeqb', 'c5 fd 74 0f', /VEX/],
      ['vmovdqu', 'c5 fe 7f 07', /VEX/, 32],
      ['mulx', 'c4 e2 63 f6 c8', /VEX/],
      ['vmovdqu64', '62 e1 fe 28 6f 06', /EVEX/],
      ['vprotb', '8f e8 78 c0 c1 01', /XOP/],
      ['a padded call', '66 66 48 e8 00 00 00 00', /operand-size/],
      ['xchg r8, rax', '49 90', /skip it/],
      ['rep movsb', 'f3 a4', /each repetition/],
      ['syscall', '0f 05', /one instruction later/],
      ['pushf', '9c', /trap flag/],
      ['ud2', '0f 0b', /faults/],
      ['xbegin', 'c7 f8 00 00 00 00', /transaction/],
      ['an opcode that 64-bit code lacks', '06', /no valid instruction/],
      ['a cut instruction', '48 8b', /no valid instruction/],
    ];
    for (const [name, bytes, cause, bits = 64] of excluded) {
      it(`include ${name}`, () => expect(uprobeExclusion(code(bytes), bits)).to.match(cause));
    }

    it('do not include their harmless neighbours', () => {
      const allowed = {
        64: [
          '55',
          'f3 0f 1e fa',
          'f3 c3',
          'c2 08 00',
          '90',
          'f3 90',
          'a4',
          '8c d0',
          '66 0f 74 07',
          '64 48 8b 04 25 28 00 00 00',
        ],
        // `les` and `bound` have the first bytes of VEX and EVEX, and `inc` that of REX.
        32: ['c4 07', '62 07', '41', '06', 'b8 f0 2e cc c5'],
      };
      for (const [bits, list] of Object.entries(allowed)) {
        for (const bytes of list) expect(uprobeExclusion(code(bytes), Number(bits)), bytes).to.equal(undefined);
      }
    });
  });

  it('are single-stepped by a uprobe, but for pushes, nop and direct branches', () => {
    const stepped = ['48 89 f8', 'c3', 'f3 0f 1e fa', '6a 01', 'ff 30', 'ff d0', '5b', 'e3 02'];
    const emulated = ['55', '41 57', '90', 'eb fe', '74 02', '0f 84 00 00 00 00', 'e8 00 00 00 00'];
    expect([...stepped, ...emulated].filter((bytes) => isStepped(code(bytes), 64))).to.eql(stepped);
  });

  it('have their flow and target', () => {
    const flows = [
      ['e8 10 00 00 00', 'call', 0xffff800000001015n],
      ['eb fe', 'jump', 0xffff800000001000n],
      ['e3 02', 'branch', 0xffff800000001004n],
      ['ff d0', 'call'],
      ['ff e0', 'indirectJump'],
      ['f2 c3', 'return'],
      ['0f 0b', 'stop'],
    ];
    for (const [bytes, flow, target] of flows) {
      expect(decodeOne(code(bytes), 0xffff800000001000n, 64), bytes).to.include({ flow, target });
    }
  });

  it('are found again after data that a jump passes over', () => {
    const lengths = instructionLengths(code('eb 01 b8 48 89 c7 c3 90'), 64);
    expect([...lengths]).to.deep.equal([2, 0, 0, 3, 0, 0, 1, 1]);
    expect(boundariesAround(lengths, 4)).to.deep.equal([3, 6]);
  });

  it('show where an indirect jump takes its target from', () => {
    const sources = [
      ['ff 25 00 10 00 00', { kind: 'slot' }],
      ['48 63 04 82  48 01 d0  ff e0', { kind: 'offsets' }],
      ['ff 24 c5 00 20 40 00', { kind: 'pointers', table: 0x402000n }],
      ['48 8d 0d 09 00 00 00  ff 24 c1', { kind: 'pointers', table: 0x1010n }],
      ['48 8b 07  ff 60 10', { kind: 'unknown' }],
      ['48 01 d0  48 8b 00  ff e0', { kind: 'unknown' }],
    ];
    for (const [bytes, source] of sources) expect(jumpSource(code(bytes), 0x1000n, 64), bytes).to.deep.equal(source);
  });
});
