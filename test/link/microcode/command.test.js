// Declared variables and printing, as the command shows them.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { jsonLines, useSandbox } = require('../../helpers/sandbox');
const { lines } = require('./machines');

const SAMPLE = path.join(__dirname, '../../../samples/histogram.rpn');

describe('declared variables', () => {
  const shop = compile('../samples/programs/shop.c', ['-O1']);
  const subject = compile('engine/kernel/ebpf/fixtures/subject.c', ['-O1', '-pthread']);
  const sandbox = useSandbox();
  const probing = (name, header, handler) =>
    sandbox.write(name, lines(['name = ./subject', header, 'offset = site ; opcode = any', handler]));
  beforeEach(() => [shop, subject].forEach((built) => sandbox.copy(built)));

  for (const engine of ['process', 'kernel']) {
    needing(...(engine === 'kernel' ? [root] : [])).describe(`on the ${engine} engine`, () => {
      const scoped = (file, ...rest) =>
        sandbox.dprobes('--insert', file, '--engine', engine, '--log-to', 'log', ...rest);

      it('are summed up by samples/histogram.rpn, whose log can be decoded', () => {
        const { status, stderr } = scoped(SAMPLE, '--', './shop');
        expect(status, stderr).to.equal(0);
        expect(stderr).to.include('  orders["tea"] = 3 (0x3)\n  orders["coffee"] = 2 (0x2)\n');
        expect(stderr).to.include('  amounts = count 8, sum 93, min 0, max 32, avg 11, variance 116\n');
        expect(stderr).to.match(/^ +4 \|@@ +2$/m);
        expect(sandbox.read('log')).to.match(/^dprobes\(0,0\) cpu=\d+ \ndprobes\(0,0\) \| we do not sell marmalade\n$/);
        expect(sandbox.ok('--decode', 'log')).to.match(/\n {2}\| we do not sell marmalade\n$/);
      });

      it('lose nothing of a[k] = a[k] + 1 under 8 threads, and keep what is printed in order', () => {
        const handler =
          'push 7 ; push 7 ; get a ; push 1 ; add ; set a ; push 7 ; get a ; dup 2 ; print "%d" ; print "=%d,"';
        const file = probing('a.rpn', 'lockwait = 2000 ; logmax = 0 ; declare = a[number]', handler);
        expect(scoped(file, '--json', '--', './subject', 'threads', '8', '500').status).to.equal(0);
        const records = jsonLines(sandbox.read('log'));
        const [{ declared, probes }] = records.pop().summary.modules;
        const elements = [{ keys: ['7'], value: '4000' }];
        expect(declared).to.deep.equal([{ name: 'a', type: 'number', keys: ['number'], elements }]);
        expect(probes[0]).to.include({ hits: 4000, records: 8000, dropped: 0, missed: 0 });
        const counted = Array.from({ length: 4000 }, (_, index) => `${index + 1}=${index + 1},`);
        expect(records.map(({ text }) => text).join('')).to.equal(counted.join(''));
      });
    });
  }

  needing(root).it('of an inserted program are shown, reset, and kept by a merge that agrees', () => {
    const header = 'declare = who: string, initial "nobody" ; declare = seen[string]: statistic, linear 0 to 10 by 5';
    const handler = 'str procname ; set who ; get who ; push arg, 1 ; sample seen ; finish';
    const insert = (...args) => sandbox.dprobes('--insert', ...args, '--log-to', 'log');
    const declared = (...args) => sandbox.json('--getvars', ...args).modules[0].declared;
    expect(insert(probing('a.rpn', header, handler)).status).to.equal(0);
    sandbox.run('./subject', ['once', '6']);

    const value = { count: '1', sum: '6', min: '6', max: '6', avg: '6', variance: '0' };
    const elements = [{ keys: ['subject'], value: { ...value, histogram: [{ bucket: '5', count: '1' }] } }];
    expect(declared()).to.deep.equal([
      { name: 'who', type: 'string', value: 'subject' },
      { name: 'seen', type: 'statistic', keys: ['string'], elements },
    ]);
    expect(sandbox.json('--query').modules[0].declared).to.deep.equal(declared());

    const refused = insert(probing('b.rpn', 'declare = who', 'exit'), '--merge');
    expect(refused.stderr).to.include('has other declarations');
    expect(insert(probing('b.rpn', header, handler), '--merge').status).to.equal(0);
    sandbox.run('./subject', ['once', '-1']);
    expect(sandbox.ok('--getvars', '--reset')).to.include('  seen["subject"] = count 2, sum 5, min -1, max 6');
    expect(sandbox.ok('--getvars')).to.include('  who = "nobody"\n  seen is empty\n');

    expect(insert(probing('c.rpn', '', 'exit'), '--replace').status).to.equal(0);
    expect(declared()).to.equal(undefined);
    expect(fs.readdirSync(path.join(sandbox.stateDir, 'bpf')).filter((name) => name.startsWith('data'))).to.be.empty;
  });

  needing(root).it('that were in shards are seen whole by merged handlers that read them', () => {
    const header = 'declare = n[number] ; declare = own[number] ; declare = total';
    const insert = (...args) => sandbox.ok('--insert', ...args, '--log-to', 'log', '--json');
    const adding = 'push 7 ; push 2 ; bump n ; ros 1 ; push tid ; push 5 ; set own ; push 1 ; bump total ; finish';
    insert(probing('a.rpn', header, adding));
    for (let runs = 0; runs < 3; runs++) sandbox.run('./subject', ['once']);
    const reading = 'push 7 ; get n ; size own ; print "%d %d" ; push 1 ; bump total ; finish';
    insert(probing('b.rpn', header, reading), '--merge');
    sandbox.run('./subject', ['once']);
    const [n, own, total] = sandbox.json('--getvars').modules[0].declared;
    expect([n.elements, own.elements.length, total.value]).to.eql([[{ keys: ['7'], value: '6' }], 3, '4']);
    expect(sandbox.records('log').map(({ text }) => text)).to.eql(['6 3']);
  });
});
