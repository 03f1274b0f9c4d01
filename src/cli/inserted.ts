// The modes that work on inserted programs.
import { UserError } from '../base/errors';
import { printable } from '../base/text';
import { declaredOf } from '../state/data-area';
import { StateDirectory } from '../state/directory';
import { droppedAtEnd, globalsOf, localsOf, reportOf } from '../state/inspect';
import { Installed } from '../state/registry';
import { selectPrograms } from '../state/select';
import { Session } from '../state/session';
import { declaredJson, declaredLines } from './declared-view';
import { CommandLine, Options } from './options';
import { ExitStatus, notify, print, printJson } from './output';
import { globalLines, reportJson, reportText, variableLines } from './report-view';

/** How long a look at the counters waits for records on their way, so that they add up when all is idle. */
const FLUSH_PATIENCE_MS = 1500;
export const NONE_INSERTED = 'no probes are inserted';

export function withPrograms<T>(
  options: Options,
  action: (session: Session, programs: Installed[]) => Promise<T>,
): Promise<T> {
  if (process.geteuid?.() !== 0) throw new UserError('inserted probes belong to root; use sudo');
  const name = options['--name'];
  return Session.run(new StateDirectory(), notify, (session) =>
    action(session, name === undefined ? session.live : selectPrograms(session.live, name)),
  );
}

/** This also starts the daemon again if it has died. */
async function settleRecords(session: Session): Promise<void> {
  if (session.live.length > 0) await session.tell({ ask: 'flush', patienceMs: FLUSH_PATIENCE_MS });
}

export async function remove({ options }: CommandLine): Promise<number> {
  await withPrograms(options, async (session, programs) => {
    if (programs.length === 0) return;
    session.commit(new Map(programs.map((program) => [program, 'leaving'])));
    const droppedCounts = programs.map((program) => droppedAtEnd(session.directory, program));
    await session.disposeOfOthers();
    for (const [index, count] of droppedCounts.map((read) => read()).entries()) {
      if (count > 0) notify(`warning: ${count} records of ${programs[index].name} were dropped, not delivered`);
    }
  });
  return ExitStatus.Done;
}

export async function query({ options }: CommandLine): Promise<number> {
  const report = await withPrograms(options, async (session, programs) => {
    await settleRecords(session);
    const modules = programs.map((program) => ({
      ...reportOf(session.directory, program),
      declared: options['--json'] || options['--extended'] ? declaredOf(session, program) : [],
    }));
    return { globals: globalsOf(session.directory, session.live), modules, activeOnly: !options['--all'] };
  });
  const extended = options['--extended'] ?? false;
  if (options['--json']) printJson(reportJson(report, extended));
  else print(report.modules.length > 0 ? reportText(report, extended ? 'extended' : 'brief') : NONE_INSERTED);
  return ExitStatus.Done;
}

export async function getVariables({ options }: CommandLine): Promise<number> {
  const index = options['--index'];
  const range = { first: index?.first ?? 0, end: (index?.last ?? Infinity) + 1, reset: options['--reset'] };
  const [wantsLocals, wantsGlobals] = [
    options['--local'] || !options['--global'],
    options['--global'] || !options['--local'],
  ];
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
    return {
      globals: wantsGlobals ? globalsOf(directory, live, range) : [],
      modules: programs.map((program) => ({
        name: program.name,
        locals: wantsLocals ? localsOf(directory, program, range) : [],
        declared: wantsLocals && !index ? declaredOf(session, program, range.reset) : [],
      })),
    };
  });
  if (options['--json']) {
    printJson({
      first: index?.first,
      global: wantsGlobals ? globals.map(String) : undefined,
      modules: wantsLocals
        ? modules.map(({ name, locals, declared }) => ({
            name,
            local: locals.map(String),
            declared: declaredJson(declared),
          }))
        : undefined,
    });
  } else {
    const withLocals = modules.filter(({ locals, declared }) => locals.length + declared.length > 0);
    const localLines = withLocals.flatMap(({ name, locals, declared }) => [
      printable(name),
      ...variableLines('lv', locals, range.first),
      ...declaredLines(declared),
    ]);
    const lines = [...localLines, ...globalLines(globals, range.first)];
    print(lines.length > 0 ? lines.join('\n') : modules.length > 0 ? 'no such variables are in use' : NONE_INSERTED);
  }
  return ExitStatus.Done;
}
