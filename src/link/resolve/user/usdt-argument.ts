// Turns a USDT argument, such as `-4@8(%rbp,%rax,4)`, into the code that fetches it.
import { Tag } from '../../../binary/elf/dynamic';
import { Fetch } from '../../../model/program/binding';
import { registerNamed } from '../../../arch/x86/registers';
import { loadMemory, op, plus, pushRegister } from '../fetch';
import { BindError } from '../problem';
import { definedSymbol } from './address';
import { UserModule } from './module';

const ARGUMENT = /^(?:(-?)([1248])(f?)@)?(.+)$/s;
const MEMORY = /^([^%(]*)(?:\((?:%(\w+))?(?:,%(\w+)(?:,([1248]))?)?\))?$/;
const NUMBER = /^(0x[0-9a-f]+|\d+)$/i;

function unreadable(operand: string): BindError {
  return new BindError(`the operand "${operand}" of this USDT argument cannot be read by a probe`);
}

/** The whole register that holds this one: the argument's size cuts it afterwards. */
function registerFetch(name: string, module: UserModule): Fetch {
  const stem = name
    .replace(/^[re]?([a-d])[xlh]$/, '$1x')
    .replace(/^[re]?(si|di|bp|sp)l?$/, '$1')
    .replace(/^r(\d+)[dwbl]?$/, '$1');
  const whole = (module.file.wordBits === 64 ? 'r' : 'e') + stem;
  if (registerNamed(whole)?.kind !== 'general') throw unreadable(`%${name}`);
  return /^[a-d]h$/.test(name) ? [pushRegister(whole), op('ShrN', 8)] : [pushRegister(whole)];
}

/** A sum of numbers and at most one symbol. */
function constantFetch(text: string, module: UserModule): Fetch {
  let sum = 0n;
  let isAddress = false;
  for (const [, sign, term] of text.matchAll(/([+-]?)([^+-]+)/g)) {
    if (NUMBER.test(term)) {
      sum += sign === '-' ? -BigInt(term) : BigInt(term);
      continue;
    }
    if (sign === '-' || isAddress || !/^[\w.$]+(@GOTOFF)?$/.test(term)) throw unreadable(text);
    const [name, relative] = term.split('@');
    // 32-bit code counts from the offset table, whose address it keeps in a register.
    const origin = relative ? module.dynamic().value(Tag.OffsetTable) : 0n;
    if (origin === undefined) throw unreadable(text);
    sum += definedSymbol(module, name).address - origin;
    isAddress = !relative;
  }
  return [op(isAddress ? 'PushAddress' : 'Push', sum)];
}

function addressFetch(operand: string, module: UserModule): Fetch {
  const match = MEMORY.exec(operand);
  if (!match) throw unreadable(operand);
  const [, displacement, base, index, scale = '1'] = match as (string | undefined)[];
  const constant = constantFetch(displacement ?? '', module);
  const [{ op: kind, operand: amount }] = constant;
  // With a symbol, rip only stands for the load bias.
  if (base === 'rip' && kind !== 'PushAddress') throw unreadable(operand);
  let sum = constant;
  if (base && base !== 'rip') {
    sum = [...registerFetch(base, module), ...(kind === 'Push' ? plus(amount) : [...constant, op('Add')])];
  }
  return index ? [...sum, ...registerFetch(index, module), op('ShlN', Math.log2(Number(scale))), op('Add')] : sum;
}

export function usdtArgument(text: string, module: UserModule): Fetch {
  const { wordBits } = module.file;
  const [, sign, size = String(wordBits / 8), , operand] = ARGUMENT.exec(text) ?? [];
  const bits = Number(size) * 8;
  if (bits > wordBits) throw new BindError(`this USDT argument has ${bits} bits, and a word only ${wordBits}`);
  const extend = bits < wordBits ? [op(sign ? 'PblN' : 'PzlN', bits)] : [];
  if (/^%\w+$/.test(operand)) return [...registerFetch(operand.slice(1), module), ...extend];
  if (operand.startsWith('$')) return [...constantFetch(operand.slice(1), module), ...extend];
  return [...addressFetch(operand, module), loadMemory(bits / 8), ...(sign ? extend : [])];
}
