// BTF, and the walk from a C expression to the code that fetches it, run in the native interpreter.
const { execFileSync } = require('node:child_process');
const { expect } = require('chai');
const fc = require('fast-check');
const { PLAIN_PROBE } = require('../../../../dist/model/program/program');
const { Btf } = require('../../../../dist/binary/btf/btf');
const { kernelBtf } = require('../../../../dist/binary/btf/kernel');
const { TypeTable } = require('../../../../dist/binary/btf/table');
const { operation, readBits } = require('../../../../dist/binary/ctypes/storage');
const { namedMembers, typeName } = require('../../../../dist/binary/ctypes/types');
const { fetchExpression } = require('../../../../dist/binary/ctypes/walk');
const { withElf } = require('../../../../dist/binary/elf/file');
const { fieldVariable, parseEventFormat } = require('../../../../dist/link/resolve/kernel/event-format');
const { compile } = require('../../../helpers/fixtures');
const { nativeVm } = require('../../../helpers/native-vm');
const { file, needing } = require('../../../helpers/needs');

const run = nativeVm();

/** What each fetch leaves, as one signed number. */
function evaluate(cases) {
  const settings = { id: 0, vars: 0, gvars: 0, jmpMax: 0, logMax: 64, exLogMax: 0, autoStackTrace: false };
  const runs = cases.map(({ fetch, memory = [], wordBits = 64, words = 1 }) => ({
    plan: {
      module: { name: 'test', wordBits },
      settings,
      code: [...fetch, operation('LogN', words), operation('Exit')],
      places: [{ address: 0n, settings: PLAIN_PROBE }],
      sites: [{ place: 0, role: 'hit', start: 0, trigger: { kind: 'kprobe' } }],
    },
    hits: [{}],
    memory,
  }));
  return run(runs).map(({ records: [{ data }] }) => {
    if (data.length === 0) return 'fault';
    return data.length === 8 ? data.readBigInt64LE() : BigInt(data.readInt32LE());
  });
}

function expression(variable, text = '') {
  const path = [...text.matchAll(/(->|\.)(\w+)|\[(-?\d+)\]/g)].map(([, sign, name, index]) =>
    name ? { kind: 'member', name, arrow: sign === '->' } : { kind: 'index', index: BigInt(index) },
  );
  return { variable, path };
}

describe('C expressions over BTF', () => {
  const program = compile('engine/kernel/kernel-probes/fixtures/shapes.c', ['-gbtf'], { compiler: 'gcc' });
  const section = withElf(program, (elf) => elf.contents(elf.section('.BTF')));
  const btf = new Btf(new TypeTable(section, 'shapes'));
  const fetchOf = (text, address = 0n) => {
    const type = btf.function('show').type.parameters()[0].type();
    const storage = { kind: 'value', value: [operation('Push', address)] };
    return fetchExpression({ type, storage }, expression('node', text), 64);
  };

  it('gives the values that C gives', () => {
    const [[address, bytes], ...shown] = execFileSync(program, { encoding: 'utf8' })
      .trim()
      .split('\n')
      .map((line) => line.split(' '));
    const memory = [{ address: BigInt(address), bytes: Buffer.from(bytes, 'hex') }];
    const values = evaluate(shown.map(([text]) => ({ fetch: fetchOf(text, BigInt(address)), memory })));
    expect(shown).to.have.length(19);
    expect(shown.map(([text], index) => [text, String(values[index])])).to.deep.equal(shown);
  });

  for (const [text, message, hint] of [
    ['->negtive', '$node: "struct node" has no member "negtive"', 'did you mean "negative"?'],
    ['.small', '$node has the type "struct node *", which is not a structure', 'write $node->small'],
    ['->packed->odd', '$node->packed has the type "struct packed", which is not a pointer', 'write $node->packed.odd'],
    ['->packed', '$node->packed has the type "struct packed", which is not a number', /\$node->packed\.head$/],
    ['->row[4]', /so it has no element 4$/],
    ['->small[0]', /which is not an array or a pointer$/],
    ['->anything[0]', /whose elements have no known size$/, /push mem/],
    ['->wide->x', '$node->wide has the type "wide_t", which has no members'],
    ['->hidden->x', /"struct opaque" is not defined/],
  ]) {
    it(`explains what is wrong with $node${text}`, () => {
      const matching = (wanted) => (found) => (wanted instanceof RegExp ? wanted.test(found) : found === wanted);
      expect(() => fetchOf(text))
        .to.throw()
        .that.satisfies((error) => matching(message)(error.message) && matching(hint)(error.hint));
    });
  }

  it('writes types as C does', () => {
    const members = new Map(namedMembers(btf.struct('node')).map(({ name, type }) => [name, typeName(type(), name)]));
    expect(members.get('compare')).to.equal('int (*compare)(const void *, const void *)');
    expect(members.get('row')).to.equal('short int row[4]');
    expect(typeName(btf.function('show').type, 'show')).to.equal(
      'int show(struct node *node, long unsigned int count, ...)',
    );
  });

  it('finds members of anonymous records, and names what is missing', () => {
    expect(btf.offsetOf('node', 'high')).to.equal(17);
    expect(() => btf.offsetOf('node', 'absent')).to.throw('it has no absent in struct node');
  });

  it('passes over a type of a newer kind, if the layout section gives its size', () => {
    const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);
    const NEW_KIND = 33;
    const newer = words(0, (NEW_KIND << 24) | 2, 0, ...Array(1 + 2 * 3).fill(-1));
    const types = Buffer.concat([newer, words(1, 1 << 24, 4, 32)]);
    const strings = Buffer.from('\0int\0');
    const tableWith = (layout) => {
      const sections = [0, types.length, types.length + layout.length, strings.length, types.length, layout.length];
      return new TypeTable(Buffer.concat([words(0x1eb9f, 32, ...sections), types, layout, strings]), 'newer');
    };
    const table = tableWith(words(...Array(NEW_KIND).fill(0), 4 | (12 << 8)));
    expect(new Btf(table).named('Int', 'int')).to.include({ name: 'int', size: 4 });
    expect(() => tableWith(words())).to.throw('of newer is damaged');
  });

  it('calls a cut table damaged', () => {
    expect(() => new TypeTable(section.subarray(0, 100), 'shapes')).to.throw('of shapes is damaged');
  });
});

