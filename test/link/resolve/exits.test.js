const { expect } = require('chai');
const { isCallerRole } = require('../../../dist/model/program/binding');
const { compile } = require('../../helpers/fixtures');
const { needing, program } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { fixture, buildGo, addressOf, probe, resolver } = require('./support');

describe('the sites of a return probe', () => {
  const sandbox = useSandbox();
  const { plan, message, refusal } = resolver(sandbox);
  const app = compile([fixture('exits-main.c'), fixture('exits.S')]);

  const cases = [
    ['is one ret', 'only_ret', [], 'hit only_ret'],
    ['is one ret, with an argument', 'only_ret', ['push arg, 1'], 'entry only_ret, return only_ret'],
    ['has each form of ret', 'three_rets', ['push retval'], 'hit at_plain_ret, hit at_rep_ret, hit at_ret_n'],
    ['is tail-called', 'leaf', [], 'hit at_leaf_ret'],
    ['may tail-call', 'tail_calls', [], 'entry tail_calls, return at_own_ret, sharedReturn at_leaf_ret'],
    ['leaves the module', 'leaves_module', [], 'entry leaves_module, escape at_leaving_jump'],
    ['tail-calls by a slot that is bound', 'by_own_slot', [], 'entry by_own_slot, sharedReturn at_leaf_ret'],
    ['runs on into the next', 'runs_on', [], 'entry runs_on, sharedReturn at_lent_ret'],
    ['is jumped into', 'lender', [], 'entry lender, sharedReturn at_lent_ret'],
    ['jumps into another', 'borrower', [], 'entry borrower, sharedReturn at_lent_ret'],
    ['is tail-called back', 'ping', [], 'escape ping, entry ping, sharedReturn at_pong_ret'],
    ['loops to its entry', 'counts_down', [], 'hit at_counted_ret'],
    ['has a cold part', 'split', [], 'hit at_hot_ret, hit at_cold_ret'],
    [
      "branches to another's cold part",
      'impossible',
      [],
      'entry impossible, return at_possible_ret, sharedReturn at_cold_ret',
    ],
    ['holds data', 'holds_constant', [], 'hit at_constant_ret'],
    ['leaves by a retpoline', 'through_thunk', [], 'entry through_thunk, escape at_thunk_jump'],
  ];
  for (const [title, name, handler, expected] of cases) {
    it(`for a function that ${title}`, () => {
      const all = plan(app, probe(`${name}%return`, ...handler)).sites;
      const sites = all.filter(({ role }) => !isCallerRole(role));
      const wanted = expected.split(', ').map((site) => site.split(' '));
      expect(sites.map(({ role }) => role)).to.deep.equal(wanted.map(([role]) => role));
      expect(sites.map(({ role, trigger }) => [role, trigger.address])).to.have.deep.members(
        wanted.map(([role, label]) => [role, addressOf(app, label)]),
      );
    });
  }

  it('are before a notrack jump that can lead to the return address of a call', () => {
    const { sites } = plan(app, probe('called_in_switch%return'));
    expect(sites.filter(({ role }) => isCallerRole(role)).map(({ role, trigger }) => [role, trigger.address])).to.eql([
      ['afterCall', addressOf(app, 'at_after_call')],
      ['discard', addressOf(app, 'at_before_dispatch')],
    ]);
  });

  it('are not in data that looks like a call', () => {
    const addresses = plan(app, probe('leaves_module%return')).sites.map(({ trigger }) => trigger.address);
    const data = addressOf(app, 'at_constant_call');
    expect(addresses).to.have.length.above(2);
    expect(addresses.filter((address) => address >= data && address < data + 3n)).to.eql([]);
  });

  it('warns of a tail call after which the return cannot be seen', () => {
    expect(message(app, probe('uncalled%return'))).to.match(/^warning: .*uncalled\+1: no call of it.*count as missed/);
  });

  it('refuses what it would get wrong', () => {
    expect(refusal(app, probe('counts_down%return', 'push arg, 1')).cause).to.include('loops back');
    expect(refusal(app, probe('calls_inside%return')).cause).to.include('calls into its own middle');
    expect(refusal(app, probe('never_returns%return')).cause).to.include('never returns');
    expect(refusal(app, probe('at_own_ret%return')).cause).to.include('no function starts');
  });

  needing(program('go', 'golang-go')).describe('in a Go program', () => {
    const file = buildGo();

    it('need a frame only for values from the entry, which is past the check of the stack', () => {
      const roles = plan(file, probe('"main.descend%return"')).sites.map(({ role }) => role);
      expect(roles).to.deep.equal(['hit', 'hit']);
      const { sites, places } = plan(file, probe('"main.descend%return"', 'push arg, 1'));
      expect(sites.map(({ role }) => role)).to.deep.equal(['entry', 'return', 'return']);
      expect(sites[0].trigger.address > places[0].address).to.equal(true);
      expect(message(file, probe('"runtime.memmove"', 'push arg, 1'))).to.include("Go's assembly language");
      expect(refusal(file, probe('"runtime.memmove%return"', 'push elapsed')).cause).to.include('Go moves stacks');
    });
  });

  it('keeps at most 16 values from the entry', () => {
    const pushes = Array.from({ length: 17 }, (_, index) => `push arg, ${index + 1}`);
    expect(message(app, probe('leaf%return', ...pushes))).to.include('can keep 16 values');
  });
});
