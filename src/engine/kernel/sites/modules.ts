// The files that a plan's breakpoints are in, each opened when it is first needed.
import { remembered } from '../../../support/base/collections';
import { pathOfDescriptor } from '../../../support/base/descriptors';
import { Plan } from '../../../model/plan/plan';
import { UserModule } from '../../../link/resolve/user/module';
import { moduleAt } from '../probed-file';

/** Gives the plan's module, or one of its companions. */
export type ModuleOf = (companion?: number) => UserModule;

/** Gives the descriptor of the file that gets the uprobes. Its name may by now refer to another file, or to none. */
export type FileOf = (companion?: number) => number;

export function withModules<T>(plan: Plan, action: (moduleOf: ModuleOf) => T, fileOf?: FileOf): T {
  const opened = new Map<number | undefined, UserModule>();
  try {
    return action((companion) => {
      const { name, file } = moduleAt(plan, companion);
      const contents = fileOf && pathOfDescriptor(fileOf(companion));
      return remembered(opened, companion, () => UserModule.open(file?.path ?? name, undefined, contents));
    });
  } finally {
    for (const each of opened.values()) each.close();
  }
}
