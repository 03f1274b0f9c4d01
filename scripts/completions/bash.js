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

function bashCompletion({ name, options, runsCommand, takesFiles }) {
  const completer = `_${name.replace('-', '_')}`;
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
  return `${SHARED}

${completer}() {
    local current=$2 previous=$3 at offered='${options.map(({ names }) => names[0]).join(' ')}'
    COMPREPLY=()
    [[ $previous != = ]] || previous=\${COMP_WORDS[COMP_CWORD - 2]}
    for ((at = 1; at < COMP_CWORD; at++)); do
        case \${COMP_WORDS[at]} in${modeCases.join('')}${runsCommand ? AFTER_DASHES : ''}
        esac
    done
    case $previous in${valueCases.join('')}
    *) ${takesFiles ? `[[ $current == -* ]] && ${otherwise} || _dprobes_offer file` : otherwise} ;;
    esac
}
complete -F ${completer} ${name}
`;
}

module.exports = { bashCompletion };
