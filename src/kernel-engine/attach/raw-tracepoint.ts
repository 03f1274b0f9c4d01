// Tracepoints without a perf event in between, which pass their arguments as they are and detach at once.
import { UserError, errorCode } from '../../base/errors';
import { RawTracepoint } from '../../plan/plan';
import { openRawTracepoint } from '../../system/bpf';
import { Attacher } from './attacher';

export const attachRawTracepoints: Attacher = (context, sites) => {
  for (const site of sites) {
    const { name } = context.plan.sites[site].trigger as RawTracepoint;
    // Before Linux 6.10 such a link has no cookie, so each site needs a program of its own.
    const [{ fd }] = context.load({ kind: 'rawTracepoint' }, [site]);
    try {
      context.keep(openRawTracepoint(name, fd), [site]);
    } catch (error) {
      if (errorCode(error) === 'ENOENT') throw new UserError(`the tracepoint ${name} is gone; load its module again`);
      if (errorCode(error) !== 'EINVAL') throw error;
      context.refuse(site, { status: 'EXCLUDED REGION', cause: 'the kernel forbids probes on this tracepoint' });
    }
  }
};
