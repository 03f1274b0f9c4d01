const fs = require('node:fs');
const path = require('node:path');
const { execFileSync } = require('node:child_process');
const { expect } = require('chai');
const { hasUprobeMulti } = require('../../../dist/support/system/kernel');
const { ok, query, source, useKernelSandbox } = require('../../engine/kernel/kernel-probes/support');
const { cached } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');

const COUNT = 1000;
const callsOf = (index) => index % 3;

function manyFunctions() {
  const indexes = [...Array(COUNT).keys()];
  const text = [
    ...indexes.map((n) => `.p2align 4; .type f_${n}, @function; f_${n}: push %rbp; pop %rbp; ret; .size f_${n}, 3`),
    '.globl main; main:',
    ...indexes.flatMap((n) => Array(callsOf(n)).fill(`call f_${n}`)),
    'xor %eax, %eax; ret; .section .note.GNU-stack, "", @progbits\n',
  ].join('\n');
  const folder = cached(text, (draft) =>
    execFileSync('cc', ['-xassembler', '-o', `${draft}/many`, '-'], { input: text }),
  );
  return path.join(folder, 'many');
}

needing(root).describe('a thousand probes in one file', () => {
  const built = manyFunctions();
  const sandbox = useKernelSandbox();

  it('share a link where the kernel can, and count apart', async () => {
    const many = sandbox.copy(built);
    sandbox.write('a.rpn', source(`name = "${many}"; offset = "f_*"; opcode = any; abort`));
    await ok(sandbox, '--insert', 'a.rpn', '--max-probes', String(COUNT), '--log-to', 'log');
    const pins = fs.readdirSync(path.join(sandbox.stateDir, 'bpf'), { recursive: true });
    expect(pins.filter((name) => name.includes('/link-'))).to.have.length(hasUprobeMulti() ? 1 : COUNT);
    sandbox.run(many);
    const rows = await query(sandbox);
    expect(rows).to.have.length(COUNT);
    expect(rows.filter(({ location, hits }) => hits !== callsOf(location.slice(2)))).to.deep.equal([]);
  });
});
