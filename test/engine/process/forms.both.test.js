// A probe changes nothing: each instruction form runs with and without one, and must end in the same state.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { inGuest, needing, multilib, root } = require('../../helpers/needs');
const { rpn } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');
const { buildForms, RUNS } = require('./forms');
const { fixture } = require('./user');

const avx = {
  met: () => /\bavx\b/.test(fs.readFileSync('/proc/cpuinfo', 'utf8')),
  reason: 'the processor has no AVX',
  packages: [],
};

const KERNEL_EXCLUDES = /\b(v[a-z]+|lock|rep(e|ne)? [^r]\w+|pushf|syscall|int|notrack|xchg rax, r8)\b/;

/** Besides these, a jump may come to an `endbr64`, and a function that calls its own middle is left alone. */
const STAYS_IN_PLACE = /0x1e, 0xfa|^call 1f|pushf|popf|movsb|lodsd|stosd|cmpsb|scasb|syscall|eip|call \[rsp-/;

for (const bits of [64, 32]) {
  needing(avx, ...(bits === 32 ? [multilib] : [])).describe(`a probe on ${bits}-bit code changes nothing`, () => {
    const sandbox = useSandbox();
    const { forms, program } = buildForms(bits);
    const launcher = fixture('filter', [`-m${bits}`, '-DLAUNCHER']);

    /** Gives the forms that the engine excludes, and those that take a jump. */
    function compare(engine, { before = [], more = [], built = program } = {}) {
      const name = sandbox.copy(built, path.basename(path.dirname(built)));
      const plain = sandbox.run(name).stdout.split('\n');
      expect(plain).to.have.length(forms.length * RUNS + 1);
      const file = sandbox.write('forms.rpn', rpn({ name }, ...forms.map((_, index) => [`form_${index}`, 'abort'])));
      fs.rmSync(sandbox.path('log'), { force: true });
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
      expect(compare('process', { more: ['--no-jump'] })).to.deep.equal({ excluded: [], jumped: [] });
    });

    if (bits === 64) {
      // After four nops, even the shortest form is the last instruction under a jump.
      const ledIn = buildForms(bits, 'nop; '.repeat(4)).program;

      it('in the process engine, through a jump', () => {
        const withoutJump = ({ jumped }) => forms.filter((form) => !jumped.includes(form));
        const [first, last] = [compare('process'), compare('process', { built: ledIn })];
        expect([first.excluded, last.excluded]).to.deep.equal([[], []]);
        expect(withoutJump(last)).to.deep.equal(forms.filter((form) => STAYS_IN_PLACE.test(form)));
        expect(withoutJump(first).filter((form) => !/jmp|call|ret/.test(form))).to.deep.equal(
          withoutJump(last).filter((form) => !/call|0xfa/.test(form)),
        );
      });
    }

    it('in the process engine, when a seccomp filter makes it step each in its place', () => {
      expect(compare('process', { before: [sandbox.copy(launcher)] }).excluded).to.deep.equal([]);
    });
  });
}
