// `--getvars`
import { UserError } from '../base/errors';
import { printable } from '../base/text';
import { globalLines, variableLines } from '../report/counters';
import { declaredJson, declaredLines } from '../report/declared';
import { declaredOf } from '../state/data-area';
import { globalsOf, localsOf } from '../state/inspect';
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
