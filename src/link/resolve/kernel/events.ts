// Tracepoints and system calls, as the running kernel's tracefs describes them.
import { lazy } from '../../../support/base/collections';
import { globMatcher, isGlob } from '../../../support/base/glob';
import { didYouMean } from '../../../support/base/nearest';
import { Btf } from '../../../binary/btf/btf';
import { hasKernelBtf, kernelBtf } from '../../../binary/btf/kernel';
import { fetchExpression, suggestName } from '../../../binary/ctypes/walk';
import { Tracepoint } from '../../../model/plan/plan';
import { ValueCode } from '../../../model/program/binding';
import { LocationOf } from '../../../model/program/location';
import { VariableExpression } from '../../../model/program/program';
import { readTracefs } from '../../../support/system/tracefs';
import { registerNamed } from '../../../arch/x86/registers';
import { loadMemory, op, plus } from '../fetch';
import { BindError, needsReturn } from '../problem';
import { EventField, fieldVariable, parseEventFormat } from './event-format';
import { FoundPlace, NO_BYTES } from './found';

const SYSCALLS = 'syscalls';
const ENTER = 'sys_enter_';
const EXIT = 'sys_exit_';
export const SYSCALL_REGISTERS = ['rdi', 'rsi', 'rdx', 'r10', 'r8', 'r9'];
/** Groups of events that tools make and remove as they go. */
const DYNAMIC_GROUPS = ['dprobes', 'kprobes', 'uprobes'];

/** System calls that the kernel names otherwise than the manual does. */
const MANUAL_NAMES: Readonly<Record<string, string>> = {
  newstat: 'stat',
  newlstat: 'lstat',
  newfstat: 'fstat',
  newuname: 'uname',
  sendfile64: 'sendfile',
  umount: 'umount2',
};

/** Each as `group:name`. */
export function availableEvents(): string[] {
  const events = (readTracefs('available_events') ?? '').split('\n');
  return events.filter((event) => event !== '' && !DYNAMIC_GROUPS.includes(event.split(':')[0])).sort();
}

/** The kernel's name of each system call, by the manual's. */
export function availableSyscalls(): Map<string, string> {
  const prefix = `${SYSCALLS}:${ENTER}`;
  const names = availableEvents().flatMap((event) => (event.startsWith(prefix) ? [event.slice(prefix.length)] : []));
  return new Map(names.map((name) => [Object.hasOwn(MANUAL_NAMES, name) ? MANUAL_NAMES[name] : name, name]));
}

function formatOf(group: string, name: string): string | undefined {
  return /^[\w-]+$/.test(group + name) ? readTracefs(`events/${group}/${name}/format`) : undefined;
}

export function fieldsOf({ group, name }: Omit<Tracepoint, 'kind'>): EventField[] {
  return parseEventFormat(formatOf(group, name) ?? '');
}

export function eventTypes(): Btf | undefined {
  return hasKernelBtf() ? kernelBtf() : undefined;
}

/** A place's `symbol` is `group:name`, or for a system call the kernel's name of it. */
export function tracepointOf(symbol: string, atReturn: boolean): Tracepoint {
  const [group, name] = symbol.includes(':') ? symbol.split(':') : [SYSCALLS, (atReturn ? EXIT : ENTER) + symbol];
  return { kind: 'tracepoint', group, name };
}

export function fieldNamed(fields: readonly EventField[], { variable }: VariableExpression, owner: string): EventField {
  const field = fields.find(({ name }) => name === variable);
  if (field) return field;
  const names = fields.map(({ name }) => name).filter((name) => !name.startsWith('__'));
  const hint = variable === 'common_pid' ? 'use "push tid"' : suggestName(variable, names, 'fields');
  throw new BindError(`${owner} has no field "${variable}"`, hint);
}

function fieldValue(fields: readonly EventField[], expression: VariableExpression, owner: string): ValueCode {
  return { fetch: fetchExpression(fieldVariable(fieldNamed(fields, expression, owner), eventTypes), expression, 64) };
}

export function eventPlace(name: string, symbol: string, byWildcard: boolean, value: FoundPlace['value']): FoundPlace {
  return { name, symbol, address: 0n, byWildcard, sites: [{ role: 'hit', address: 0n, bytes: NO_BYTES }], value };
}

