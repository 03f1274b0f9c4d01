// Finds the rarely run part that a compiler split off a function.
import { Body } from './body';
import { UserModule } from './module';

export interface ColdPart {
  readonly body: Body;
  /** It is sure to be this function's, and no other's. */
  readonly isCertain: boolean;
}

const SUFFIXES = ['.cold', '.cold.0', '.cold.1'];

/** With no name to go by: gcc writes the part's frame right after the function's, and the linker puts the part lower. */
function unnamedPart({ symbols, code, file }: UserModule, start: bigint): bigint | undefined {
  const frame = code.frameAt(start);
  const next = frame && code.frameAfter(frame)?.start;
  if (next === undefined || next > start || symbols.at(next).length > 0) return undefined;
  return file.sections.some(({ name, address }) => address === next && name.startsWith('.plt')) ? undefined : next;
}

export function coldPartsOf(module: UserModule, { extent: { start } }: Body): ColdPart[] {
  const { symbols, code } = module;
  const found = symbols.at(start).flatMap(({ name }) => {
    // Static functions of one name have cold parts of one name.
    const isCertain = symbols.exactly(name).length === 1;
    return SUFFIXES.flatMap((suffix) => symbols.exactly(name + suffix)).map(({ address }) => ({ address, isCertain }));
  });
  const unnamed = unnamedPart(module, start);
  // No function starts with a frame on the stack.
  if (unnamed !== undefined) found.push({ address: unnamed, isCertain: code.returnAddressOnTop(unnamed) === false });
  return found.flatMap(({ address, isCertain }) => {
    const body = Body.at(module, address);
    return body ? [{ body, isCertain }] : [];
  });
}
