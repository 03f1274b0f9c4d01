// What an interrupt does while it lands on one of our own threads is no work of ours, so probes see it.
const os = require('node:os');
const { expect } = require('chai');
const { useSandbox } = require('../../helpers/sandbox');

/** After the call of ftrace, before which Debian's newer kernels have an endbr64. A kprobe there is an int3. */
const SECOND_INSTRUCTION = os.release().startsWith('6.1.') ? 5 : 9;

describe('a probe in the kernel, on a thread of dprobes', () => {
  const sandbox = useSandbox();

  it('fires in interrupts and softirqs, and for nothing that the thread does itself', () => {
    // The timer keeps our thread busy, and making system calls, until every kind has come.
    const script = `global hard, soft, stepped, own
      @define count(counter) %( { if (pid() == stp_pid()) @counter++ } %)
      probe kernel.trace("hrtimer_expire_entry") @count(hard)
      probe kernel.trace("softirq_entry") @count(soft)
      probe kernel.location("hrtimer_interrupt+${SECOND_INSTRUCTION}") @count(stepped)
      probe kernel.trace("sys_enter"), kernel.function("do_epoll_wait"), kernel.location("do_epoll_wait+${SECOND_INSTRUCTION}") @count(own)
      probe timer.ms(1) { if (hard && soft && stepped) exit() }
      probe end { printf("%d%d%d %d", hard > 0, soft > 0, stepped > 0, own) }`;
    const { stdout, stderr } = sandbox.stap(['-T', '120', '-e', script]);
    expect(stdout, stderr).to.equal('111 0');
  });
});