describe('bit fields', () => {
  const field = fc.record({
    bytes: fc.uint8Array({ minLength: 16, maxLength: 16 }),
    offset: fc.integer({ min: 0, max: 63 }),
    size: fc.integer({ min: 1, max: 64 }),
    signed: fc.boolean(),
    wordBits: fc.constantFrom(32, 64),
    inMemory: fc.boolean(),
  });

  function caseOf({ bytes, wordBits, inMemory, ...bits }) {
    const whole = bytes.reduceRight((value, byte) => (value << 8n) | BigInt(byte), 0n);
    const pieces = Array.from({ length: 128 / wordBits }, (_, index) => ({
      bitSize: wordBits,
      storage: { kind: 'value', value: [operation('Push', whole >> BigInt(index * wordBits))] },
    }));
    const storage = inMemory ? { kind: 'memory', address: [operation('Push', 0x1000)] } : { kind: 'pieces', pieces };
    const words = Math.ceil(bits.size / wordBits);
    const value = (bits.signed ? BigInt.asIntN : BigInt.asUintN)(bits.size, whole >> BigInt(bits.offset));
    const fetch = readBits(storage, bits, wordBits);
    const memory = [{ address: 0x1000n, bytes: Buffer.from(bytes) }];
    return { fetch, memory, wordBits, words, wanted: BigInt.asIntN(words * wordBits, value) };
  }

  it('are read from memory and from registers, in words of either size', () => {
    const cases = fc.sample(field, { seed: 1, numRuns: 3000 }).map(caseOf);
    expect(evaluate(cases)).to.deep.equal(cases.map(({ wanted }) => wanted));
  });
});

describe("a tracepoint's fields", () => {
  const fields = parseEventFormat(`format:
	field:int common_pid;	offset:4;	size:4;	signed:1;

	field:int dfd;	offset:8;	size:8;	signed:0;
	field:__data_loc char[] name;	offset:16;	size:4;	signed:1;
	field:__rel_loc char[] other;	offset:20;	size:4;	signed:1;
	field:mystery_t pair[2];	offset:24;	size:4;	signed:0;
`);
  const record = Buffer.from(
    `${'00'.repeat(8)}9cffffff00000000 1c000200 06000200 0100feff 6100 6200`.replace(/ /g, ''),
    'hex',
  );

  it('are read as they are declared, wherever their data lies', () => {
    const read = (name, text) => {
      const variable = fieldVariable(
        fields.find((each) => each.name === name),
        () => undefined,
      );
      const fetch = fetchExpression(variable, expression(name, text), 64);
      return {
        fetch: fetch.map((each) => (each.op === 'PushEvent' ? operation('Push', 0x1000) : each)),
        memory: [{ address: 0x1000n, bytes: record }],
      };
    };
    expect(fields.map(({ name }) => name)).to.deep.equal(['dfd', 'name', 'other', 'pair']);
    const values = evaluate([
      read('dfd'),
      read('name'),
      read('name', '[0]'),
      read('other', '[0]'),
      read('pair', '[1]'),
    ]);
    expect(values).to.deep.equal([-100n, 0x101cn, 0x61n, 0x62n, 0xfffen]);
  });
});

needing(file('/sys/kernel/btf/vmlinux', 'linux-image-amd64')).describe("the running kernel's BTF", () => {
  it('has the layout of the registers, and the names of arguments', () => {
    expect(['r15', 'di', 'ip'].map((name) => kernelBtf().offsetOf('pt_regs', name))).to.deep.equal([0, 112, 128]);
    const names = kernelBtf().function('vfs_read').type.parameters();
    expect(names.map(({ name }) => name)).to.deep.equal(['file', 'buf', 'count', 'pos']);
  });
});