function tracepointPlace(event: string, byWildcard: boolean): FoundPlace {
  const name = `tracepoint:${event}`;
  const fields = lazy(() => fieldsOf(tracepointOf(event, false)));
  return eventPlace(name, event, byWildcard, (use, program) => {
    if (use.op === 'PushVariable') return fieldValue(fields(), program.expressions[use.operand], name);
    const names = fields().map((field) => `$${field.name}`);
    throw new BindError(`${name} has fields, not arguments or a result`, suggestName('', names, 'fields'));
  });
}

export function noTracepoint(name: string, hint?: string): BindError {
  return new BindError(
    `this kernel has no tracepoint ${name}`,
    hint ?? "a module's tracepoints are there only while it is loaded",
  );
}

export function findTracepoints({ group, name }: LocationOf<'tracepoint'>): FoundPlace[] {
  const wanted = `${group}:${name}`;
  if (!isGlob(wanted) && group !== 'ftrace' && formatOf(group, name)) return [tracepointPlace(wanted, false)];
  const events = availableEvents();
  const matches = events.filter(globMatcher(wanted));
  if (matches.length > 0) return matches.map((event) => tracepointPlace(event, true));
  const elsewhere = events.find((event) => event.endsWith(`:${name}`));
  throw noTracepoint(wanted, didYouMean(elsewhere ?? wanted, events));
}

function wordOf({ offset }: EventField): ValueCode['fetch'] {
  return [op('PushEvent'), ...plus(offset), loadMemory(8)];
}

function syscallPlace(spelling: string, call: string, atReturn: boolean, byWildcard: boolean): FoundPlace {
  const name = `syscall:${spelling}${atReturn ? '%return' : ''}`;
  const given = lazy(() => fieldsOf(tracepointOf(call, false)));
  const result = lazy(() => fieldsOf(tracepointOf(call, true)).filter((field) => field.name === 'ret'));
  return eventPlace(name, call, byWildcard, (use, program) => {
    if (use.op === 'PushRetval') {
      if (!atReturn) throw needsReturn(name);
      return { fetch: wordOf(result()[0]) };
    }
    if (use.op === 'PushArg') {
      const register = registerNamed(SYSCALL_REGISTERS.at(use.operand - 1) ?? '');
      if (!register) throw new BindError(`a system call has at most ${SYSCALL_REGISTERS.length} arguments`);
      const field = given().filter((each) => each.name !== '__syscall_nr')[use.operand - 1];
      const fetch = field ? wordOf(field) : [op('PushU', register.number)];
      return atReturn ? { atEntry: fetch, fetch: [] } : { fetch };
    }
    const expression = program.expressions[use.operand];
    if (!atReturn) return fieldValue(given(), expression, name);
    if (['ret', 'retval'].includes(expression.variable)) {
      return fieldValue(result(), { ...expression, variable: 'ret' }, name);
    }
    const field = fieldNamed(given(), expression, name);
    const { type } = fieldVariable(field, eventTypes);
    return {
      atEntry: wordOf(field),
      fetch: fetchExpression({ type, storage: { kind: 'value', value: [] } }, expression, 64),
    };
  });
}

export function findSyscalls({ name, isReturn }: LocationOf<'syscall'>): FoundPlace[] {
  if (formatOf(SYSCALLS, ENTER + name)) return [syscallPlace(name, name, isReturn, false)];
  const calls = availableSyscalls();
  if (calls.size === 0) {
    throw new BindError(
      'this kernel has no events for system calls (CONFIG_FTRACE_SYSCALLS)',
      `probe the function __x64_sys_${name}, or tracepoint:raw_syscalls:sys_enter`,
    );
  }
  const isWanted = globMatcher(name);
  const matches = [...calls].filter(([spelling]) => isWanted(spelling));
  if (matches.length === 0)
    throw new BindError(`this kernel has no system call "${name}"`, didYouMean(name, calls.keys()));
  return matches.map(([spelling, call]) => syscallPlace(spelling, call, isReturn, isGlob(name)));
}
