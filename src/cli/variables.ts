// `--getvars`
import { UserError } from '../base/errors';
import { printable } from '../base/text';
import { LOCAL_WORDS, MAX_VARIABLES } from '../program/machine';
import { globalLines, localLines, localsJson } from '../report/counters';
import { declaredOf } from '../state/data-area';
import { globalsOf, histogramsOf, localsOf } from '../state/inspect';
import { isTraced } from '../state/registry';
import { noneInserted, settleRecords, withPrograms } from './in-set';
import { CommandLine } from './options';
import { ExitStatus, print, printJson } from './output';
import { directoryOf } from './recipe';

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
    print(
      lines.length > 0
        ? lines.join('\n')
        : modules.length > 0
          ? 'no such variables are in use'
          : noneInserted(directoryOf(options)),
    );
  }
  return ExitStatus.Done;
}
