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

function argumentsOf({ options }, operands) {
  const specs = [...options.flatMap((option) => specsOf(option, options)), ...operands];
  return `_arguments -s \\\n  ${specs.map(quoted).join(' \\\n  ')}\n`;
}

/** A first word that names a subcommand is dropped, and the rest is completed with that one's options. */
function dispatchOf(subcommands) {
  const cases = subcommands.map((each) => {
    // Without `_guard`, the message for an operand would keep an option from being inserted.
    const operands = each.takesFiles ? '*:file:_files' : '*: :_guard "^-*" operand';
    return `${each.name})\n  shift words\n  (( CURRENT-- ))\n  ${argumentsOf(each, [operands])}  return ;;\n`;
  });
  const described = subcommands.map(({ name, about }) => quoted(`${name}:${about}`));
  return `(( CURRENT > 2 )) && case $words[2] in
${cases.join('')}esac
if (( CURRENT == 2 )) && [[ $PREFIX != -* ]]; then
  local -a tools=(${described.join(' ')})
  _describe tool tools
  return
fi
`;
}

function zshCompletion(command) {
  const { name, runsCommand, takesFiles, subcommands } = command;
  return [
    `#compdef ${name}\n`,
    runsCommand ? AFTER_DASHES : '',
    subcommands ? dispatchOf(subcommands) : '',
    argumentsOf(command, takesFiles ? ['*:file:_files'] : []),
  ].join('');
}

module.exports = { zshCompletion };
