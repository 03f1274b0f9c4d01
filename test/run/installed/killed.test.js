const { expect } = require('chai');
const fs = require('node:fs');
const { needing, root } = require('../../helpers/needs');
const { accountedFor, codeByte, daemonsOf, killDaemon, leftovers } = require('../../helpers/probing');
const { probesOf, rpn, until, words, workers } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

needing(root).describe('kill -9', function () {
  this.timeout(180_000);
  const sandbox = useSandbox();
  const built = workers();
  const CALLS = 3;
  let app, running;

  beforeEach(async () => {
    app = sandbox.copy(built, 'app');
    const probe = (location, minor) => [location, `minor = ${minor}`, `group = g${minor}`];
    const header = { name: app, groupdef: 'g1, g2' };
    sandbox.write('a.rpn', rpn(header, probe('work', 1), probe('other', 2)));
    sandbox.write('b.rpn', rpn(header, probe('work', 1), probe('third', 2)));
    for (const name of ['a', 'b']) sandbox.ok('--build-ppdf', `${name}.rpn`, '-o', `${name}.ppdf`);
    running = sandbox.start(app, ['1', String(CALLS), 'wait']);
    await running.line(/ready/);
  });

  const inserting = (file, ...more) => ['--apply-ppdf', file, '--json', '--log-to', 'log', ...more];

  async function runRound() {
    running.send();
    expect(await running.line()).to.equal('done 4');
  }

  /** Kills the command at each step in turn, until it gets through. `check` follows each try. */
  async function atEveryStep(commandFor, check) {
    for (let step = 1; ; step++) {
      const args = [require.resolve('../../helpers/killed-at-step'), ...commandFor()];
      const { signal, status, stderr } = sandbox.run(process.execPath, args, {
        env: { ...sandbox.env, KILL_AT_STEP: step },
      });
      if (signal === null) expect(status, stderr).to.equal(0);
      await check(`step ${step}`);
      if (signal === null) return step;
    }
  }

  /** The locations that are probed once the next command has run. Each of them counts and delivers exactly. */
  async function wholeProgram(step) {
    const before = probesOf(sandbox);
    await runRound();
    if (before.length === 0) return '';
    const after = probesOf(sandbox);
    const gained = after.map((probe, index) => probe.records - before[index].records);
    expect(gained, step).to.eql(after.map(({ location }) => (location === 'work' ? CALLS : 1)));
    for (const probe of after) expect(accountedFor(probe), step).to.equal(probe.hits);
    return after.map(({ location }) => location).join(' ');
  }

  /** A daemon that the killed command started may still be on its way up, and then leaves by itself. */
  async function expectNothingLeft(step, address) {
    await until(() => daemonsOf(sandbox).length === 0);
    expect(leftovers(sandbox), step).to.eql([]);
    expect(codeByte(running.pid, address), step).not.to.equal(0xcc);
  }

  const addressOfWork = () => JSON.parse(sandbox.ok(...inserting('a.ppdf', '--dry-run'))).modules[0].probes[0].address;

  it('of an insert leaves all of the program or none, at every step', async () => {
    const [outcomes, address] = [new Set(), addressOfWork()];
    const steps = await atEveryStep(
      () => inserting('a.ppdf'),
      async (step) => {
        const outcome = await wholeProgram(step);
        outcomes.add(outcome);
        if (outcome !== '') sandbox.ok('--remove', '--all');
        await expectNothingLeft(step, address);
      },
    );
    expect([...outcomes]).to.eql(['', 'work other']);
    expect(steps).to.be.above(12);
  });

  it('of a replacement leaves the old program or the new one, at every step', async () => {
    sandbox.ok(...inserting('a.ppdf'));
    const outcomes = new Set();
    let present = 'work other';
    await atEveryStep(
      () => inserting(present === 'work other' ? 'b.ppdf' : 'a.ppdf', '--replace'),
      async (step) => {
        const outcome = await wholeProgram(step);
        expect(outcome, step).to.be.oneOf(['work other', 'work third']);
        outcomes.add(outcome === present ? 'old' : 'new');
        present = outcome;
        expect(
          fs.readdirSync(sandbox.path('state/bpf')).filter((name) => /^links/.test(name)),
          step,
        ).to.have.length(1);
      },
    );
    expect([...outcomes]).to.eql(['old', 'new']);
  });

  it('of a removal loses no record, and the next one finishes it with nothing else alive, at every step', async () => {
    const address = addressOfWork();
    const prepared = () => {
      sandbox.write('log', '');
      sandbox.ok(...inserting('a.ppdf'));
      sandbox.run(app, ['1', String(CALLS)]);
      return ['--remove', '--all'];
    };
    await atEveryStep(prepared, async (step) => {
      await until(() => sandbox.read('log').split('\n').length > CALLS + 1);
      await killDaemon(sandbox);
      sandbox.ok('--remove', '--all');
      expect(sandbox.records('log'), step).to.have.length(CALLS + 1);
      await expectNothingLeft(step, address);
    });
  });

  it('of the removal of a group leaves it in or out, at every step', async () => {
    const outcomes = new Set();
    let present;
    const prepared = () => {
      if (present !== 'work other') sandbox.ok(...inserting('a.ppdf', '--replace'));
      return ['--remove', '--group', 'g2'];
    };
    await atEveryStep(prepared, async (step) => outcomes.add((present = await wholeProgram(step))));
    expect([...outcomes]).to.eql(['work other', 'work']);
  });

  it('of the daemon while records flow delivers none twice, and counts those that it lost', async () => {
    sandbox.write('c.rpn', rpn({ name: app }, ['work', 'push r, rsi', 'log 1']));
    sandbox.ok('--build-ppdf', 'c.rpn');
    sandbox.ok(...inserting('c.rpn.ppdf'));
    const total = 60_000;
    const busy = sandbox.start(app, ['1', String(total)]);
    await until(() => fs.statSync(sandbox.path('log')).size > 0);
    await killDaemon(sandbox);
    expect(await busy.ended).to.equal(0);

    let probe;
    await until(() => accountedFor(([probe] = probesOf(sandbox))[0]) === total);
    expect(probe.hits).to.equal(total);
    // The daemon may have died within a line, or between a write and its count.
    const lines = sandbox.read('log').match(/\{"major"[^{]*\}$/gm);
    const numbers = lines.map((line) => words(JSON.parse(line))[0]);
    expect(numbers.every((number, index) => index === 0 || number > numbers[index - 1])).to.equal(true);
    expect(numbers.length).to.be.within(probe.records, probe.records + probe.dropped);
    expect(numbers.at(-1)).to.be.at.least(total - 1 - probe.dropped);
  });
});
