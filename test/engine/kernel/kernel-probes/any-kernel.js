// Guest tests that run on each of Debian's kernels.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { cached, compile } = require('../../../helpers/fixtures');
const { DPROBES } = require('../../../helpers/sandbox');
const { ok, query, scoped, source, stringOf, useKernelSandbox, wordsOf } = require('./support');

const workload = compile('engine/kernel/kernel-probes/fixtures/workload.c', ['-O1', '-static', '-pthread']);
const sample = (name) => path.join(__dirname, '../../../../samples', name);
const kprobeEvents = () => fs.readFileSync('/sys/kernel/tracing/kprobe_events', 'utf8');

const kallsyms = () => fs.readFileSync('/proc/kallsyms', 'latin1');

let atStart;

/** Signed, as words are logged. A module's symbol takes a fresh `text`. */
function addressOf(name, text = (atStart ??= kallsyms())) {
  const at = Math.max(text.indexOf(` ${name}\n`), text.indexOf(` ${name}\t`));
  return BigInt.asIntN(64, BigInt(`0x${text.slice(at - 18, at - 2)}`));
}

/** Built once, on the host, whose kernel is neither of those that it is applied to. */
function portablePpdf() {
  const text = source(
    'modtype = kernel',
    'offset = vfs_read; opcode = any; minor = 1; push $file->f_inode->i_ino; push $count; log 2',
    'offset = vfs_read%return; minor = 2; push $file->f_inode->i_size; push retval; log 2',
    'offset = tracepoint:sched:sched_process_exec; minor = 3; push 100; push $filename; log str',
  );
  const binder = fs.readFileSync(require.resolve('../../../../dist/link/resolve/kernel/bind-kernel'), 'utf8');
  const folder = cached([text, binder], (draft) => {
    fs.writeFileSync(path.join(draft, 'fields.rpn'), text);
    execFileSync(process.execPath, [DPROBES, '--build-ppdf', 'fields.rpn'], { cwd: draft });
  });
  return path.join(folder, 'fields.rpn.ppdf');
}

function dummyModule() {
  const plain = path.join(process.env.DPROBES_GUEST_MODULES, 'kernel/drivers/net/dummy.ko');
  return fs.existsSync(plain) ? plain : `${plain}.xz`;
}

function loadDummy(count) {
  execFileSync('busybox', ['insmod', dummyModule(), `numdummies=${count}`]);
  // Or the kernel would send packets of its own.
  fs.writeFileSync('/proc/sys/net/ipv6/conf/dummy0/disable_ipv6', '1');
  execFileSync('busybox', ['ip', 'link', 'set', 'dummy0', 'up']);
}

const unloadDummy = () => fs.existsSync('/sys/module/dummy') && execFileSync('busybox', ['rmmod', 'dummy']);

function onAnyKernel() {
  const ppdf = portablePpdf();

  describe('a PPDF with kernel fields, built on another kernel', () => {
    const sandbox = useKernelSandbox();

    it('reads the fields where this kernel has them', async () => {
      sandbox.write('data', 'seventeen letters');
      const run = await scoped(sandbox, ['--apply-ppdf', ppdf], [workload, 'files', 'child']);
      const inode = fs.statSync(sandbox.path('data'), { bigint: true }).ino;
      expect(run.of(1).map(wordsOf)).to.deep.include([1n, inode]);
      expect(run.of(2).map(wordsOf)).to.deep.include([1n, 17n]);
      expect(stringOf(run.of(3).at(-1))).to.equal('/bin/true');
    });
  });

  describe("a module from Debian's kernel package", () => {
    const sandbox = useKernelSandbox();
    afterEach(unloadDummy);

    it('is counted exactly through insmod, rmmod and insmod, with its arguments and its data', async () => {
      const file = source(
        `modtype = kmod; name = "${dummyModule()}"`,
        'offset = dummy_xmit; opcode = any; minor = 1',
        'push jiffies; push dummy_netdev_ops; push $dev->netdev_ops; push numdummies; push mem, u32; push $skb->len; log 5',
        'offset = dummy_xmit%return; minor = 2; push dummy_setup; push numdummies; push retval; log 3',
        'offset = dummy_init_module; opcode = any; minor = 3',
      );
      await ok(sandbox, '--build-ppdf', sandbox.write('dummy.rpn', file));
      await ok(sandbox, '--apply-ppdf', 'dummy.rpn.ppdf', '--json', '--log-to', 'log');
      const states = async () => (await query(sandbox)).map((row) => `${row.status} ${row.hits}`);
      expect(await states()).to.deep.equal(['COMPILED 0', 'COMPILED 0', 'COMPILED 0']);

      const wanted = { 1: [], 2: [] };
      const useModule = (count) => {
        loadDummy(count);
        execFileSync(workload, ['packets']);
        const symbols = kallsyms();
        const [jiffies, operations, setup, variable] = ['jiffies', 'dummy_netdev_ops', 'dummy_setup', 'numdummies'].map(
          (name) => addressOf(name, symbols),
        );
        wanted[1].push(...Array(25).fill([77n, BigInt(count), operations, operations, jiffies]));
        wanted[2].push(...Array(25).fill([0n, variable, setup]));
      };
      useModule(2);
      expect(await states()).to.deep.equal(['ACTIVE 25', 'ACTIVE 25', 'ACTIVE 1']);
      unloadDummy();
      expect(await states()).to.deep.equal(['COMPILED 25', 'COMPILED 25', 'COMPILED 1']);
      useModule(3);
      await ok(sandbox, '--remove', '--all');
      const records = sandbox.records('log');
      const logged = (minor) => records.filter((record) => record.minor === minor);
      expect({ 1: logged(1).map(wordsOf), 2: logged(2).map(wordsOf) }).to.deep.equal(wanted);
      expect(logged(3)).to.have.length(2);
      expect(kprobeEvents()).to.equal('');
    });
  });
}

module.exports = {
  onAnyKernel,
  workload,
  sample,
  kprobeEvents,
  kallsyms,
  addressOf,
  dummyModule,
  loadDummy,
  unloadDummy,
};
