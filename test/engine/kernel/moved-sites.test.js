// Uprobes that the kernel engine moves to an instruction which the kernel emulates.
const fs = require('node:fs');
const { expect } = require('chai');
const { withModules } = require('../../../dist/engine/kernel/sites/modules');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { probesOf, rpn, words } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { locationsWith, sideBySide } = require('./side-by-side');

const ARGUMENT = ['push arg, 1', 'log 1'];
const RETURN_ADDRESS = ['push r, rsp', 'push mem, u64', 'log 1'];
/** The argument, and both pointers. */
const STATE = ['push arg, 1', 'push r, rsp', 'push r, rip', 'log 3'];
const HEADER_FIELDS = ['--log', 'CSEIP,SSESP'];

const moved = (result) => locationsWith(result, ({ movedFrom }) => movedFrom);
const inOrder = ({ records }) => records.map(({ minor, location, ip, sp, data }) => [minor, location, ip, sp, data]);

needing(root).describe('a uprobe that would be single-stepped', () => {
  const sandbox = useSandbox();
  const entries = compile('engine/kernel/fixtures/entries.S');

  function planned(...probes) {
    const file = sandbox.write('a.rpn', rpn({ name: sandbox.copy(entries, 'app') }, ...probes));
    return sandbox.json('--insert', file, '--log-to', 'log', '--dry-run', '--extended').modules[0];
  }

  it('moves only where no hit is gained or lost, and the handler sees the same', () => {
    const module = sandbox.copy(entries, 'app');
    const probes = ['moves_*', 'stays_*'].map((location) => [location, ...STATE]);
    const { plain, other, status } = sideBySide(sandbox, {
      ...{ module, probes, command: [module, 'crash'], common: HEADER_FIELDS },
    });
    expect(status).to.equal(9);
    expect(moved(plain)).to.eql([]);
    expect(moved(other)).to.have.members(['moves_past_endbr', 'moves_into_frame', 'moves_in_loop']);
    expect(locationsWith(other, ({ stepped }) => !stepped)).to.have.members(moved(other));
    expect(other.records.map((record) => words(record).at(-1))).to.eql([3, 3, 3, 2, 1, 3, 3, 3, 3, 3, 3, 4]);
    expect(inOrder(other)).to.eql(inOrder(plain));
  });

  it('pairs a moved entry with its return, keeps "within", and moves a return back to a nop', () => {
    const probes = [
      ['moves_into_frame%return', 'push arg, 1', 'push r, rsp', 'log 2'],
      ['ends_with_nop%return', 'push retval', ...STATE, ...RETURN_ADDRESS, 'log 1'],
      ['moves_into_frame+30', 'within = moves_into_frame', 'push r, rip', 'log 1'],
    ];
    const { plain, other } = sideBySide(sandbox, { module: sandbox.copy(entries, 'app'), probes });
    expect(moved(other)).to.eql(probes.map(([location]) => location));
    expect(other.probes.map(({ hits, missed }) => [hits, missed])).to.eql(Array(3).fill([1, 0]));
    expect(inOrder(other)).to.eql(inOrder(plain));
  });

  it('stays if the handler could tell', () => {
    expect(moved(planned(['stays_changing', 'push arg, 2', 'log 1']))).to.eql(['stays_changing']);
    const telling = [
      ['moves_past_endbr', 'log backtrace'],
      ['moves_in_loop', 'push r, rflags', 'log 1'],
      ['moves_into_frame', 'push arg, 4', 'log 1'],
      ['ends_with_nop%return', 'push r, rbp', 'log 1'],
    ];
    expect(moved(planned(...telling))).to.eql([]);
  });

  it('reads the real return address, though another set has a return trampoline on the function', () => {
    const module = sandbox.copy(entries, 'app');
    const returns = sandbox.write('returns.rpn', rpn({ name: module }, ['moves_into_frame%return']));
    sandbox.ok('--insert', returns, '--log-to', 'returns.log', '--fast-returns');
    const probes = [
      ['moves_into_frame', ...RETURN_ADDRESS],
      ['moves_past_endbr', 'push arg, 7', 'log 1'],
    ];
    const { plain, other } = sideBySide(sandbox, { module, probes });
    expect(other.records).to.have.length(2);
    expect(inOrder(other)).to.eql(inOrder(plain));
    expect(moved(other)).to.eql(['moves_past_endbr']);
  });

  it('passes no other probe, and takes along those at its own address', () => {
    expect(moved(planned(['moves_into_frame', ...ARGUMENT], ['moves_into_frame+4']))).to.eql([]);
    const pair = (...lines) => moved(planned(['moves_into_frame', ...ARGUMENT], ['moves_into_frame%return', ...lines]));
    expect([pair('push arg, 4', 'log 1').length, pair(...ARGUMENT).length]).to.eql([0, 2]);
  });

  it('passes no probe that is merged in, before it or after', () => {
    const app = sandbox.copy(entries, 'app');
    const [first, second] = ['moves_into_frame', 'moves_into_frame+4'].map((location, index) =>
      sandbox.write(`${index}.rpn`, rpn({ name: app }, [location])),
    );
    for (const [older, newer] of [
      [first, second],
      [second, first],
    ]) {
      sandbox.ok('--insert', older, '--log-to', 'log', '--replace');
      sandbox.ok('--insert', newer, '--log-to', 'log', '--merge');
      expect(moved({ probes: probesOf(sandbox, '--extended') })).to.eql([]);
    }
  });

  it('stays with a probe that is merged in at its address', () => {
    const app = sandbox.copy(entries, 'app');
    const insert = (probe, ...options) =>
      sandbox.ok('--insert', sandbox.write('a.rpn', rpn({ name: app }, probe)), '--log-to', 'log', ...options);
    insert(['moves_into_frame', ...ARGUMENT]);
    insert(['moves_into_frame%return'], '--merge', '--fast-returns');
    expect(moved({ probes: probesOf(sandbox, '--extended') })).to.eql([]);
  });

  it('is chosen from the file that is held open, whatever has taken its name', () => {
    const name = sandbox.copy(entries, 'app');
    const held = fs.openSync(name, 'r');
    fs.renameSync(sandbox.copy('/bin/true', 'new'), name);
    const symbols = (moduleOf) => moduleOf().symbols.exactly('moves_in_loop');
    expect(withModules({ module: { name } }, symbols, () => held)).to.have.length(1);
    fs.closeSync(held);
  });

  it('is shown at its real site by --query and --dry-run', () => {
    const app = sandbox.copy(entries, 'app');
    const file = sandbox.write('a.rpn', rpn({ name: app }, ['moves_past_endbr'], ['stays_storing']));
    const dryRun = sandbox.ok('--insert', file, '--log-to', 'log', '--dry-run', '--extended');
    sandbox.ok('--insert', file, '--log-to', 'log');
    const running = sandbox.run(app);
    const [first, second] = probesOf(sandbox, '--extended');
    const real = `0x${(BigInt(first.address) + 4n).toString(16)}`;
    const common = { role: 'hit', trampoline: false };
    expect(first.sites).to.eql([{ ...common, address: real, stepped: false, movedFrom: first.address }]);
    expect(second.sites).to.eql([{ ...common, address: second.address, stepped: true }]);
    expect([running.status, first.hits, second.hits]).to.eql([0, 1, 1]);
    for (const text of [dryRun, sandbox.ok('--query', '--extended')]) {
      expect(text).to.include(`uprobe at ${real} (moved from ${first.address}, emulated)`);
      expect(text).to.include(`uprobe at ${second.address} (stepped)`);
    }
  });

  it('gives the same records at every function of bash', () => {
    const module = sandbox.copy('/bin/bash', 'bash');
    const script =
      'f() { local -A m; m[$1]=$((${#1} * 3)); printf "%s " "${m[@]}" ${1^^}; }; for w in a{b,cd}; do f $w; done';
    const { plain, other, stdout } = sideBySide(sandbox, {
      ...{ module, probes: [['*', ...STATE]], command: [module, '-c', script], common: HEADER_FIELDS },
    });
    expect(stdout).to.equal('6 AB 9 ACD ');
    const hit = other.probes.filter(({ hits }) => hits > 0);
    expect(moved({ probes: hit }).length).to.be.above(30);
    expect(inOrder(other)).to.eql(inOrder(plain));
  });
});
