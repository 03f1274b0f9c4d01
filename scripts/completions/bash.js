// A command's completion for bash. It needs nothing from the bash-completion package.
const SHARED = String.raw`_dprobes_offer() {
    case $1 in
    file | directory) compopt -o filenames; mapfile -t COMPREPLY < <(compgen -A "$1" -- "$current") ;;
    command) compopt -o filenames; mapfile -t COMPREPLY < <(compgen -c -- "$current") ;;
    process) mapfile -t COMPREPLY < <(cd /proc && compgen -X '*[!0-9]*' -d -- "$current") ;;
    word) mapfile -t COMPREPLY < <(compgen -W "$2" -- "$current") ;;
    esac
}`;

const AFTER_DASHES = `
        --)
            ((at == COMP_CWORD - 1)) && _dprobes_offer command || _dprobes_offer file
            return
            ;;`;

/** A first word that names a subcommand hands over to its completer. */
function dispatchOf(completer, subcommands) {
  const names = subcommands.map(({ name }) => name);
  return `
    if ((COMP_CWORD == 1)); then
        offered="${names.join(' ')} $offered"
    else
        case \${COMP_WORDS[1]} in ${names.join(' | ')}) "${completer}_\${COMP_WORDS[1]}" "$@"; return ;; esac
    fi`;
}

function functionOf(completer, { options, runsCommand, takesFiles, subcommands }) {
  const modes = options.filter(({ accepts }) => accepts);
  const modeCases = modes.map(
    ({ names, accepts }) => `\n        ${names.join(' | ')}) offered='${accepts.join(' ')}' ;;`,
  );
  const valueCases = options
    .filter(({ value }) => value)
    .map(
      ({ names, value, words = [] }) => `\n    ${names.join(' | ')}) _dprobes_offer ${value} '${words.join(' ')}' ;;`,
    );
  const otherwise = `_dprobes_offer word "$offered"`;
  return `${completer}() {
    local current=$2 previous=$3 at offered='${options.map(({ names }) => names[0]).join(' ')}'
    COMPREPLY=()${subcommands ? dispatchOf(completer, subcommands) : ''}
    [[ $previous != = ]] || previous=\${COMP_WORDS[COMP_CWORD - 2]}
    for ((at = 1; at < COMP_CWORD; at++)); do
        case \${COMP_WORDS[at]} in${modeCases.join('')}${runsCommand ? AFTER_DASHES : ''}
        esac
    done
    case $previous in${valueCases.join('')}
    *) ${takesFiles ? `[[ $current == -* ]] && ${otherwise} || _dprobes_offer file` : otherwise} ;;
    esac
}`;
}

function bashCompletion(command) {
  const { name, subcommands = [] } = command;
  const completer = `_${name.replace('-', '_')}`;
  const functions = subcommands.map((each) => functionOf(`${completer}_${each.name}`, each));
  return `${[SHARED, ...functions, functionOf(completer, command)].join('\n\n')}\ncomplete -F ${completer} ${name}\n`;
}

module.exports = { bashCompletion };
