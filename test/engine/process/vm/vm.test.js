const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const fc = require('fast-check');
const { unsupported } = require('../../../../dist/engine/process/abilities');
const { checkProgram } = require('../../../../dist/model/program/check');
const { INSTRUCTIONS } = require('../../../../dist/model/program/instructions');
const machine = require('../../../../dist/model/program/machine');
const { PLAIN_PROBE } = require('../../../../dist/model/program/program');
const { REGISTERS: ALL_REGISTERS } = require('../../../../dist/arch/x86/registers');
const { compileVm, nativeVm } = require('../../../helpers/native-vm');
const { MEMORY, REGISTERS, samplePlans } = require('../../../helpers/random-programs');

const AT = { file: 'a.rpn', line: 1, column: 1 };
const SETTINGS = {
  id: 7,
  vars: 4,
  gvars: 4,
  jmpMax: 300,
  logMax: 200,
  exLogMax: 300,
  heapMax: 64,
  autoStackTrace: false,
  ring: 0,
};
const PROBE = { ...PLAIN_PROBE, major: 1, minor: 2, heapSize: 64 };

const header = (name) => fs.readFileSync(path.join(__dirname, '../../../../native/vm', name), 'utf8');
const instruction = (op, operand = 0) => ({ op, operand: BigInt(operand), at: AT });

/** The instructions are written as `Op operand`, separated by semicolons. */
const parse = (text) => text.split(/;\s*/).map((each) => instruction(...each.split(' ')));

function planOf(code, { wordBits = 64, settings, probe, sites = [{ role: 'hit', start: 0 }] } = {}) {
  return {
    module: { type: 'user', name: 'm', wordBits },
    settings: { ...SETTINGS, ...settings },
    code,
    places: [{ probe: 0, at: AT, address: 0x1139n, settings: { ...PROBE, ...probe } }],
    sites: sites.map((site) => ({ place: 0, trigger: { kind: 'breakpoint' }, ...site })),
  };
}

const isRunnable = (op) =>
  INSTRUCTIONS[op].stage !== 'source' &&
  op !== 'PushEvent' &&
  unsupported(planOf([instruction(op, 1), ...parse('Exit; Exit')])).length === 0;

describe('the native interpreter', () => {
  const run = nativeVm();
  const object = compileVm(
    [],
    ['-O2', '-ffreestanding', '-fno-exceptions', '-fno-rtti', '-fno-stack-protector', '-nostdlib', '-r'],
    'vm.o',
  );

  const runOnce = (text, options, hits = [{}]) => run([{ plan: planOf(parse(text), options), hits }])[0];
  const wordsOf = ({ data }) => [...new BigUint64Array(new Uint8Array(data).buffer)].map(Number);

  it('has the opcode of every instruction that the process engine accepts', () => {
    const declared = [...header('opcodes.h').matchAll(/(\w+) = (0x\w+)/g)].map(([, name, code]) => [
      name,
      Number(code),
    ]);
    const accepted = Object.keys(INSTRUCTIONS).filter(isRunnable);
    expect(declared).to.deep.equal(accepted.map((name) => [name, INSTRUCTIONS[name].opcode]));
  });

  it("has the machine's limits", () => {
    const limits =
      'STACK_WORDS MAX_CALL_DEPTH MAX_VARIABLES MAX_HEAP_BLOCKS SAVED_WORDS MAX_HISTOGRAMS HISTOGRAM_BUCKETS';
    for (const name of limits.split(' ')) {
      const [, value] = new RegExp(`k${name.replaceAll('_', '')} = (\\d+)`, 'i').exec(header('program.h'));
      expect(Number(value), name).to.equal(machine[name]);
    }
  });

  it('is freestanding: it needs no symbol of any library', () => {
    const symbols = execFileSync('nm', ['-C', object], { encoding: 'utf8' });
    expect(symbols).to.include('T vm::reachSite');
    expect(symbols.match(/ U (?!_GLOBAL_OFFSET_TABLE_).*/g)).to.equal(null);
  });

  it('reuses the lowest gap and the lowest handle of the heap', () => {
    const allocate = (size) => `Push ${size}; Malloc`;
    const text = [allocate(32), allocate(32), 'Push 1; Free', allocate(0), allocate(32), 'LogN 4', allocate(1), 'Exit'];
    const { records, places } = runOnce(text.join('; '));
    expect(wordsOf(records[0])).to.deep.equal([3, 1, 2, 1]);
    expect(places[0].lastFault).to.deep.equal({ code: 0x100n, parm1: 1n, parm2: 0n });
  });

  it('runs a million instructions and no more', () => {
    const spin = (rounds) => `Push ${rounds}; ${'Nop; '.repeat(19)}Loop 1; ${'Nop; '.repeat(18)}`;
    const options = { settings: { jmpMax: 65535 } };
    expect(runOnce(`${spin(49999)}Exit`, options).places[0]).to.include({ hits: 1, overruns: 0 });
    expect(runOnce(`${spin(49999)}Nop; Exit`, options)).to.deep.nested.include({
      'places[0].overruns': 1,
      records: [],
    });
  });

  it('writes a stack trace at an exception in a procedure', () => {
    const text = 'Sx 2; Call 3; Exit; Push 9; PopLvN 1; Push 1; Push 1; TraceLv; Push 5; Push 0; Div; Ret';
    const { records } = runOnce(text, { wordBits: 32, settings: { autoStackTrace: true } });
    const expected = [
      '010100 6d 3911000000000000 0700 0100 0200 020100',
      '20000000 02000000 00000000 00000000 030200',
      '03000000 02000000 040000 050100 09000000 060000',
      '00000000 ffffffff 040000 050000 060000',
    ];
    expect(records[1]).to.include({ kind: 1, major: 0, minor: 0 });
    expect(records[1].data.toString('hex')).to.equal(expected.join('').replaceAll(' ', ''));
  });

  it('pairs entries and returns by the stack pointer, and counts what it cannot pair', () => {
    const roles = ['entry', 'return', 'sharedReturn', 'escape'];
    const sites = roles.map((role) => ({ role, start: role === 'entry' ? 0 : 3 }));
    const hits = [
      'entry 16',
      'entry 8',
      'return 8',
      'return 8',
      'sharedReturn 8',
      'sharedReturn 16',
      'entry 24',
      'escape 24',
      'escape 24',
    ]
      .map((each) => each.split(' '))
      .map(([role, rsp]) => ({ site: roles.indexOf(role), registers: { rsp: BigInt(rsp) } }));
    const plan = planOf(parse('PushR 0x64; PopSaved 0; Abort; PushSaved 0; LogN 1; Exit'), { sites });
    const [{ records, places }] = run([{ plan, hits, pid: 7 }]);
    expect(records.flatMap(wordsOf)).to.deep.equal([8, 16]);
    expect(places[0]).to.include({ hits: 2, aborts: 0, missed: 2 });
  });
});

