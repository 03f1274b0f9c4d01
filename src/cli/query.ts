// `--query`, `--metrics` and `--getvars`: the counters and variables of inserted programs.
import { UserError } from '../support/base/errors';
import { printable } from '../support/base/text';
import { LOCAL_WORDS, MAX_VARIABLES } from '../model/program/machine';
import { globalLines, localLines, localsJson, reportJson, reportText } from '../output/report/counters';
import { SetReport, metricsText } from '../output/report/metrics';
import { declaredOf } from '../run/installed/state/data-area';
import { ENDED_FILE } from '../run/installed/state/directory';
import { globalsOf, histogramsOf, localsOf, reportOn } from '../run/installed/state/inspect';
import { isTraced } from '../run/installed/state/registry';
import { Session } from '../run/installed/state/session';
import { unprobedProcesses } from '../run/installed/state/unprobed';
import { eachSet, noneInserted, otherSetsLines, settleRecords, withPrograms } from './in-set';
import { CommandLine } from './options';
import { ExitStatus, notify, print, printJson } from './output';
import { directoryOf } from './recipe';

function endOf({ registry }: Session): string | undefined {
  return registry.endsAt === undefined ? undefined : new Date(registry.endsAt).toISOString();
}

function remarksOn(session: Session): string[] {
  const { directory, live } = session;
  const hasEnded = live.length === 0 && directory.has(ENDED_FILE);
  return [
    ...(live.length === 0 ? [noneInserted(directory)] : []),
    ...(hasEnded ? ["the set's time was up; its counters are in its log, and --bundle packs it"] : []),
    ...(endOf(session) ? [`the set ends at ${endOf(session)}`] : []),
    ...otherSetsLines(directory),
  ];
}

export async function query({ options }: CommandLine): Promise<number> {
  const [json, extended] = [options['--json'] ?? false, options['--extended'] ?? false];
  const { report, endsAt, remarks } = await withPrograms(options, async (session, programs) => {
    await settleRecords(session);
    unprobedProcesses(session, programs).forEach(notify);
    return {
      report: { ...reportOn(session, programs, json || extended), activeOnly: !options['--all'] },
      endsAt: endOf(session),
      remarks: remarksOn(session),
    };
  });
  if (json) printJson({ ...reportJson(report, extended), endsAt });
  else print([reportText(report, extended ? 'extended' : 'brief'), ...remarks].filter(Boolean).join('\n'));
  return ExitStatus.Done;
}

export async function metrics({ options }: CommandLine): Promise<number> {
  const sets: SetReport[] = [];
  for (const one of eachSet(options)) {
    await withPrograms(one, async (session, programs) => {
      await settleRecords(session);
      const report = reportOn(session, programs, true, true);
      sets.push({ ...report, set: session.directory.set, endsAt: session.registry.endsAt });
    });
  }
  print(metricsText(sets));
  return ExitStatus.Done;
}

export async function getVariables({ options }: CommandLine): Promise<number> {
  const index = options['--index'];
  const range = { first: index?.first ?? 0, end: (index?.last ?? Infinity) + 1, reset: options['--reset'] };
  const wantsLocals = options['--local'] || !options['--global'];
  const wantsGlobals = options['--global'] || !options['--local'];
  const { globals, modules } = await withPrograms(options, async (session, programs) => {
    const { directory, live } = session;
    await settleRecords(session);
    const counts = [
      ...(wantsLocals ? programs.map(({ vars }) => vars) : []),
      ...(wantsGlobals ? live.map(({ gvars }) => gvars) : []),
    ];
    const most = Math.max(0, ...counts);
    if (index && index.first >= most)
      throw new UserError(`there is no variable ${index.first}: at most ${most} are in use; lower --index`);
    const values = {
      globals: wantsGlobals ? globalsOf(directory, live, range) : [],
      modules: programs.map((program) => ({
        name: program.name,
        locals: wantsLocals ? localsOf(directory, program, range) : [],
        histograms: wantsLocals && !index ? histogramsOf(directory, program, range.reset) : [],
        declared: wantsLocals && !index ? declaredOf(session, program, range.reset) : [],
      })),
    };
    if (range.reset && live.some(isTraced)) {
      const numbered = [range.first, Math.min(range.end, MAX_VARIABLES)] as const;
      await session.tell({
        ask: 'reset',
        parts: programs.flatMap(({ parts }) => parts.map(({ id }) => id)),
        locals: wantsLocals ? [index ? numbered : [0, LOCAL_WORDS]] : [],
        globals: wantsGlobals ? [numbered] : [],
      });
    }
    return values;
  });
  if (options['--json']) {
    printJson({
      first: index?.first,
      global: wantsGlobals ? globals.map(String) : undefined,
      modules: wantsLocals ? modules.map((module) => ({ name: module.name, ...localsJson(module) })) : undefined,
    });
  } else {
    const moduleLines = modules.flatMap((module) => {
      const own = localLines(module, range.first);
      return own.length > 0 ? [printable(module.name), ...own] : [];
    });
    const lines = [...moduleLines, ...globalLines(globals, range.first)];
    if (lines.length > 0) print(lines.join('\n'));
    else print(modules.length > 0 ? 'no such variables are in use' : noneInserted(directoryOf(options)));
  }
  return ExitStatus.Done;
}
