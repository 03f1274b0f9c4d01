// The value that ppdf/version-1.ppdf holds. It uses every field of the format.
const path = require('node:path');
const { assemble } = require('../../../dist/lang/rpn/assemble');
const { checksumOf } = require('../../../dist/model/ppdf/header');

const SOURCE = path.join(__dirname, 'fixtures/sample.rpn');
const FROZEN = path.join(__dirname, '../../../ppdf/version-1.ppdf');

const op = (name, operand = 0n) => ({ op: name, operand });
const site = (role, address, ...bytes) => ({ role, address, bytes: Uint8Array.from(bytes) });
const RDI = op('PushR', 0x67n);

const binding = {
  name: '/opt/app/bin/app',
  wordBits: 64,
  buildId: '0123456789abcdef0123456789abcdef01234567',
  verifyOpcodes: true,
  places: [
    {
      probe: 0,
      name: 'work+4',
      address: 0x113dn,
      opcode: 0x55,
      sites: [site('hit', 0x113dn, 0x55)],
      values: [{ op: 'PushVariable', operand: 0, fetch: [RDI, op('Push', -8n), op('Add'), op('PushMem32')] }],
    },
    {
      probe: 1,
      name: 'read_all%return',
      symbol: 'read_all',
      address: 0xffffffff81000000n,
      sites: [site('entry', 0n, 0xf3, 0x0f, 0x1e, 0xfa), site('return', 0x20n, 0xc3), site('escape', -0x40n)],
      values: [
        { op: 'PushArg', operand: 1, atEntry: [RDI], fetch: [] },
        { op: 'PushRetval', operand: 0, fetch: [op('PushR', 0x60n)] },
      ],
    },
    {
      probe: 4,
      name: 'count:count+2',
      address: 0x4010n,
      length: 3,
      refusal: { status: 'WATCHPOINT RANGE INVALID', cause: 'a watchpoint covers 1, 2, 4 or 8 bytes' },
      sites: [],
      values: [],
    },
    { probe: 5, name: 'usdt:app:start', address: 0x1200n, semaphore: 0x4020n, sites: [], values: [] },
  ],
  symbols: [[op('PushAddress', 0x4008n)]],
};

function sample(source = SOURCE) {
  return { program: assemble(source, { defines: new Map(), wordBitsOf: () => 64 }).program, binding };
}

/** The file as a forger would leave it, with the right length and checksum. */
function resealed(file) {
  file.writeUInt32LE(file.length - 48, 12);
  checksumOf(file).copy(file, 16);
  return file;
}

module.exports = { sample, resealed, SOURCE, FROZEN };
