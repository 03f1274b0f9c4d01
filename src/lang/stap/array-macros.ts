// The library's macros that walk an array. Each exists once for every number of keys, so their text is generated.

const KEY_COUNTS = [1, 2, 3, 4, 5, 6, 7, 8, 9];

/** The text for each key, from 1. */
const forKeys = (count: number, text: (key: number) => string): string[] => KEY_COUNTS.slice(0, count).map(text);

/**
 * Adds the array to a procfs file in Prometheus's text format, with a label for each key. The `_map` forms take the
 * functions that turn the value and each key into text. Those of `_unquoted` give the quotes too.
 */
function prometheusMacros(count: number): [string, string][] {
  const name = `prometheus_dump_array${count}`;
  const keyName = (key: number): string => `__key${key}_of_${count}`;
  const [keys, labels] = [forKeys(count, keyName), forKeys(count, (key) => `label${key}`)];
  const mapped = (label: (name: string, text: string) => string): string => {
    const parts = forKeys(count, (key) => label(`@label${key}`, `@show${key}(${keyName(key)})`));
    return `(array, metric, ${labels}, show_value, ${forKeys(count, (key) => `show${key}`)}) %(
      foreach ([${keys}] in @array)
        _prometheus_add(@metric, ${parts.join(' . "," . ')}, @show_value(@array[${keys}])); %)`;
  };
  const passed = [...labels.map((label) => `@${label}`), 'sprint', ...keys.map(() => 'sprint')];
  return [
    [`${name}_map`, mapped((label, text) => `_prometheus_label(${label}, ${text})`)],
    [`${name}_map_unquoted`, mapped((label, text) => `${label} . "=" . ${text}`)],
    [name, `(array, metric, ${labels}) %( @${name}_map(@array, @metric, ${passed}) %)`],
  ];
}

/** Prints each statistic of the array with its keys, the one with the most samples first. */
function printingMacro(count: number): [string, string] {
  const keys = forKeys(count, (key) => `__printed${key}_of_${count}`);
  const line = `print("[", ${keys.join(', ",", ')}, "] "); @prints(@array[${keys}])`;
  return [`prints${count}`, `(array) %( foreach ([${keys}] in @array-) { ${line} } %)`];
}

const namesFor = (count: number): string[] => [
  ...['', '_map', '_map_unquoted'].map((suffix) => `prometheus_dump_array${count}${suffix}`),
  `prints${count}`,
];

export const ARRAY_MACROS = {
  name: '(array macros)',
  defines: KEY_COUNTS.flatMap(namesFor).map((name) => `@define ${name}`),
  text: (): string =>
    KEY_COUNTS.flatMap((count) => [...prometheusMacros(count), printingMacro(count)])
      .map(([name, rest]) => `@define ${name}${rest}`)
      .join('\n'),
};
