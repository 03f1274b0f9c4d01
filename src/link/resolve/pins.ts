// A script's code holds offsets from the types of one build of a module, so it is refused on any other build.
import { tryElf } from '../../binary/elf/file';
import { fingerprintOf } from '../../binary/elf/fingerprint';
import { Build } from '../../model/program/data';
import { Program } from '../../model/program/program';
import { localModule } from './kernel/locate';
import { buildIdInNotes } from './kernel/running';
import { OtherBuildError } from './problem';
import type { RunningFiles } from './user/running';

/** `module` is `kernel`, a kernel module's name or a file's path. */
export function presentBuild(module: string): Build {
  if (module === 'kernel') return { module, buildId: buildIdInNotes('/sys/kernel/notes') };
  return {
    module,
    buildId: (module.startsWith('/') ? tryElf(module, fingerprintOf) : localModule(module)?.buildId) ?? '',
  };
}

export function checkPins({ data }: Program, running?: RunningFiles): void {
  for (const { module, buildId } of data?.pins ?? []) {
    const present = running && module.startsWith('/') ? running.find(module).path : module;
    if (presentBuild(present).buildId === buildId) continue;
    const name = module === 'kernel' ? 'the kernel' : module;
    throw new OtherBuildError(
      `the script was compiled with the types of another build of ${name}; build it again on this machine`,
    );
  }
}
