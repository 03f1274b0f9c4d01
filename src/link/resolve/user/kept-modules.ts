// Compiling, binding and choosing sites each open the probed file. Within one command they can share what has been read
// and decoded, which in a large program is most of their work.
import type { UserModule } from './module';

let kept: UserModule[] | undefined;

/** From now until `releaseModules`, a module stays open when it is closed, for the next who asks for its file. */
export function keepModules(): void {
  kept ??= [];
}

export function releaseModules(): void {
  const modules = kept ?? [];
  kept = undefined;
  for (const module of modules) module.close();
}

export function keep(module: UserModule): UserModule {
  kept?.push(module);
  return module;
}

export function keptModules(): readonly UserModule[] {
  return kept ?? [];
}
