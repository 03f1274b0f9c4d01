// What the resolver finds, checked against running programs on both engines.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { hex } = require('../../../dist/support/base/words');
const { compile } = require('../../helpers/fixtures');
const { needing, program, root, multilib } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const {
  fixture,
  tool,
  buildGo,
  buildPlaces,
  buildLibrary,
  buildLibraryUser,
  addressOf,
  probe,
  sdtHeader,
} = require('./support');

const range = (length, each) => Array.from({ length }, (_, index) => each(index));
const CALL = ['push retval', 'push arg, 1', 'log 2'];

for (const [engine, needs] of [
  ['kernel', [root]],
  ['process', []],
]) {
  needing(...needs).describe(`places in running programs, on the ${engine} engine`, () => {
    const sandbox = useSandbox();

    /** Runs a copy of the program under a probe file, and checks that it ends as it does with none. */
    function runFile(source, options, command, { bits = 64, outputVaries = false } = {}) {
      const log = ['--engine', engine, '--json', '--log-to', sandbox.path('log')];
      const probed = sandbox.dprobes('--insert', source, ...options, ...log, '--', ...command);
      expect(probed.status, probed.stderr).to.equal(0);
      if (!outputVaries) expect(probed.stdout).to.equal(sandbox.run(command[0], command.slice(1)).stdout);
      const records = sandbox.records('log');
      const [{ probes, local }] = records.pop().summary.modules;
      const words = ({ data }) => {
        const bytes = Buffer.from(data, 'hex');
        return range((bytes.length * 8) / bits, (at) =>
          bits === 64 ? Number(bytes.readBigInt64LE(at * 8)) : bytes.readInt32LE(at * 4),
        );
      };
      return {
        ...probed,
        local,
        logged: (minor = 0) => records.filter((record) => record.minor === minor).map(words),
        counts: probes.map(({ location, hits, missed }) => [location, hits, missed]),
      };
    }

    function run(built, text, { args = [], module, ...options } = {}) {
      const app = sandbox.copy(built);
      return runFile(sandbox.write('probes.rpn', `name = "${module ?? app}"\n${text}`), [], [app, ...args], options);
    }

    const builds = [
      ['gcc -O2', ['-O2'], []],
      ['gcc -O2 -m32', ['-O2', '-m32'], [multilib]],
      ['gcc -O0 at a fixed address', ['-O0', '-fno-pie', '-no-pie'], []],
      ['clang -Os at a fixed address', ['-Os', '-fno-pie', '-no-pie'], [program('clang')], 'clang'],
    ];
    for (const [title, flags, buildNeeds, compiler] of builds) {
      needing(...buildNeeds).describe(`built by ${title}`, () => {
        const app = compile(fixture('returns.c'), [...flags, '-pthread'], { compiler });
        const bits = flags.includes('-m32') ? 32 : 64;

        it('sees each return of a switch, of a cold part and of a function with stack arguments', () => {
          const eight = [...range(8, (index) => `push arg, ${8 - index}`), 'log 8'];
          const text = [
            probe('cases%return', 'minor = 1', ...CALL),
            probe('rarely%return', 'minor = 2', ...CALL),
            probe('eight', 'minor = 3', ...eight),
            probe('eight%return', 'minor = 4', ...eight),
            probe('through_pointer%return', 'minor = 5', ...CALL),
          ];
          const { logged, counts } = run(app, text.join(''), { bits });
          const cases = range(7, (n) => [n, n < 6 ? 10 + n : -1]);
          expect(logged(1)).to.have.deep.members([...cases, ...cases.slice(2)]);
          expect(logged(2)).to.deep.equal(range(7, (n) => [n, n === 3 ? 33 : n]));
          expect([logged(3), logged(4)]).to.deep.equal(range(2, () => [[1, 2, 3, 4, 5, 6, 7, 8]]));
          expect(logged(5)).to.deep.equal([[0, 0], [1, 1], ...cases.slice(2)]);
          expect(counts.map(([, , missed]) => missed)).to.deep.equal([0, 0, 0, 0, 0]);
        });
      });
    }

    describe('returns', () => {
      const app = compile(fixture('returns.c'), ['-O2', '-pthread']);
      const exits = compile([fixture('exits-main.c'), fixture('exits.S')]);
      const throwing = compile(fixture('throwing.cc'), ['-O2'], { compiler: 'c++' });

      it('match their calls in recursion 200 deep', () => {
        const { logged } = run(app, probe('recurse%return', ...CALL), { args: ['recursion'] });
        expect(logged()).to.deep.equal(range(201, (depth) => [depth, depth * 2]));
      });

      it('match their calls with 200 threads blocked in the function', () => {
        const { logged } = run(app, probe('blocked%return', ...CALL), { args: ['threads'] });
        expect(logged()).to.have.deep.members(range(200, (id) => [id, id * 3]));
      });

      it('are not made up for calls that longjmp abandons', () => {
        const { logged } = run(app, probe('before_jump%return', ...CALL), { args: ['longjmp'] });
        expect(logged()).to.deep.equal([0, 2, 4].map((n) => [n, n + 50]));
      });

      it('let exceptions through, and are seen after a catch', () => {
        const { logged } = run(
          throwing,
          probe('thrower%return', ...CALL) + probe('catcher%return', 'minor = 1', ...CALL),
        );
        expect(logged(0)).to.deep.equal([0, 2, 4].map((n) => [n, n * 10]));
        expect(logged(1)).to.deep.equal(range(6, (n) => [n, n % 2 ? 99 : n * 10 + 1]));
      });

      it('are seen in a cold part that has lost its name', () => {
        const rarely = addressOf(app, 'rarely');
        const bare = sandbox.copy(app, 'built/bare');
        tool('strip', bare);
        const symbolFile = sandbox.write('one.map', `${hex(rarely).slice(2)} T rarely\n`);
        const source = sandbox.write('probes.rpn', `name = "${bare}"\n${probe('rarely%return', ...CALL)}`);
        expect(runFile(source, ['--sym', symbolFile], [bare]).logged()).to.deep.equal(
          range(7, (n) => [n, n === 3 ? 33 : n]),
        );
      });

      it('are each counted once, as a hit or as missed, however the function ends', () => {
        const expected = {
          only_ret: [4, 0],
          three_rets: [4, 0],
          // Its own 4 calls, 3 tail calls from tail_calls, and 4 through the thunk.
          leaf: [11, 0],
          tail_calls: [4, 0],
          leaves_module: [4, 0],
          may_leave_module: [4, 0],
          runs_on: [4, 0],
          lender: [8, 0],
          borrower: [4, 0],
          ping: [4, 1],
          counts_down: [4, 0],
          holds_constant: [4, 0],
          through_thunk: [4, 0],
        };
        const text = Object.keys(expected).map((name) => probe(`${name}%return`, ...(name === 'only_ret' ? CALL : [])));
        expect(run(exits, text.join('')).counts).to.deep.equal(
          Object.entries(expected).map(([name, counts]) => [`${name}%return`, ...counts]),
        );
      });

      it('are timed by the sample', () => {
        const sample = path.join(__dirname, '../../../samples/time-function.rpn');
        const copy = sandbox.copy(app);
        const { logged, local } = runFile(
          sample,
          ['-D', `PROGRAM=${copy}`, '-D', 'FUNCTION=recurse'],
          [copy, 'recursion'],
        );
        expect(logged(1).map(([result]) => result)).to.deep.equal(range(127, (depth) => depth * 2));
        expect(local[254]).to.equal('74');
        // Each call holds the one that returned before it.
        const times = logged(1).map(([, nanoseconds]) => nanoseconds);
        expect(times.filter((time, index) => time <= (times[index - 1] ?? 0))).to.deep.equal([]);
      });
    });

    needing(program('go', 'golang-go')).describe('a Go program', () => {
      const app = buildGo();

      it('survives a return probe while its stacks move', () => {
        const { logged, stderr } = run(app, probe('"main.descend%return"', 'push r, rax', 'log 1'));
        expect(stderr).to.match(/^800$/m);
        const results = logged().flat();
        expect(results)
          .to.have.length(804)
          .and.members(range(804, (index) => index % 201));
      });
    });

    for (const flags of [['-O2'], ['-O0'], ['-O2', '-m32']]) {
      const bits = flags.includes('-m32') ? 32 : 64;
      needing(sdtHeader, ...(bits === 32 ? [multilib] : [])).describe(
        `USDT probes built with ${flags.join(' ')}`,
        () => {
          const app = compile(fixture('usdt.c'), [...flags, '-idirafter', '/usr/include/x86_64-linux-gnu']);

          it('give their arguments, and raise their semaphores', () => {
            const text = [
              probe('usdt:shop:sale', ...range(6, (index) => `push arg, ${6 - index}`), 'log 6'),
              probe('usdt:shop:gated', 'minor = 1', 'push arg, 1', 'log 1'),
              probe('"usdt:shop:two*"', 'minor = 2'),
            ];
            const { logged, stdout } = run(app, text.join(''), { bits, outputVaries: true });
            expect(logged(0)).to.deep.equal([[1, -3, -20, 200, -5, 30]]);
            expect(logged(1)).to.deep.equal([[42]]);
            expect(logged(2)).to.have.length(2);
            expect(stdout).to.equal('semaphore 1\n');
          });
        },
      );
    }

    describe('symbols', () => {
      const places = buildPlaces();
      const library = buildLibrary();
      const users = {
        'a copy relocation': buildLibraryUser(library),
        'the offset table': buildLibraryUser(library, '-fPIC'),
      };

      it('are counted for each match of a wildcard', () => {
        expect(run(places, probe('"*twin"')).counts).to.have.deep.members([
          ['twin', 1, 0],
          ['twin', 1, 0],
          ['other_twin', 1, 0],
        ]);
      });

      for (const [way, user] of Object.entries(users)) {
        it(`give the address that the process uses, by ${way}`, () => {
          const module = sandbox.copy(library);
          const inLibrary = run(user, probe('add_to_total', 'push shared_total+8', 'log 1'), {
            module,
            outputVaries: true,
          });
          expect(inLibrary.logged()).to.deep.equal([[parseInt(inLibrary.stdout) + 8]]);
          fs.rmSync(sandbox.path('log'));
          const inProgram = run(user, probe('main', 'push own_variable', 'push shared_total', 'log 2'), {
            outputVaries: true,
          });
          expect(inProgram.logged()).to.deep.equal([inProgram.stdout.split(' ').map(Number)]);
        });
      }
    });
  });
}
