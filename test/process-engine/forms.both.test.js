// A probe changes nothing: each instruction form runs with and without one, and must end in the same state.
const fs = require('node:fs');
const { expect } = require('chai');
const { inGuest, needing, multilib, root } = require('../support/needs');
const { rpn } = require('../support/probing');
const { useSandbox } = require('../support/sandbox');
const { buildForms, RUNS } = require('./forms');
const { fixture } = require('./user');

const avx = {
  met: () => /\bavx\b/.test(fs.readFileSync('/proc/cpuinfo', 'utf8')),
  reason: 'the processor has no AVX',
  packages: [],
};

const KERNEL_EXCLUDES = /\b(v[a-z]+|lock|rep(e|ne)? [^r]\w+|pushf|syscall|int|notrack|xchg rax, r8)\b/;

const NO_JUMP = /syscall/;

for (const bits of [64, 32]) {
  needing(avx, ...(bits === 32 ? [multilib] : [])).describe(`a probe on ${bits}-bit code changes nothing`, () => {
    const sandbox = useSandbox();
    const { forms, program } = buildForms(bits);
    const launcher = fixture('filter', [`-m${bits}`, '-DLAUNCHER']);

    /** Gives the forms that the engine excludes, and those that take a jump. */
    function compare(engine, before = [], more = []) {
      const name = sandbox.copy(program);
      const plain = sandbox.run(name).stdout.split('\n');
      expect(plain).to.have.length(forms.length * RUNS + 1);
      const file = sandbox.write('forms.rpn', rpn({ name }, ...forms.map((_, index) => [`form_${index}`, 'abort'])));
      const options = ['--engine', engine, '--json', '--log-to', 'log', '--max-probes', '1000', '--extended', ...more];
      const { status, stdout, stderr } = sandbox.dprobes('--insert', file, ...options, '--', ...before, name);
      expect(status, stderr).to.equal(0);
      const changed = stdout.split('\n').flatMap((line, index) => (line === plain[index] ? [] : forms[parseInt(line)]));
      expect([...new Set(changed)], 'forms that a probe changed').to.deep.equal([]);

      const { probes } = sandbox.records('log').pop().summary.modules[0];
      const excluded = forms.filter((_, index) => probes[index].status === 'EXCLUDED OPCODE');
      const miscounted = forms.filter((form, index) => probes[index].hits !== (excluded.includes(form) ? 0 : RUNS));
      expect(miscounted, 'forms whose hits were not counted once each').to.deep.equal([]);
      return { excluded, jumped: forms.filter((_, index) => probes[index].note === 'jump') };
    }

    needing(root).it('in the kernel engine', function () {
      const { excluded } = compare('kernel');
      this.test.title += `, which excludes: ${excluded.map((form) => form.split('; ').pop()).join(' | ')}`;
      expect(excluded).to.deep.equal(forms.filter((form) => KERNEL_EXCLUDES.test(form)));
    });

    // The process engine does not depend on the kernel's version.
    if (inGuest) return;

    it(`in the process engine, which takes all ${forms.length} forms`, () => {
      expect(compare('process', [], ['--no-jump'])).to.deep.equal({ excluded: [], jumped: [] });
    });

    if (bits === 64) {
      it('in the process engine, through a jump', () => {
        const { excluded, jumped } = compare('process');
        expect(excluded).to.deep.equal([]);
        expect(forms.filter((form) => !jumped.includes(form))).to.deep.equal(
          forms.filter((form) => NO_JUMP.test(form)),
        );
      });
    }

    it('in the process engine, when a seccomp filter makes it step each in its place', () => {
      expect(compare('process', [sandbox.copy(launcher)]).excluded).to.deep.equal([]);
    });
  });
}
