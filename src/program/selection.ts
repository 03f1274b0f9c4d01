import { Probe } from './program';

/** Names in lower case. An empty list asks for none in particular. */
export interface Selection {
  readonly groups: readonly string[];
  readonly types: readonly string[];
}

/** Whether `--group` and `--type` apply the probe. One with `default = off` needs its group among them. */
export function isSelected({ group, type, offByDefault }: Probe, { groups, types }: Selection): boolean {
  const isAmong = (name: string | undefined, names: readonly string[]): boolean =>
    name !== undefined && names.includes(name);
  const byGroup = isAmong(group, groups) || (groups.length === 0 && !offByDefault);
  return byGroup && (types.length === 0 || isAmong(type, types));
}
