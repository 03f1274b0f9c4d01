// MiniDebugInfo: a small ELF file with the functions' symbols, which Fedora and RHEL keep inside each stripped file.
import { UserError } from '../../support/base/errors';
import { ElfFile, SectionType } from './file';
import { buildIdOf } from './notes';
import { unpackXz } from './unpack';

const LARGEST = 128 << 20;

/** Throws a UserError if it is there but cannot be used. */
export function miniDebugInfoOf(file: ElfFile): ElfFile | undefined {
  const section = file.section('.gnu_debugdata');
  if (!section || section.type === SectionType.NoBits) return undefined;
  const image = unpackXz(`the section ${section.name} of ${file.path}`, file.contents(section), LARGEST);
  const inner = file.embedded(section, image);
  const buildId = buildIdOf(inner);
  if (inner.wordBits !== file.wordBits || (buildId !== undefined && buildId !== (buildIdOf(file) ?? buildId))) {
    throw new UserError(`${inner.path} has the symbols of another build`);
  }
  return inner;
}
