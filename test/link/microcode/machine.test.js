// Strings, arrays, statistics and formatting. Each run is made in both interpreters, which must agree.
const { expect } = require('chai');
const fc = require('fast-check');
const { quotedBytes } = require('../../../dist/lang/rpn/quoted');
const { Exception } = require('../../../dist/model/program/machine');
const { readItems } = require('../../../dist/output/record/items');
const { multilib, needing, root } = require('../../helpers/needs');
const { useMachines } = require('./machines');
const { HEADER, VECTORS } = require('./vectors');

const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { seed: 6, numRuns, unbiased: true });
const push = (value) => (typeof value === 'string' ? `str ${quotedBytes(value)}` : `push ${value}`);
const number = fc.oneof(fc.bigInt(-20n, 300n), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.constant(-(2n ** 63n)));

function itRunsTheVectors(run) {
  it('runs the vectors', () => {
    const { texts, places } = run(
      HEADER,
      VECTORS.map(([code]) => code),
    );
    VECTORS.forEach(([code, text], index) => expect(texts[index], code).to.equal(text));
    expect(places.filter(({ faults, overruns }) => faults + overruns > 0)).to.deep.equal([]);
  });
}

needing(root, multilib).describe('microcode in a 32-bit program', () => itRunsTheVectors(useMachines(32)));