describe('the native interpreter under AddressSanitizer and UBSan', () => {
  const run = nativeVm({ sanitize: true });
  const HANDLER = 40;

  /** Any instruction with any operand that the loader might take, with no regard for what is on the stack. */
  function wildProgram(wordBits) {
    const upTo = (max) => fc.oneof(fc.nat(Math.min(max, 8)), fc.nat(max), fc.constant(max));
    const registers = ALL_REGISTERS.filter(({ kind, only64 }) => kind !== 'privileged' && !(only64 && wordBits === 32));
    const operands = {
      none: fc.constant(0),
      word: fc.oneof(
        fc.integer({ min: -2, max: 70 }),
        fc.bigInt(-(2n ** BigInt(wordBits - 1)), 2n ** BigInt(wordBits - 1) - 1n),
      ),
      label: fc.nat(HANDLER),
      procedure: fc.constant(HANDLER + 1),
      count8: upTo(255),
      count16: upTo(65535),
      elements: upTo(65535),
      slot: fc.integer({ min: -32768, max: 32767 }),
      bit: fc.integer({ min: 1, max: wordBits }),
      local: fc.nat(3),
      global: fc.nat(3),
      register: fc.constantFrom(...registers.map(({ number }) => number)),
      facility: fc.constantFrom(1, 3),
      histogram: fc.nat(1),
    };
    // These are valid only in some probes, and do their work in the host.
    const hosts = ['Flush', 'Arm', 'Disarm', 'Return', 'SetErrno'];
    const isPlain = (op) => isRunnable(op) && INSTRUCTIONS[op].stage === undefined && !hosts.includes(op);
    const names = Object.keys(INSTRUCTIONS).filter(isPlain);
    const any = (ops) =>
      fc.constantFrom(...ops).chain((op) => operands[INSTRUCTIONS[op].operand].map((n) => instruction(op, n)));
    const straight = names.filter((op) => INSTRUCTIONS[op].operand !== 'label');
    const body = (ops, length) => fc.array(fc.oneof(any(ops), any(['Push'])), { minLength: length, maxLength: length });
    const settings = fc.record({ logMax: upTo(65535), exLogMax: upTo(65535), autoStackTrace: fc.boolean() });
    return fc.tuple(body(names, HANDLER), body(straight, 6), settings).map(([handler, procedure, chosen]) => ({
      module: { type: 'user', name: 'm', at: AT },
      settings: { ...SETTINGS, ...chosen },
      probes: [
        {
          at: AT,
          location: { kind: 'instruction', address: { symbol: 'f', offset: 0n } },
          locationText: 'f',
          settings: PROBE,
          handler: { start: 0, end: HANDLER + 1 },
        },
      ],
      procedures: [{ name: 'p', start: HANDLER + 1, end: HANDLER + 8 }],
      code: [...handler, instruction('Exit'), ...procedure, instruction('Ret')],
      ...{ groups: [], types: [], symbols: [], expressions: [], histograms: ['a', 'b'] },
    }));
  }

  function passesCheck(program, wordBits) {
    try {
      checkProgram(program, wordBits);
      return true;
    } catch {
      return false;
    }
  }

  function expectClean(plans) {
    const hitsOf = (plan) =>
      [...plan.sites, ...plan.sites].map((_, index) => ({ site: index % plan.sites.length, registers: REGISTERS }));
    const results = run(plans.map((plan) => ({ plan, hits: hitsOf(plan), memory: [MEMORY] })));
    expect(results.filter(({ records }) => records.some(({ data }) => data.length > 0))).to.have.length.above(
      plans.length / 10,
    );
  }

  for (const wordBits of [64, 32]) {
    it(`runs random ${wordBits}-bit bytecode that passed the loader's check`, () => {
      const programs = fc.sample(wildProgram(wordBits), { seed: 3, numRuns: 1500, unbiased: true });
      const checked = programs.filter((program) => passesCheck(program, wordBits));
      expect(checked).to.have.length.above(programs.length / 2);
      expectClean(checked.map(({ code, settings }) => planOf(code, { wordBits, settings })));
    });

    it(`runs random ${wordBits}-bit programs that get deep into the heap, the log and exceptions`, () => {
      expectClean(samplePlans(5, 200, { wordBits, writes: true }));
    });
  }
});
