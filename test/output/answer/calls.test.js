// The trace file of `calls`, and the tree that is made of entries and returns.
const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { Packer } = require('../../../dist/output/answer/calls/packing');
const { isCallTrace, readCallTrace } = require('../../../dist/output/answer/calls/trace-file');
const { callTree } = require('../../../dist/output/answer/calls/tree');
const { UserError } = require('../../../dist/support/base/errors');

const FROZEN = fs.readFileSync(path.join(__dirname, 'frozen/calls-1.trace'));

const answerIn = (bytes) => readCallTrace((at, length) => bytes.subarray(at, at + length), 'the file');

/** Each step is `+NAME SP TIME` for an entry, `-NAME SP TIME` for a return, or `|` for the end of a block. */
function blocksOf(steps, tid = 2n) {
  const blocks = [];
  const packer = new Packer((block) => blocks.push(Buffer.from(block)));
  for (const step of [...steps, '|']) {
    const [name, sp, time] = step.slice(1).split(' ');
    if (step === '|') packer.flush();
    else packer.add({ name, isReturn: step[0] === '-' }, 1n, tid, BigInt(sp), BigInt(time));
  }
  return blocks;
}

const shown = ({ events }) => [...events].map(({ depth, name, duration = '?' }) => `${depth} ${name} ${duration}`);
const figuresOf = ({ rows }) => rows.map(({ key, count, total, self }) => `${key} ${count} ${total} ${self}`);

describe('a call tree', () => {
  it('has the time of a call that returns blocks later, and counts a recursive time once', () => {
    const tree = callTree(
      blocksOf(['+f 900 10', '+g 800 20', '|', '+f 700 30', '-f 700 35', '|', '-g 800 50', '-f 900 100']),
    );
    expect(shown(tree)).to.eql(['0 f 90', '1 g 30', '2 f 5']);
    expect(shown(tree)).to.have.length(3);
    expect(figuresOf(tree)).to.eql(['f 2 90 65', 'g 1 30 25']);
  });

  it('ends a tail call with its caller, whichever return is told first, and finds a return in the caller', () => {
    for (const returns of [
      ['-f 900 30', '-g 900 30'],
      ['-g 900 30', '-f 900 30'],
      ['-g 908 30', '-f 908 30'],
    ])
      expect(shown(callTree(blocksOf(['+f 900 10', '+g 900 20', ...returns])))).to.eql(['0 f 20', '1 g 10']);
  });

  it('times the calls of coroutines that overlap, and puts none inside a call that ends before it', () => {
    const tree = callTree(blocksOf(['+a 900 10', '+b 500 20', '-a 900 30', '-b 500 50']));
    expect(shown(tree)).to.eql(['0 a 20', '0 b 30']);
  });

  it('pairs calls in their order where the kernel gives no stack pointer', () => {
    expect(shown(callTree(blocksOf(['+f 0 1', '+f 0 2', '-f 0 4', '-f 0 8'])))).to.eql(['0 f 7', '1 f 2']);
  });

  it('adds up over intervals to the figures of the whole', () => {
    const parts = [['+f 900 10', '+g 800 20', '-g 800 30'], [], ['+g 800 50', '-g 800 55', '-f 900 100']];
    let open = [];
    const reports = parts.map((steps) => {
      const tree = callTree(blocksOf(steps), open, true);
      open = tree.open;
      return [figuresOf(tree), shown(tree), tree.caveats];
    });
    expect(reports).to.eql([
      [['g 1 10 10', 'f 1 0 0'], ['0 f ?', '1 g 10'], []],
      [[], [], []],
      [['f 0 90 75', 'g 1 5 5'], ['0 f 90', '1 g 5'], []],
    ]);
  });

  it('keeps a time after 100 days, a long name and a high stack', () => {
    const [name, time] = ['é'.repeat(300), 2 ** 53 - 100];
    const steps = [`+${name} 0xffffc90000001000 ${time}`, `-${name} 0xffffc90000001008 ${time + 7}`];
    expect([...callTree(blocksOf(steps, 4_000_000n)).events]).to.eql([
      { name, time, duration: 7, pid: 1, tid: 4_000_000, depth: 0 },
    ]);
  });
});

describe('a call trace', () => {
  it('of version 1 still opens', () => {
    const answer = answerIn(FROZEN);
    expect(isCallTrace(FROZEN)).to.equal(true);
    expect(answer).to.deep.include({ title: 't_*', losses: { missed: 0, dropped: 0, faults: 0, overruns: 0 } });
    expect(figuresOf(answer)).to.include.members([
      't_sleep 1 20088606 20088606',
      't_recurse 4 1883 1553',
      't_jump 1 0 0',
    ]);
    expect(new Set([...answer.events].map(({ tid }) => tid)).size).to.equal(3);
  });

  it('says that it is cut short, wherever it ends', () => {
    for (let length = 16; length < FROZEN.length; length++)
      expect(answerIn(FROZEN.subarray(0, length)).caveats.join()).to.include('the trace has no end');
  });

  it('gives an answer or a clear error, whichever byte is damaged', () => {
    let errors = 0;
    for (let at = 15; at < FROZEN.length; at++) {
      const bytes = Buffer.from(FROZEN);
      bytes[at] ^= 0xff;
      try {
        shown(answerIn(bytes));
      } catch (error) {
        expect(error).to.be.instanceOf(UserError);
        expect(error.message).to.match(at === 15 ? /needs a later dprobes/ : /^the file is a damaged call trace/);
        errors++;
      }
    }
    expect(errors).to.be.above(100);
  });
});
