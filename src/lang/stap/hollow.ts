// Warns of the optional probes whose absence leaves a script running, but not measuring what it reports.
import { Diagnostics } from '../../model/program/diagnostic';
import { Expansion } from './expand';
import { isOfProcess } from './places';
import { Expression, ProbeDefinition, Script, nodesIn } from './syntax/tree';

export interface ExpandedProbe {
  readonly probe: ProbeDefinition;
  readonly places: readonly Expansion[];
  /** Why the first of its optional points matched nothing. */
  readonly miss?: () => string;
}

/** Clocks and the script's own events fire whatever the machine does. */
function watchesTarget({ module, point }: Expansion): boolean {
  return module.type !== 'host' && !point.startsWith('timer.jiffies');
}

/** What a script can watch, by the first word of the probe points. */
const TARGETS = [
  { name: 'a program', words: ['process'] },
  { name: 'the kernel', words: ['kernel', 'module', 'kprobe'] },
];

function targetOf(place: Expansion): (typeof TARGETS)[number] {
  return TARGETS[isOfProcess(place) ? 0 : 1];
}

const isEmptyValue = (value: Expression): boolean =>
  (value.kind === 'number' && value.value === 0n) || (value.kind === 'string' && value.value === '');

/** The names that the trees, and the script's functions that they call, give a value. A reset gives none. */
function namesSetIn(trees: readonly object[], { functions }: Script): Set<string> {
  const [names, called, pending] = [new Set<string>(), new Set<string>(), [...trees]];
  for (const tree of pending) {
    for (const node of nodesIn(tree)) {
      if (node.kind === 'call' && !called.has(node.name)) {
        called.add(node.name);
        pending.push(functions.filter(({ name }) => name === node.name));
      }
      if (node.kind !== 'step' && (node.kind !== 'assign' || isEmptyValue(node.value))) continue;
      const variable = node.target.kind === 'index' ? node.target.base : node.target;
      if (variable.kind === 'name') names.add(variable.name);
    }
  }
  return names;
}

/** Why the script has no probe, if that is because all were optional. */
export function whyNoProbe(probes: readonly ExpandedProbe[]): string | undefined {
  const cause = probes.find(({ miss }) => miss)?.miss?.();
  return cause && `every optional probe is dropped: ${cause}`;
}

/**
 * Alternatives for several kernels set the same globals, so a dropped probe is worth a warning only if none that watches
 * its target is left, or if it alone sets a global that the rest reads. A script that also sets the global in a `never`
 * probe expects to do without it.
 */
export function warnOfDroppedProbes(
  script: Script,
  probes: readonly ExpandedProbe[],
  isRead: (global: string) => boolean,
  problems: Diagnostics,
): void {
  const dropped = probes.filter(({ places }) => places.length === 0);
  if (dropped.length === 0) return;
  const warn = ({ probe, miss }: ExpandedProbe, message: string): void =>
    problems.warning(probe.points[0].at, message, miss?.());
  const watched = new Set(probes.flatMap(({ places }) => places.filter(watchesTarget).map(targetOf)));
  if (watched.size === 0)
    return warn(dropped[0], 'no optional probe matches anything here, so the script has nothing to watch');
  for (const { name, words } of TARGETS.filter((target) => !watched.has(target))) {
    const asking = dropped.find(({ probe }) =>
      probe.points.some(({ components }) => words.includes(components[0].name)),
    );
    if (asking) return warn(asking, `no optional probe of ${name} matches anything here, so the script has none`);
  }

  const live = probes.flatMap(({ probe, places }) => (places.length > 0 ? probe.body : []));
  const settled = namesSetIn([...live, ...script.aliases], script);
  for (const each of dropped) {
    const unset = [...namesSetIn([each.probe.body], script)].filter((name) => !settled.has(name) && isRead(name));
    for (const name of unset) settled.add(name);
    const list = unset
      .map((name) => `"${name}"`)
      .sort()
      .join(', ');
    if (list) warn(each, `this optional probe matches nothing here, and no other sets ${list}`);
  }
}
