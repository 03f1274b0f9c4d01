// Scripts that are each too large in one way.
const each = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join('\n');
const begin = (body) => `probe begin { ${body} }`;

/** The script, and what its refusal says. */
const TOO_LARGE = {
  bytes: [() => ' '.repeat(9 << 20), /larger than 8 MiB/],
  tokens: [() => ';'.repeat(8 << 20), /more than 1000000 tokens/],
  'a string': [() => begin(`print("${'a'.repeat(1 << 20)}")`), /longer than 65536 bytes/],
  'a number': [() => begin('9'.repeat(4 << 20)), /longer than 65536 bytes/],
  'adjacent strings': [() => `@define s %( "${'a'.repeat(60_000)}" %) ${begin('@s '.repeat(500))}`, /longer than/],
  blocks: [() => begin('{'.repeat(100_000)), /nested more than 500/],
  operators: [() => begin(`print(${'1 + '.repeat(100_000)} 1)`), /nested more than 500/],
  calls: [() => `${each(5000, (n) => `function f${n}() { f${n + 1}() }`)} ${begin('f0()')}`, /nested more than 500/],
  'calls that are met from the inside': [
    () => `function f0() {} ${each(5000, (n) => `function f${n + 1}() { f${n}() } ${begin(`f${n}()`)}`)}`,
    /nested more than 500/,
  ],
  macros: [
    () => `@define m0 %( ; %) ${each(60, (n) => `@define m${n + 1} %( @m${n} @m${n} %)`)} @m60`,
    /expands to more than 1000000 tokens/,
  ],
  conditionals: [() => `${'%( 1 == 1 %? '.repeat(200)} ${'%) '.repeat(200)}`, /nest more than 100 deep/],
  braces: [() => `probe a${'.{a, b}'.repeat(40)} {}`, /more than 65536 probes/],
  'a chain of aliases': [() => `${each(5000, (n) => `probe a${n} = a${n + 1} {}`)} probe a0 {}`, /aliases nest more/],
  'aliases that double': [
    () => `${each(60, (n) => `probe a${n} = a${n + 1}, a${n + 1} {}`)} probe a60 = never {} probe a0 {}`,
    /more than 65536 probes/,
  ],
  'aliases that double to no end': [
    () => `${each(60, (n) => `probe a${n} = a${n + 1}?, a${n + 1}? {}`)} probe a0 {}`,
    /more than 65536 probes/,
  ],
  'handlers at many places': [
    () => `probe ${Array(1000).fill('never')} { ${'1;'.repeat(1000)} }`,
    /more than 1000000 statements and expressions/,
  ],
  instructions: [() => `global n ${begin('n++;'.repeat(90_000))}`, /more than 262144 instructions/],
  locals: [() => begin(each(300, (n) => `print(x${n}++)`)), /more than 250 local variables/],
  arrays: [() => `global a[4000000] ${begin('a["k"] = "v"')}`, /the variables need \d+ MiB/],
  'a regular expression': [() => begin(`print("" =~ "${'('.repeat(50_000)}")`), /longer than 1000 bytes/],
  states: [() => begin('print("" =~ "a.{30}b")'), /too complex/],
  mistakes: [
    () => `${each(5000, (n) => `function known${n}() {}`)} ${begin(each(5000, (n) => `unknown${n}()`))}`,
    /more than 100 errors/,
  ],
};

module.exports = { TOO_LARGE };
