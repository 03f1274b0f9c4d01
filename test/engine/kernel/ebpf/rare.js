// The program with rare events, and handlers on it.
const { expect } = require('chai');
const { RecordKind } = require('../../../../dist/output/record/record');
const { compile } = require('../../../helpers/fixtures');
const { useSandbox } = require('../../../helpers/sandbox');
const { bothForms, planOf, useLoader, wordsOf } = require('./loaded');

const rareProgram = (...flags) =>
  compile('engine/kernel/ebpf/fixtures/rare.c', ['-O1', '-pthread', '-fcf-protection=none', ...flags]);

/** The first word of each record, signed. */
const valuesOf = (loaded, bits = 64) =>
  loaded
    .records()
    .filter(({ kind }) => kind === RecordKind.Log)
    .map((record) => Number(BigInt.asIntN(bits, wordsOf(record, bits)[0])));

function useRareProgram() {
  const built = rareProgram();
  const sandbox = useSandbox();
  const loader = useLoader();
  return {
    sandbox,
    loader,
    inBothForms: bothForms(loader),
    /** Semicolons end lines, and `at NAME` starts a probe. */
    planFor(text, target = built) {
      const lines = `name = TARGET; ${text}`.replaceAll(/\bat (\S+);/g, 'offset = $1; opcode = any;');
      return planOf(sandbox, lines.replaceAll(';', '\n'), sandbox.copy(target));
    },
    run: (...args) => expect(sandbox.run('./rare', args.map(String)).status).to.equal(0),
  };
}

module.exports = { rareProgram, useRareProgram, valuesOf };
