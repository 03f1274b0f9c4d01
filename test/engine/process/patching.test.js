// Jumps that go in and come out while threads run through them, and jumps on all of a real program.
const { expect } = require('chai');
const { needing, program, root } = require('../../helpers/needs');
const { codeMappings, hasOwnCode } = require('./looking');
const { useOrdinaryUser, useRoot, fixture } = require('./user');

/** The second lies under the first one's jump, and its records end each round. */
const PROBES = [
  ['hot+6', 'inc lv, 0', 'abort'],
  ['hot+8', 'every = 2000', 'push r, rdi', 'log 1'],
];

function itSurvives(rounds, user) {
  const built = fixture('storm');
  it(`survives ${rounds} rounds of patching under 8 threads and a stream of signals`, async function () {
    this.timeout(900_000);
    const module = user.sandbox.copy(built);
    const target = user.start(module, []);
    await target.line(/ready/);
    const mappings = codeMappings(target.pid);
    const logs = Array.from({ length: rounds }, (_, round) => `${round}.log`);
    user.batch(
      logs.map((log) =>
        user.argumentsFor({ module, probes: PROBES, options: ['--extended'], target: target.pid, log }),
      ),
    );
    const notes = logs.map((log) => user.results(log).probes[0].note);
    expect(notes.filter((note) => note === 'jump')).to.have.length.above(rounds / 2);
    target.send();
    const [wrong, signals] = (await target.line(/wrong/)).match(/\d+/g).map(Number);
    expect(wrong).to.equal(0);
    expect(signals).to.be.above(rounds);
    expect([hasOwnCode(target.pid, module), codeMappings(target.pid)]).to.deep.equal([true, mappings]);
    expect(await target.finish()).to.equal(0);
  });
}

needing(root).describe("a hot function, for root's tracer", () => itSurvives(1000, useRoot()));
describe("a hot function, for an ordinary user's tracer", () => itSurvives(50, useOrdinaryUser()));

needing(program('bash')).describe('a probe on every function of bash', () => {
  const user = useOrdinaryUser();
  const SCRIPT = `
    declare -A seen; fib() { (($1 < 2)) && echo $1 || echo $(($(fib $(($1 - 1))) + $(fib $(($1 - 2))))); }
    trap 'echo trapped' USR1; kill -USR1 $$
    for word in {a..e}{1..9}; do case $word in [ab]*) seen[\${word^^}]=$((RANDOM * 0 + \${#word}));; esac; done
    printf '%s\\n' "\${!seen[@]}" | sort | while read -r key; do [[ $key =~ ^A([0-9]) ]] && echo "\${BASH_REMATCH[1]}"; done
    fib 4; cat <<< "\${PWD:+somewhere}"; (exit 3); echo $?; eval 'if' 2>/dev/null; exit 7`;

  it('changes nothing, and nine in ten take the jump', function () {
    const module = user.sandbox.copy('/bin/bash');
    const plain = user.run(module, ['-c', SCRIPT]);
    const options = ['--extended', '--max-probes', '10000'];
    const { status, stdout, local, probes } = user.probe({
      module,
      probes: [['"*"', 'inc lv, 0', 'abort']],
      options,
      target: [module, '-c', SCRIPT],
    });
    expect({ status, stdout }).to.deep.equal({ status: 7, stdout: plain.stdout });
    expect(Number(local[0]))
      .to.equal(probes.reduce((sum, { hits }) => sum + hits, 0))
      .and.to.be.above(10_000);
    const jumped = probes.filter(({ note }) => note === 'jump').length;
    this.test.title += `: ${jumped} of ${probes.length}`;
    expect(probes).to.have.length.above(1000);
    expect(jumped / probes.length).to.be.above(0.9);
  });
});
