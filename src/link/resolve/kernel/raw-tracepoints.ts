// `rawtracepoint:NAME`: a tracepoint with the arguments of its prototype, which BTF names.
import { remembered } from '../../../support/base/collections';
import { Btf } from '../../../binary/btf/btf';
import { kernelBtf, loadedModuleBtf } from '../../../binary/btf/kernel';
import { Storage } from '../../../binary/ctypes/storage';
import { Parameter, VOID } from '../../../binary/ctypes/types';
import { Variable, fetchExpression, suggestName } from '../../../binary/ctypes/walk';
import { Fetch } from '../../../model/program/binding';
import { registerNamed } from '../../../arch/x86/registers';
import { loadMemory, op, plus } from '../fetch';
import { BindError, needsReturn } from '../problem';
import { SYSCALL_REGISTERS, eventPlace, noTracepoint } from './events';
import { FoundPlace } from './found';
import { loadedModuleSymbols } from './running';

/** Functions that the kernel makes for each tracepoint. They take a pointer of their own, and then its arguments. */
export const ITERATOR = '__traceiter_';
const STUB = '__probestub_';

export interface Prototype {
  readonly name: string;
  /** `kernel`, or the module whose types describe it. */
  readonly owner: string;
  readonly parameters: readonly Parameter[];
}

function prototypeIn(types: Btf | undefined, owner: string, name: string): Prototype | undefined {
  const func = types?.function(ITERATOR + name) ?? types?.function(STUB + name);
  return func && { name, owner, parameters: func.type.parameters().slice(1) };
}

/** Finds prototypes among the modules that are loaded when it first needs to know. */
export function prototypeFinder(): (name: string) => Prototype | undefined {
  const moduleTypes = new Map<string, Btf | undefined>();
  let owners: Map<string, string> | undefined;
  return (name) => {
    const own = prototypeIn(kernelBtf(), 'kernel', name);
    if (own) return own;
    owners ??= new Map(loadedModuleSymbols().map((symbol) => [symbol.name, symbol.module]));
    const owner = owners.get(ITERATOR + name);
    if (owner === undefined) return undefined;
    const types = remembered(moduleTypes, owner, () => loadedModuleBtf(owner));
    return prototypeIn(types, owner, name);
  };
}

function argumentAddress(index: number): Fetch {
  return [op('PushEvent'), ...plus(index * 8)];
}

/** An argument, or `$current`, the running task. */
export function tracepointVariable({ name, parameters }: Prototype, variable: string): Variable {
  const index = parameters.findIndex((parameter) => parameter.name === variable);
  if (index >= 0)
    return { type: parameters[index].type(), storage: { kind: 'memory', address: argumentAddress(index) } };
  if (variable === 'current') {
    const storage: Storage = { kind: 'value', value: [op('PushTask')] };
    return { type: { kind: 'pointer', target: () => kernelBtf().struct('task_struct') ?? VOID }, storage };
  }
  const names = parameters.map((parameter) => parameter.name);
  throw new BindError(
    `the tracepoint ${name} has no argument "${variable}"`,
    suggestName(variable, names, 'arguments'),
  );
}

/** `push arg`. At `sys_enter` and `sys_exit` it means the system call's arguments, not the tracepoint's. */
function argumentFetch({ name, parameters }: Prototype, number: number): Fetch {
  if (name === 'sys_enter' || name === 'sys_exit') {
    const register = registerNamed(SYSCALL_REGISTERS.at(number - 1) ?? '');
    if (register) return [op('PushU', register.number)];
  } else if (number <= parameters.length) {
    return [...argumentAddress(number - 1), loadMemory(8)];
  }
  throw new BindError(`the tracepoint ${name} has no argument ${number}`);
}

export function rawTracepointPlace(name: string): FoundPlace {
  const prototype = prototypeFinder()(name);
  if (!prototype) throw noTracepoint(name);
  const text = `rawtracepoint:${name}`;
  return eventPlace(text, name, false, (use, program) => {
    if (use.op === 'PushArg') return { fetch: argumentFetch(prototype, use.operand) };
    if (use.op === 'PushRetval') {
      if (name !== 'sys_exit') throw needsReturn(text);
      return { fetch: [...argumentAddress(1), loadMemory(8)] };
    }
    const expression = program.expressions[use.operand];
    return { fetch: fetchExpression(tracepointVariable(prototype, expression.variable), expression, 64) };
  });
}
