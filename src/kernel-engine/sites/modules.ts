// The files that a plan's breakpoints are in, each opened when it is first needed.
import { remembered } from '../../base/collections';
import { Plan } from '../../plan/plan';
import { UserModule } from '../../resolve/user/module';

/** Gives the plan's module, or one of its companions. */
export type ModuleOf = (companion?: number) => UserModule;

export function withModules<T>({ module, companions = [] }: Plan, action: (moduleOf: ModuleOf) => T): T {
  const opened = new Map<number | undefined, UserModule>();
  try {
    return action((companion) => {
      const { name, file } = companion === undefined ? module : companions[companion];
      return remembered(opened, companion, () => UserModule.open(file?.path ?? name));
    });
  } finally {
    for (const each of opened.values()) each.close();
  }
}
