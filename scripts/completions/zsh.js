// A command's completion for zsh.
const ACTIONS = { file: '_files', directory: '_files -/', process: '_pids', command: '_command_names -e', text: ' ' };

const AFTER_DASHES = `local dashes=\${words[(i)--]}
if (( dashes < CURRENT )); then
  shift $dashes words
  (( CURRENT -= dashes ))
  _normal
  return
fi
`;

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

function specsOf({ names, about, repeats, value, words, accepts }, options) {
  const refused = accepts ? options.filter((other) => !accepts.includes(other.names[0])) : [];
  const excluded = new Set([...(repeats ? [] : names), ...refused.flatMap((other) => other.names)]);
  const exclusions = excluded.size > 0 ? `(${[...excluded].join(' ')})` : '';
  const argument = value ? `:${value}:${words ? `(${words.join(' ')})` : ACTIONS[value]}` : '';
  return names.map((name) => {
    const joiner = !value ? '' : name.startsWith('--') ? '=' : '+';
    const explanation = about && `[${about.replace(/[\][:\\]/g, '\\$&')}]`;
    return `${exclusions}${repeats ? '*' : ''}${name}${joiner}${explanation}${argument}`;
  });
}

function zshCompletion({ name, options, runsCommand, takesFiles }) {
  const specs = [...options.flatMap((option) => specsOf(option, options)), ...(takesFiles ? ['*:file:_files'] : [])];
  return `#compdef ${name}\n${runsCommand ? AFTER_DASHES : ''}_arguments -s \\\n  ${specs.map(quoted).join(' \\\n  ')}\n`;
}

module.exports = { zshCompletion };
