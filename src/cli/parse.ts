// Reads a command line, and refuses options that do not go together.
import arg from 'arg';
import { UsageError } from '../base/errors';
import {
  CommandLine,
  EVERY_MODE,
  MODES,
  Mode,
  OPTIONS,
  SCRIPT_OPTIONS,
  SERVICE_OPTIONS,
  SPELLINGS,
  isScoped,
  isScriptFile,
} from './options';
import { isOption, respell } from './spelling';
import { text } from './values';

/** These are known by their short names. */
const shown = (name: string): string =>
  ['--define', '--assign', '--include'].includes(name) ? `-${SPELLINGS[name].short}` : name;

/** Bare words are a script's arguments. */
function withScriptArguments(words: readonly string[], operand: string): string[] {
  return words.map((word) => {
    if (isOption(word)) return word;
    if (isScriptFile(operand)) return `--arg=${word}`;
    throw new UsageError(`unexpected "${word}"; a command to probe goes after "--"`);
  });
}

function checkCombinations(line: CommandLine): void {
  const { mode, options, command } = line;
  const refuseIf = (wrong: unknown, message: string): void => {
    if (wrong) throw new UsageError(message);
  };
  const [name, all, scoped] = [options['--name'], options['--all'], isScoped(line)];
  const needsScope = 'needs a scoped run; add "-- COMMAND" or --pid';
  refuseIf(command && mode !== '--insert' && mode !== '--apply-ppdf', `"-- COMMAND" does not go with ${mode}`);
  refuseIf(command?.length === 0, '"--" needs a command after it');
  refuseIf(command && options['--pid'], 'give either "-- COMMAND" or --pid, not both');
  refuseIf(options['--merge'] && options['--replace'], 'give either --merge or --replace, not both');
  refuseIf(
    scoped && (options['--merge'] || options['--replace']),
    'a scoped run has no program to --merge with or --replace',
  );
  refuseIf(name && all && mode !== '--query', `give ${mode} either --name or --all, not both`);
  refuseIf(
    mode === '--remove' &&
      !name &&
      !(['--all', '--all-sets', '--set', '--group', '--type', '--pid'] as const).some((option) => options[option]),
    '--remove needs --name or --all, or --set, --group or --type',
  );
  for (const option of ['--name', '--all', '--all-sets', '--set', '--group', '--type'] as const) {
    refuseIf(
      mode === '--remove' && options['--pid'] && options[option],
      `give --remove either --pid or ${option}, not both`,
    );
  }
  refuseIf(
    ['--funcs', '--line', '--vars', '--events'].includes(mode) && !name,
    `${mode} needs --name, a module or "kernel"`,
  );
  for (const option of ['--set', '--name', '--group', '--type'] as const) {
    refuseIf(options['--all-sets'] && options[option], `give either --all-sets or ${option}, not both`);
  }
  const logTo = options['--log-to'] ?? '';
  refuseIf(
    !scoped && /^(-|\/dev\/std(out|err)|\/(dev|proc\/self)\/fd\/\d+)$/.test(logTo),
    `"--log-to ${logTo}" ${needsScope}, or watch the records with --follow`,
  );
  refuseIf(!scoped && options['--stop-cpus'], `--stop-cpus belongs to the process engine, and ${needsScope}`);
  refuseIf(options['--stop-cpus'] && options['--engine'] === 'kernel', '--stop-cpus needs the process engine');
  refuseIf(
    !scoped && options['--fast-returns'] && options['--engine'] === 'process',
    '--fast-returns belongs to the kernel engine; with --engine process no return is stepped, so leave it out',
  );
  refuseIf(!scoped && options['--no-jump'], `--no-jump ${needsScope}`);
  refuseIf(options['--children'] && !options['--pid'], '--children needs --pid; "-- COMMAND" takes them anyway');
  refuseIf(options['--unit'] && options['--cgroup'], 'give either --unit or --cgroup, not both');
  for (const option of SERVICE_OPTIONS) {
    refuseIf(scoped && options[option], `${option} limits an inserted program; a scoped run has its own processes`);
  }
  for (const option of SCRIPT_OPTIONS) {
    refuseIf(options[option] && !isScriptFile(line.operand), `${shown(option)} belongs to a .stp script`);
  }
}

export function parseCommandLine(argv: readonly string[]): CommandLine {
  const split = argv.indexOf('--');
  const words = respell(split < 0 ? argv : argv.slice(0, split), SPELLINGS);
  const nameOf = (word: string): string => word.split('=', 1)[0];
  const modeWords = [...new Set(words.filter((word) => Object.hasOwn(MODES, nameOf(word))))];
  if (modeWords.includes('--help')) return { mode: '--help', operand: '', options: { _: [] } };
  if (modeWords.length === 0) throw new UsageError('say what to do, such as --insert FILE or --query');
  if (modeWords.length > 1)
    throw new UsageError(`${modeWords.map(nameOf).join(' and ')} cannot go together; run them one at a time`);

  const mode = nameOf(modeWords[0]) as Mode;
  const operand = 'takes' in MODES[mode] ? text(modeWords[0].slice(mode.length + 1), mode) : '';
  const rest = withScriptArguments(
    words.filter((word) => word !== modeWords[0]),
    operand,
  );
  const accepted = [...MODES[mode].accepts, ...EVERY_MODE];
  for (const [index, name] of rest.map(nameOf).entries()) {
    if (!accepted.includes(name)) throw new UsageError(`${shown(name)} does not go with ${mode}`);
    const isRepeated =
      SPELLINGS[name].takes === 'one' && rest.some((other) => nameOf(other) === name && other !== rest[index]);
    if (isRepeated) throw new UsageError(`${name} is given twice; keep one`);
  }
  const line = {
    mode,
    operand,
    options: arg(OPTIONS, { argv: rest }),
    command: split < 0 ? undefined : argv.slice(split + 1),
  };
  checkCombinations(line);
  return line;
}
