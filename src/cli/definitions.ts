// `--add`, `--del`, and `--build-ppdf` of definitions. Each event is a script of its own, so that it can go by itself.
import path from 'node:path';
import { UsageError, UserError } from '../support/base/errors';
import { didYouMean } from '../support/base/nearest';
import { BoundProgram } from '../model/program/binding';
import { eventMatcher, eventsOf, scriptNameOf } from '../model/program/event-names';
import { keepModules } from '../link/resolve/user/kept-modules';
import { Definition, parseDefinition } from '../lang/perf/definition';
import { errorInUserTerms, inUserTerms } from '../lang/perf/messages';
import { bindScript, compileForTarget } from '../lang/stap/build';
import { noteInheritedDescriptors } from '../engine/descriptors';
import { Installed, unitsOf } from '../run/installed/state/registry';
import { removePrograms } from '../run/installed/state/removal';
import { chosenPrograms, inSet } from './in-set';
import { CommandLine, isScoped } from './options';
import { ExitStatus, notify } from './output';
import { applyScript, insertScripts, scriptRequestOf } from './script';
import { definitionFields } from './tools/fields';
import { Modules } from './tools/modules';

/** Events that would get one name are numbered, as perf numbers the places of one definition. */
function definitionsOf({ operands = [] }: CommandLine): Definition[] {
  const definitions = operands.map(parseDefinition);
  return definitions.map((definition, index) => {
    const { group, event, isNamed } = definition;
    const { length } = definitions.slice(0, index).filter((other) => other.event === event && other.group === group);
    if (length > 0 && isNamed) throw new UsageError(`two definitions are named ${event}; give each its own name`);
    return length > 0 ? { ...definition, event: `${event}_${length}` } : definition;
  });
}

/** As in perf, it is `probe` in the kernel, and else names the file. */
function defaultGroup(modules: Modules, file = ''): string {
  return modules.isKernel ? 'probe' : `probe_${/^\w*/.exec(path.basename(file).replaceAll('-', '_'))?.[0]}`;
}

async function build(line: CommandLine, definitions: readonly Definition[], program?: string): Promise<BoundProgram> {
  const request = scriptRequestOf(line, { file: '--add', text: '' }, program);
  const modules = new Modules(line.options['--name'], request);
  const probes = definitions.map((definition) => {
    const { point, name, format, values } = definitionFields(definition, modules).fields;
    return `probe ${point} { printf("${name}${format}\\n"${values}) }`;
  });
  const ownGroup = defaultGroup(modules, line.options['--name'] ?? program);
  const name = scriptNameOf(definitions.map(({ group = ownGroup, event }) => `${group}:${event}`));
  try {
    const compiled = compileForTarget({ ...request, text: probes.join('\n') });
    const { script, warnings } = await bindScript(name, compiled, {
      ...request,
      executable: program,
      warnsOfCopies: true,
    });
    for (const warning of new Set(warnings.map(inUserTerms))) notify(`warning: ${warning}`);
    return script;
  } catch (error) {
    throw errorInUserTerms(error);
  }
}

/** All the definitions as one script. */
export function buildDefinitions(line: CommandLine, program?: string): Promise<BoundProgram> {
  return build(line, definitionsOf(line), program);
}

export async function add(line: CommandLine): Promise<number> {
  noteInheritedDescriptors();
  keepModules();
  const definitions = definitionsOf(line);
  if (isScoped(line)) return applyScript(line, undefined, buildDefinitions);
  // On the process engine a process runs only one script.
  if (line.options['--engine'] === 'process') return insertScripts(line, [await build(line, definitions)]);
  const scripts: BoundProgram[] = [];
  for (const definition of definitions) scripts.push(await build(line, [definition]));
  return insertScripts(line, scripts);
}

function noSuchEvent(pattern: string, events: readonly string[]): UserError {
  const names = events.map((event) => event.slice(event.indexOf(':') + 1));
  const others = events.length > 0 ? `there are ${events.join(', ')}` : 'none has been added';
  return new UserError(`no event matches "${pattern}"; ${didYouMean(pattern, [...names, ...events]) ?? others}`);
}

function scriptsToDelete(live: readonly Installed[], patterns: readonly string[]): Installed[] {
  const hosts = live.filter(({ type }) => type === 'host');
  const events = hosts.flatMap(({ script }) => eventsOf(script));
  const missing = patterns.find((pattern) => !events.some(eventMatcher(pattern)));
  if (missing !== undefined) throw noSuchEvent(missing, events);
  const matchers = patterns.map(eventMatcher);
  const isGoing = (event: string): boolean => matchers.some((matches) => matches(event));
  const going = hosts.filter(({ script }) => eventsOf(script).some(isGoing));
  for (const together of going.map(({ script }) => eventsOf(script))) {
    if (!together.every(isGoing))
      throw new UserError(`${together.join(' and ')} came together, and go only together; give --del for each`);
  }
  return going;
}

export async function remove({ operands = [], options }: CommandLine): Promise<number> {
  await inSet(options, async (session) => {
    const going = scriptsToDelete(chosenPrograms(session, options), operands);
    await removePrograms(
      session,
      going.flatMap((host) => unitsOf(host, session.live)),
    );
  });
  return ExitStatus.Done;
}
