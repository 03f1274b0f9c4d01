const { expect } = require('chai');
const { checkBoundProgram } = require('../../../dist/model/program/check');
const { MalformedError } = require('../../../dist/model/program/malformed');
const { sample } = require('../ppdf/sample');

const op = (name, operand = 0n) => ({ op: name, operand });
const instruction = (name, operand) => (bound) => Object.assign(bound.program.code[4], op(name, operand));
const fetch =
  (...operations) =>
  (bound) =>
    (bound.binding.places[0].values[0].fetch = operations);

/** Sets what a dotted path names. */
const set = (path, value) => (bound) => {
  const keys = path.split('.');
  keys.slice(0, -1).reduce((object, key) => object[key], bound)[keys.at(-1)] = value;
};

const FAULTS = [
  ['a jump out of its handler', instruction('Jmp', 6n), '"jmp", cannot take the operand 6'],
  ['a handler set outside', instruction('Sx', -1n), '"sx", cannot take the operand -1'],
  ['a call into a procedure', instruction('Call', 7n), '"call", cannot take the operand 7'],
  ['a variable past vars', instruction('IncLvN', 3n), '"inc lv", cannot take the operand 3'],
  ['a variable past gvars', instruction('PopGvN', 4n), '"pop gv", cannot take the operand 4'],
  ['bit 0', instruction('PblN', 0n), '"pbl", cannot take'],
  ['an operand where there is none', instruction('Add', 1n), '"add", cannot take'],
  ['an unknown register', instruction('PushR', 0x10n), '"push r", cannot take'],
  ['a write to rip', instruction('PopR', 0x70n), '"pop r", cannot take'],
  ['an unknown facility', instruction('ExitTo', 4n), '"exit", cannot take'],
  ['a symbol past the table', instruction('PushSymbol', 1n), '"push", cannot take'],
  ['an expression past the table', instruction('PushVariable', 1n), '"push", cannot take'],
  ["the linker's instruction", instruction('PushSaved', 0n), 'is for the linker alone'],
  ['a handler that runs on', set('program.code.5.op', 'Nop'), 'does not end with "exit"'],
  ['a procedure that runs on', set('program.code.8.op', 'Nop'), 'does not end with "ret"'],
  ['handlers that overlap', set('program.probes.1.handler.start', 0), 'overlap or leave a gap'],
  ['a handler past the code', set('program.probes.8.handler.end', 99), 'overlap or leave a gap'],
  ['code that belongs to nothing', ({ program }) => program.probes.pop(), 'code outside'],
  ['no probe', set('program.probes', []), 'the number of probes is 0'],
  ['too many variables', set('program.settings.vars', 257), 'vars of the program is 257'],
  ['a heap above heapmax', set('program.probes.0.settings.heapSize', 20000), 'larger than heapmax'],
  ['an undefined group', set('program.probes.0.group', 'x'), 'group of probe 1 is not defined'],
  ['a timer that would stall the machine', set('program.probes.6.location.nanoseconds', 1n), 'the period of probe 7'],
  ['a path as an event', set('program.probes.5.location.name', '../x'), 'impossible name'],
  ['a USDT probe in the kernel', set('program.module.type', 'kernel'), 'needs modtype = user'],
  ['a 64-bit register in a 32-bit module', set('binding.wordBits', 32), 'cannot hold "push r"'],
  ['a relative path', set('binding.name', 'app'), 'cannot be named "app"'],
  ['a name that forges a line', set('binding.places.0.name', 'a\nb'), 'holds a control character'],
  ['a symbol that adds to a command', set('binding.places.1.symbol', 'f %ax'), 'impossible name'],
  ['a place of no probe', set('binding.places.0.probe', 9), 'the probe of place 1 is 9'],
  ['an illegal watch that is not refused', set('binding.places.2.refusal', undefined), 'watches 3 bytes'],
  ['an overlong instruction', set('binding.places.0.sites.0.bytes', new Uint8Array(16)), '16 bytes long'],
  ['a return site in a plain probe', set('binding.places.0.sites.0.role', 'return'), 'is not one'],
  ['a value of no expression', set('binding.places.0.values.0.operand', 1), 'the operand of a value'],
  ['a missing symbol', set('binding.symbols', []), 'differ in number'],
  ['a fetch that writes', fetch(op('Push'), op('Push'), op('PopMem8')), 'cannot hold "pop mem u8"'],
  ['a fetch that jumps', fetch(op('Push'), op('Jmp')), 'cannot hold "jmp"'],
  ['a fetch of an event where there is none', fetch(op('PushEvent')), 'cannot hold "push event"'],
  ["a fetch that pops the handler's words", fetch(op('Push'), op('Add')), 'cannot hold "add"'],
  ["a fetch that reads the handler's words", fetch(op('PushTspN')), 'cannot hold "push tsp"'],
  ['a fetch that leaves too much', fetch(op('Push'), op('DupN', 2n)), 'leaves 2 words'],
  ['an empty fetch', fetch(), 'leaves 0 words'],
  ['an endless fetch', fetch(...Array(2000).fill(op('Nop'))), 'longer than 1024'],
];

describe("the loader's check", () => {
  it('accepts a good program', () => {
    expect(() => checkBoundProgram(sample())).not.to.throw();
  });

  for (const [title, spoil, message] of FAULTS) {
    it(`refuses ${title}`, () => {
      const bound = structuredClone(sample());
      spoil(bound);
      expect(() => checkBoundProgram(bound)).to.throw(MalformedError, message);
    });
  }
});