needing(root).describe('microcode', () => {
  const run = useMachines();
  itRunsTheVectors(run);

  it('keeps an array as a Map does', () => {
    const SIZE = 12;
    const keys = fc.tuple(fc.constantFrom('', 'a', 'ab', 'a long key, of three words'), fc.bigInt(-2n, 2n));
    const verbs = fc.constantFrom(...'set set set bump bump get has delete delete list'.split(' '));
    const verb = fc.oneof({ arbitrary: verbs, weight: 60 }, { arbitrary: fc.constant('clear'), weight: 1 });
    const order = fc.tuple(fc.constantFrom(-1, 0, 1, 2), fc.constantFrom(1, -1), fc.nat(SIZE + 2));
    const actions = sample(fc.tuple(verb, keys, fc.bigInt(-5n, 5n), order), 1500);

    const model = new Map();
    const put = (key, value) => {
      if (!model.has(String(key)) && model.size === SIZE) model.delete(model.keys().next().value);
      return model.set(String(key), [...key, value]);
    };
    const steps = actions.map(([verb, key, value, [by, sign, limit]], index) => {
      const [pushed, old] = [key.map(push), model.get(String(key))?.[2] ?? 0n];
      const printing = (code, result) => [[pushed, code, 'print "%d\\n"'], `${result}\n`];
      if (verb === 'get') return printing('get a', old);
      if (verb === 'has') return printing('has a', Number(model.has(String(key))));
      if (verb === 'bump') return put(key, old + value) && printing([push(value), 'bump a'], old + value);
      if (verb === 'set') return put(key, value) && [[pushed, push(value), 'set a'], ''];
      if (verb === 'clear') return model.clear() ?? ['clear a', ''];
      if (verb === 'delete') return (model.delete(String(key)), [[pushed, 'delete a'], '']);
      const rows = [...model.values()].sort((a, b) => (by < 0 ? 0 : sign * ((a[by] > b[by]) - (a[by] < b[by]))));
      const sorting = by < 0 ? '' : `, ${['key 1', 'key 2', 'value'][by]} ${sign > 0 ? 'up' : 'down'}`;
      const loop = `more${index}: next done${index} ; key a, 1 ; key a, 2 ; print "%s,%d " ; jmp more${index}`;
      const shown = rows.slice(0, limit).map(([first, second]) => `${first},${second} `);
      return [[push(limit), `each a${sorting}`, loop, `done${index}: endeach`], shown.join('')];
    });
    const { texts, declared } = run(`declare = a[string, number], size ${SIZE}, wrap`, [steps.map(([code]) => code)]);
    expect(texts[0]).to.equal(steps.map(([, text]) => text).join(''));
    const left = declared[0].entries.map(({ keys, value }) => [keys[0].toString(), keys[1], value]);
    expect(left).to.deep.equal([...model.values()]);
  });

  it('tells long keys apart by their last byte, at any length', () => {
    const lengths = [31, 32, 33, 47, 48, 55, 56, 57, 63, 64, 65, 119, 120, 121, 128, 129, 250];
    const keys = lengths.flatMap((length) => ['a', 'b'].map((last) => last.padStart(length, 'key')));
    const bumps = [...keys, ...keys].map((key) => [push(key), push(1n), 'bump a', 'print "%d"']);
    const { texts } = run('declare = a[string]', [bumps]);
    expect(texts[0]).to.equal('1'.repeat(keys.length) + '2'.repeat(keys.length));
  });

  it('sorts a full array of the default size, by numbers or strings, within the default budget', () => {
    const fill = 'push 2048 ; more: dup 3 ; sprint "key %d" ; push 1237 ; mul ; push 2047 ; and ; set a ; loop more';
    const first = (order) => `push 2 ; each a, ${order} ; more: next done ; key a ; print "%s," ; jmp more ; done: nop`;
    const { texts } = run('declare = a[string]', [fill, first('value'), first('key 1 down')]);
    // 1149 * 1237 is 1 mod 2048.
    expect(texts).to.deep.equal(['', 'key 2048,key 1149,', 'key 999,key 998,']);
  });

  it('formats into a string what it would print', () => {
    const amount = fc.oneof(fc.constant(''), fc.constant('*'), fc.integer({ min: 1, max: 24 }));
    const text = fc.string({ unit: fc.integer({ min: 1, max: 255 }).map((byte) => String.fromCharCode(byte)) });
    const conversion = fc.record({
      letter: fc.constantFrom(...'diuoxXpscbmM'),
      flags: fc.subarray([...'-0+# ']),
      amounts: fc.tuple(amount, amount),
      stars: fc.tuple(fc.integer({ min: -2, max: 24 }), fc.integer({ min: -2, max: 24 })),
      values: fc.record({ number, text, address: fc.integer({ min: 0x10000000, max: 0x10000010 }) }),
    });
    const handlers = sample(conversion, 400).map(({ letter, flags, amounts, stars, values }) => {
      const format = `"a%${flags.join('')}${amounts[0]}${amounts[1] && `.${amounts[1]}`}${letter}z"`;
      const value = letter === 's' ? values.text : 'mM'.includes(letter) ? values.address : values.number;
      const args = [...stars.filter((_, index) => amounts[index] === '*'), value].map(push);
      return [args, `sprint ${format}`, 'print "%s[=]"', args, `print ${format}`, 'print "[;]"'];
    });
    const pairs = run('', [handlers]).texts[0].split('[;]').slice(0, -1);
    expect(pairs).to.have.length(handlers.length);
    pairs.forEach((pair, index) => {
      const [formatted, printed] = pair.split('[=]');
      expect(formatted, handlers[index].join()).to.equal(printed.split('\0')[0]);
    });
  });

  it('draws into a string the histogram that it would print', () => {
    const kinds = ['log', 'linear -100 to 250 by 25', 'linear 0 to 0 by 1', 'linear 0 to 100000000000 by 9999999999'];
    const header = ['stringmax = 4096', kinds.map((kind, index) => `declare = h${index}: statistic, ${kind}`)];
    const values = fc.array(fc.tuple(number, fc.constantFrom(1, 2, 70)), { minLength: 1, maxLength: 5 });
    const handlers = sample(values, 60).map((samples, index) => {
      const name = `h${index % kinds.length}`;
      const fill = ([value, times], at) => `push ${times} ; l${at}: push ${value} ; sample ${name} ; loop l${at}`;
      return [`clear ${name}`, samples.map(fill), `stat sprint, ${name} ; print "%s=" ; stat print, ${name}`];
    });
    for (const text of run(header, handlers).texts) {
      const [drawn, printed] = text.split('=');
      expect(drawn).to.equal(printed).and.include('count\n');
    }
  });

  it('sends as many records as a hit prints, each with whole items, and none if it prints nothing', () => {
    const { texts, records, places } = run('logmax = 100', [
      'push 500 ; more: dup 2 ; print "line %d\\n" ; loop more ; finish',
      'finish',
      'push 1 ; log 1 ; str "text" ; str log ; print warning, "careful" ; str "bad" ; throw',
    ]);
    expect(texts[0]).to.equal(Array.from({ length: 500 }, (_, index) => `line ${500 - index}\n`).join(''));
    expect(places[0]).to.include({ hits: 1, aborts: 0 });
    expect(places[1]).to.include({ hits: 1, aborts: 1 });
    expect(places[2].lastFault).to.deep.equal({ code: BigInt(Exception.RUN_ERROR), parm1: 1n, parm2: 0n });
    const items = readItems(records.at(-1).data, 64).map(({ type, stream }) => stream ?? type);
    expect(items).to.deep.equal(['raw', 'string', 'warning']);
  });

  it('leaves an array whole wherever the budget of steps runs out', () => {
    const churn = 'more: push 1 ; bump n ; dup 2 ; sample a ; jmp more';
    const handlers = Array.from({ length: 150 }, (_, delay) => [Array(delay).fill('nop'), churn]);
    const header = 'stepmax = 400 ; declare = n ; declare = a[number]: statistic, size 2, wrap';
    const { places, declared } = run(header, handlers);
    expect(places.map(({ overruns }) => overruns)).to.deep.equal(handlers.map(() => 1));
    const [older, newer] = declared[1].entries;
    expect(older.keys[0] < newer.keys[0] && newer.keys[0] <= declared[0].entries[0].value).to.equal(true);
  });

  it('stays inside its memory whatever the data area holds', () => {
    const word = fc.oneof(fc.bigInt(0n, 40n), fc.bigInt(2n ** 28n + 128n, 2n ** 28n + 9000n), fc.bigInt(0n, 2n ** 40n));
    const noise = Buffer.from(BigUint64Array.from(sample(word, 2039)).buffer);
    const handlers = VECTORS.map(([code]) => code).filter((code) => /ages|pairs|recent|sizes|greeting/.test(code));
    // Only the interpreters' own agreement is asked for, and the sanitizers' silence.
    const header = [HEADER, 'stepmax = 5000'];
    const { places } = run(header, handlers, ({ bytes }) => bytes.fill(noise, 128, 1 << 18));
    expect(places.filter(({ overruns }) => overruns > 0)).to.have.length.above(3);
  });
});
