// Compiling, binding and choosing sites each open the probed file. Within one command they can share what has been read
// and decoded, which in a large program is most of their work.
import { setInlining } from '../../../support/base/inlining';
import type { UserModule } from './module';

const MANY_MATCHES = 500;

let kept: UserModule[] | undefined;

/** From now until `releaseModules`, a module stays open when it is closed, for the next who asks for its file. */
export function keepModules(): void {
  kept ??= [];
}

export function releaseModules(): void {
  const modules = kept ?? [];
  kept = undefined;
  setInlining(true);
  for (const module of modules) module.close();
}

/** Only a command keeps modules, so this never changes the flags of a program that uses our library. */
export function noteMatches(count: number): void {
  if (kept && count >= MANY_MATCHES) setInlining(false);
}

export function keep(module: UserModule): UserModule {
  kept?.push(module);
  return module;
}

export function keptModules(): readonly UserModule[] {
  return kept ?? [];
}
