// `symbol`, `symbol+n` and link-time addresses.
import { hex } from '../../../support/base/words';
import { Address } from '../../../model/program/location';
import { MAX_INSTRUCTION_LENGTH, boundariesAround, decodeOne } from '../../../arch/x86/decode';
import { Extent } from './code';
import { Finder, FoundPlace, refusedPlace } from './finder';
import { functionPlaces } from './functions';
import { goCodeOf, siteAddress } from './go';
import { UserModule } from './module';

/** A symbol vouches that an instruction starts there; elsewhere only decoding from the function's start can tell. */
function lengthAt(module: UserModule, extent: Extent, address: bigint): number {
  if (address !== extent.start && module.symbols.at(address).length === 0) {
    return module.code.lengthsIn(extent)[Number(address - extent.start)];
  }
  const { flow, length } = decodeOne(
    module.file.bytesAt(address, MAX_INSTRUCTION_LENGTH),
    address,
    module.file.wordBits,
  );
  return flow === 'invalid' ? 0 : length;
}

export function instructionPlace(module: UserModule, name: string, address: bigint): FoundPlace {
  const invalid = (why: string): FoundPlace => refusedPlace(name, address, 'INVALID OFFSET', `${name} ${why}`);
  const extent = module.code.extentAt(address);
  if (!extent) return invalid(`is not in the code of ${module.file.path}`);
  if (module.symbols.at(extent.start).at(0)?.kind === 'data') return invalid('is in data that is kept among the code');
  const length = lengthAt(module, extent, address);
  if (length > 0) {
    const [opcode] = module.file.bytesAt(address, 1);
    const site = siteAddress(module, address);
    const bytes = new Uint8Array(module.file.bytesAt(site, site === address ? length : lengthAt(module, extent, site)));
    return { name, address, opcode, sites: [{ role: 'hit', address: site, bytes }] };
  }
  const [before, after] = boundariesAround(module.code.lengthsIn(extent), Number(address - extent.start)).map(
    (offset) => {
      const boundary = extent.start + BigInt(offset);
      const described = module.describe(boundary);
      return described === hex(boundary) ? described : `${described} (${hex(boundary)})`;
    },
  );
  if (address === extent.start) return invalid('does not start with a valid instruction');
  return invalid(`is inside an instruction; the nearest ones start at ${before} and ${after}`);
}

export function offsetText(offset: bigint): string {
  return offset > 0n ? `+${offset}` : offset < 0n ? `${offset}` : '';
}

export const findInstruction: Finder<{ readonly address: Address }> = ({ address: { symbol, offset } }, context) => {
  const { module } = context;
  const wrapped = (address: bigint): bigint => BigInt.asUintN(64, address);
  if (symbol === undefined) return [instructionPlace(module, hex(wrapped(offset)), wrapped(offset))];
  return functionPlaces(symbol, context, (func, start) => {
    const name = func + offsetText(offset);
    const address = wrapped(start + offset);
    if (offset === 0n && goCodeOf(module).loopsToEntry(start)) {
      context.warn(
        `${func} loops back to its first instruction, so it may fire more than once in a call`,
        "its return probe fires once, but gets the last round's @entry",
      );
    }
    const size = module.symbols.at(start).find((each) => each.size > 0n)?.size;
    if (size === undefined || offset < size) return instructionPlace(module, name, address);
    return refusedPlace(name, address, 'INVALID OFFSET', `${name} is past the end of ${func}, which has ${size} bytes`);
  });
};
