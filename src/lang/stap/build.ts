// Gives the compiler its providers of places, and binds the units that it compiles.
import { append } from '../../support/base/collections';
import { withDownloads } from '../../binary/elf/debuginfod';
import { BoundProgram } from '../../model/program/binding';
import { Diagnostic, DiagnosticError } from '../../model/program/diagnostic';
import { MAX_PROBES } from '../../model/program/operands';
import { Program } from '../../model/program/program';
import { hostBinding } from '../../link/resolve/host';
import { BindOptions } from '../../link/resolve/interface';
import { CompileRequest, Compiled, compileScript } from './compile';
import { FEW_PLACES } from './families';
import { PlaceProvider } from './places';
import { targetPoints, typedAccess } from './points';
import { hostPoints } from './points/host';
import type { TargetOptions } from './points/provider';

export type ScriptRequest = Omit<CompileRequest, 'providers'> & TargetOptions;

export function withProviders(request: ScriptRequest): CompileRequest {
  const providers: PlaceProvider[] = [hostPoints(typedAccess(request)), targetPoints(request)];
  return { ...request, providers };
}

const needsKernel = ({ module, code }: Program): boolean =>
  module.type === 'kernel' || module.type === 'kmod' || code.some(({ op }) => op === 'PushTask');

/** `$$parms` and its like leave out what eBPF cannot read, but that a script needs the kernel engine shows only once it is compiled. */
export function compileForTarget(request: ScriptRequest): Compiled {
  const compiled = compileScript(withProviders(request));
  const listsValues = /\$\$(parms|locals|vars|return)/.test(
    [request.text, ...(request.moreTexts?.values() ?? [])].join(),
  );
  const isMixed = compiled.units.some(needsKernel) && compiled.units.some(({ module }) => module.type === 'user');
  const mayDiffer = !request.isKernelOnly && listsValues && isMixed;
  return mayDiffer ? compileScript(withProviders({ ...request, isKernelOnly: true })) : compiled;
}

/** The host unit manages a script's start and end, so a script with no host probe gets a `never` probe. */
function idleHost({ settings, probes: [{ at, settings: probeSettings }], data }: Program): Program {
  const location = { kind: 'host', event: { kind: 'never' } } as const;
  return {
    module: { type: 'host', name: 'host', at },
    settings,
    groups: [],
    types: [],
    probes: [{ at, location, locationText: 'never', settings: probeSettings, handler: { start: 0, end: 2 } }],
    procedures: [],
    code: (['Finish', 'Exit'] as const).map((op) => ({ op, operand: 0n, at })),
    symbols: [],
    expressions: [],
    data: data && { ...data, texts: [] },
  };
}

/** Each match of a wildcard is bound as a probe. Of many warnings with one position and remedy, only the first is kept. */
function withLikeWarningsCounted(diagnostics: readonly Diagnostic[]): Diagnostic[] {
  const groups = new Map<string | number, Diagnostic[]>();
  for (const [index, each] of diagnostics.entries()) {
    append(groups, each.severity === 'warning' ? JSON.stringify([each.at, each.hint]) : index, each);
  }
  return [...groups.values()].flatMap((group) =>
    group.length <= FEW_PLACES
      ? group
      : { ...group[0], message: `${group[0].message}; ${group.length - 1} more places have such a warning` },
  );
}

/** Such a unit is the kernel's in name only, so `--sym` is not meant for it. */
function onlySamples({ module, probes, symbols }: Program): boolean {
  return (
    module.type === 'kernel' && symbols.length === 0 && probes.every(({ location }) => location.kind === 'profile')
  );
}

/** Throws a DiagnosticError that lists every location and variable that cannot be found. */
export async function bindScript(
  name: string,
  compiled: Compiled,
  options: Pick<BindOptions, 'root' | 'running' | 'symbolFile' | 'sourceDir' | 'executable'> & {
    warnsOfCopies?: boolean;
  } = {},
): Promise<{ script: BoundProgram; warnings: Diagnostic[] }> {
  const diagnostics = [...compiled.warnings];
  const units: BoundProgram[] = [];
  for (const unit of compiled.units.filter(({ module }) => module.type !== 'host')) {
    const [{ bind }, { locateModule }] = [
      await import('../../link/resolve/bind.js'),
      await import('../../link/resolve/locate.js'),
    ];
    const program = { ...unit, script: name };
    const located = locateModule(program.module, options.root, options.running);
    const symbolFile = onlySamples(unit) ? undefined : options.symbolFile;
    const found = withDownloads(() =>
      bind(program, located, { ...options, symbolFile, verifyOpcodes: true, maxProbes: MAX_PROBES }),
    );
    // In a script, a return probe by definition leaves out inlined copies, so that needs no warning.
    const wanted = found.diagnostics.filter(({ code }) => code !== 'copiesLeftOut' || options.warnsOfCopies);
    diagnostics.push(...withLikeWarningsCounted(wanted));
    units.push({ program, binding: found.binding });
  }
  if (diagnostics.some(({ severity }) => severity === 'error')) throw new DiagnosticError(diagnostics);
  const host = compiled.units.find(({ module }) => module.type === 'host') ?? idleHost(compiled.units[0]);
  const program = { ...host, module: { ...host.module, name }, script: name };
  return { script: { program, binding: hostBinding(name, program), units }, warnings: diagnostics };
}
