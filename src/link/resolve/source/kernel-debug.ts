// The debug information of the kernel or a kernel module, and how its addresses become those of a KernelImage.
import os from 'node:os';
import path from 'node:path';
import { lazy, remembered } from '../../../support/base/collections';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { Unavailable } from '../../../binary/dwarf/term';
import { DEBUG_FOLDER, debugFileOfBuild } from '../../../binary/elf/debug-file';
import { fetchDebugFile } from '../../../binary/elf/debuginfod';
import { tryElf, withElf } from '../../../binary/elf/file';
import { causesOf } from '../../../binary/elf/found';
import { buildIdOf } from '../../../binary/elf/notes';
import { ElfSymbol, staticSymbols } from '../../../binary/elf/symbols';
import { Fetch } from '../../../model/program/binding';
import { op } from '../fetch';
import { BASE_SYMBOL, KernelImage, baseOf } from '../kernel/image';
import { ModuleImage, moduleAddress } from '../kernel/module-image';
import { installedModule } from '../kernel/module-path';
import { BindError } from '../problem';
import { DebugCandidates, DebugSource } from './debug-source';
import { ValueSite, VariableBinder } from './variables';

function isModule(image: KernelImage): image is ModuleImage {
  return 'regionOf' in image;
}

/** Where distributions and kernel builds put the file with the debug information. */
function installedFiles(image: KernelImage): string[] {
  const release = os.release();
  if (!isModule(image)) {
    const folders = [`${DEBUG_FOLDER}/lib/modules/${release}`, `/lib/modules/${release}/build`];
    const inBoot = [`${DEBUG_FOLDER}/boot`, '/boot'].map((folder) => `${folder}/vmlinux-${release}`);
    return [...inBoot, ...folders.map((folder) => `${folder}/vmlinux`)];
  }
  const installed = installedModule(image.name)?.replace(/\.ko\.\w+$/, '.ko');
  return installed === undefined ? [] : ['', '.debug'].map((suffix) => path.join(DEBUG_FOLDER, installed + suffix));
}

function candidatesFor(image: KernelImage): DebugCandidates {
  const { buildId, elfPath, title } = image;
  const installed = buildId === '' ? [] : [debugFileOfBuild(buildId), ...installedFiles(image)];
  const cached = fetchDebugFile(buildId, title, { onlyCached: true }).path;
  return {
    code: elfPath,
    others: [image.debugPath, ...installed.filter((file) => tryElf(file, buildIdOf) === buildId), cached],
    // A vmlinux has hundreds of megabytes, which a probe that BTF can serve should not wait for.
    fetch: () => fetchDebugFile(buildId, title),
    missing: (problems) =>
      new BindError(
        `${title} has no debug information${problems.length > 0 ? `: ${causesOf(problems)}` : ''}`,
        `${elfPath === undefined || problems.length > 0 ? '' : 'build it with CONFIG_DEBUG_INFO, '}` +
          `install the kernel's debug package (on Debian, linux-image-${os.release()}-dbg), ` +
          `or name the unstripped ${isModule(image) ? '.ko' : 'vmlinux'} with --sym`,
      ),
  };
}

/** Binding and linking open an image each, and a vmlinux takes seconds to index, so files stay open by their build. */
const sourcesByBuild = new Map<string, DebugSource>();
const byImage = new WeakMap<KernelImage, KernelDebug>();

export class KernelDebug {
  readonly source: DebugSource;
  /** The image's addresses of all places found so far, whose instructions the kernel will overwrite. */
  readonly probed: bigint[] = [];

  static of(image: KernelImage): KernelDebug {
    return remembered(byImage, image, () => new KernelDebug(image));
  }

  private constructor(private readonly image: KernelImage) {
    const open = (): DebugSource => new DebugSource(() => candidatesFor(image));
    const key = JSON.stringify([image.buildId, image.elfPath, image.debugPath]);
    const known = image.buildId === '' ? undefined : sourcesByBuild.get(key);
    this.source = known?.ifAtHand() ? known : open();
    sourcesByBuild.set(key, this.source);
  }

  get info(): DebugInfo {
    return this.source.required();
  }

  private readonly slide = lazy(() => {
    if (this.image.hidden !== undefined) throw new BindError(this.image.hidden);
    return baseOf(this.image.symbols) - (this.info.symbolsNamed(BASE_SYMBOL).at(0)?.start ?? 0n);
  });

  /** The kernel moves as one piece. A module's sections do not, so its addresses are translated symbol by symbol. */
  toImage(address: bigint): bigint | undefined {
    if (!isModule(this.image)) return address + this.slide();
    const symbol = this.info.symbolAt(address);
    const twin =
      symbol && this.image.symbols.named(symbol.name).at(this.info.symbolsNamed(symbol.name).indexOf(symbol));
    return twin && twin.address + address - symbol.start;
  }

  fromImage(address: bigint): bigint | undefined {
    if (!isModule(this.image)) return address - this.slide();
    const { symbols } = this.image;
    const symbol = symbols.holding(address);
    if (!symbol) return undefined;
    const rank = symbols.named(symbol.name).findIndex((each) => each.address === symbol.address);
    const twin = this.info.symbolsNamed(symbol.name).at(rank);
    return twin && twin.start + address - symbol.address;
  }

  private readonly perCpuNames = lazy(() =>
    withElf(this.info.path, (file) => {
      const isPerCpu = ({ section }: ElfSymbol): boolean => file.sections.at(section)?.name.includes('percpu') === true;
      return new Set(staticSymbols(file).flatMap((symbol) => (isPerCpu(symbol) ? symbol.name : [])));
    }),
  );

  private moduleData(image: ModuleImage, address: bigint, site: ValueSite): Fetch {
    if (site.isReturn) throw new Unavailable("is in the module's data, which a return probe cannot find");
    const [target, place] = [address, site.address].map((each) => this.toImage(each));
    const region = place === undefined ? undefined : image.regionOf(place);
    const fetch = target !== undefined && region !== undefined && moduleAddress(image, region, target, this.probed);
    if (!fetch) throw new Unavailable('cannot be found, since no instruction that a probe can read refers to it');
    return fetch;
  }

  variables(site: ValueSite): VariableBinder {
    const { image, info } = this;
    const ofData = (address: bigint): Fetch => {
      if (this.perCpuNames().has(info.symbolAt(address)?.name ?? '')) throw new Unavailable('is a per-CPU variable');
      return isModule(image) ? this.moduleData(image, address, site) : [op('PushAddress', address + this.slide())];
    };
    return new VariableBinder(info, {
      ofData,
      ofSymbol(name) {
        const symbol = info.symbolsNamed(name).at(0);
        if (symbol || !isModule(image)) return symbol && ofData(symbol.start);
        throw new Unavailable(`is outside the module; "push ${name}" gives its address`);
      },
    });
  }
}
