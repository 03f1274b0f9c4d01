import { ElfSymbol } from '../../../binary/elf/symbols';
import { addressesLoadedBy } from '../../../arch/x86/operands';
import { BindError, listed } from '../problem';
import { UserModule } from './module';

/** The functions whose addresses the resolver loads; if it computes them (32-bit code), those named after it. */
function candidatesOf(module: UserModule, { name, address }: ElfSymbol): string[] {
  const extent = module.code.extentAt(address);
  const bytes = module.file.bytesAt(address, extent ? extent.end - address : 0);
  const loaded = addressesLoadedBy(bytes, address, module.file.wordBits).filter((each) => module.startsFunction(each));
  if (loaded.length > 0) return [...new Set(loaded)].map((each) => module.describe(each));
  return [...module.symbols.names()].filter((each) => each.startsWith(`__${name}_`) || each.startsWith(`${name}_`));
}

/** An IFUNC symbol names code that runs once, to choose among implementations. */
export function explainIfunc(module: UserModule, symbol: ElfSymbol): BindError {
  const candidates = candidatesOf(module, symbol);
  return new BindError(
    `"${symbol.name}" is an IFUNC: the code there only chooses an implementation, when the program starts`,
    candidates.length > 0 ? `probe the implementations: ${listed(candidates)}` : 'probe the implementations',
  );
}
