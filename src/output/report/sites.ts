// Where a place's uprobes really are, for `--extended`.
import { hex } from '../../support/base/words';
import { SiteReport } from './report';
import { SiteRole } from '../../model/program/binding';

const ROLE_NAMES: Record<SiteRole, string> = {
  hit: 'uprobe',
  entry: 'entry',
  call: 'entry',
  return: 'return',
  sharedReturn: 'return',
  escape: 'tail call',
  interposable: 'tail call',
  afterCall: 'return to a caller',
  discard: 'way past a call',
  enter: 'entry of "within"',
  leave: 'return of "within"',
};

function origin({ address, moved }: SiteReport): string | undefined {
  return moved === undefined ? undefined : hex(address - BigInt(moved));
}

export function sitesJson(sites: readonly SiteReport[] | undefined): object[] | undefined {
  return sites?.map((site) => {
    const { address, role, stepped, trampoline = false, module } = site;
    return { address: hex(address), role, stepped, trampoline, movedFrom: origin(site), module };
  });
}

function siteText(site: SiteReport): string {
  const { address, role, stepped, trampoline, module } = site;
  const what = trampoline ? `trampoline ${role === 'leave' ? 'of "within" ' : ''}set` : ROLE_NAMES[role];
  const how = [origin(site) && `moved from ${origin(site)}`, stepped ? 'stepped' : 'emulated'].filter(Boolean);
  return `${what} at ${hex(address)}${module === undefined ? '' : ` in ${module}`} (${how.join(', ')})`;
}

export function sitesText(sites: readonly SiteReport[] | undefined): string | undefined {
  return sites?.map(siteText).join(', ');
}
