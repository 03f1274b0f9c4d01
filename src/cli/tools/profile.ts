import { resolvedPath } from '../../support/base/paths';
import { scriptString } from '../../lang/perf/to-script';
import { conditionOf, titleOf } from './fields';
import type { Modules } from './modules';
import type { Tool } from './tool';

/** Not a round number, so that the samples do not keep step with a program's own timers. */
const DEFAULT_HERTZ = 99;

/** The module as a frame names it. Every task runs on the kernel, so that leaves no sample out. */
function moduleWithin({ named }: Modules): string | undefined {
  if (!named || named.type === 'kernel') return undefined;
  return named.type === 'user' ? resolvedPath(named.name) : named.name;
}

export const PROFILE: Tool = {
  accepts: ['--frequency'],
  script(line, modules) {
    const { '--frequency': hertz = DEFAULT_HERTZ, '--name': name } = line.options;
    const module = moduleWithin(modules);
    return {
      title: [name && `in ${name}`, `at ${hertz} Hz`, titleOf(line)].filter(Boolean).join(' '),
      fields: {
        hertz: String(hertz),
        module: module && scriptString(module),
        condition: conditionOf(line, false),
        kernelStack: modules.isKernel ? 'backtrace()' : '"?"',
      },
    };
  },
};
