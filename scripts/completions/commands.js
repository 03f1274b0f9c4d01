// Describes each command's options for the completion generators, from its option table and its help text.
//
// An option is `{ names, about, repeats, value, words, accepts }`. `value` is absent for a flag; else it is 'file',
// 'directory', 'process', 'command', 'word' (one of `words`) or 'text'. A mode `accepts` only some other options.
// A subcommand is described as a command is, and also has an `about`.
const { HELP } = require('../../dist/cli/help');
const { EVERY_MODE, OPTIONS } = require('../../dist/cli/options');
const { HELP: STAP_HELP } = require('../../dist/cli/stap/help');
const { OPTIONS: STAP_OPTIONS, UNLISTED_OPTIONS } = require('../../dist/cli/stap/options');
const { helpOf, subcommands } = require('../../dist/cli/tools/help');
const { LOG_FIELDS } = require('../../dist/output/record/record');

const WORDS = { '--log': [...LOG_FIELDS, 'ALL'], '--engine': OPTIONS['--engine'].read.words, '--by': ['stack'] };
const VALUE_OF_OPTION = { '--pid': 'process', '--name': 'file', '--cgroup': 'directory' };
const VALUE_OF_PLACEHOLDER = {
  FILE: 'file',
  PATH: 'file',
  DIR: 'directory',
  FOLDER: 'directory',
  PID: 'process',
  COMMAND: 'command',
};

/** The help's line for an option: `  -o, --outfile FILE       what it does`. */
function helpFor(help, names) {
  const line = new RegExp(`^ +(?:\\S+[,;] +)*(?:${names.join('|')})(?: ([A-Z][^ ]*))?(?:,.*? {2}| +|$)(.*)`, 'm');
  const [, placeholder, about = ''] = line.exec(help) ?? [];
  return { placeholder, about: about.trim().replace(/^-.*/, '') };
}

function optionOf(help, name, { short, takes, read, accepts }) {
  const names = short ? [name, `-${short}`] : [name];
  const { placeholder, about } = helpFor(help, names);
  const words = WORDS[name] ?? read?.words;
  const value = words ? 'word' : (VALUE_OF_OPTION[name] ?? VALUE_OF_PLACEHOLDER[placeholder] ?? 'text');
  // SystemTap's users type -vv.
  const repeats = takes ? takes !== 'one' : name === '-v';
  return { names, about, repeats, words, value: takes && value, accepts: accepts && [...accepts, ...EVERY_MODE] };
}

function optionsOf(help, table, unlisted = {}) {
  const listed = Object.entries(table).filter(([name]) => !(name in unlisted));
  return listed.map(([name, option]) => optionOf(help, name, option));
}

function subcommandOf(subcommand) {
  const { name, about, options, hasTarget } = subcommand;
  return {
    name,
    about,
    options: optionsOf(helpOf(subcommand), options),
    runsCommand: hasTarget,
    takesFiles: !hasTarget,
  };
}

async function describeCommands() {
  const tools = (await subcommands()).map(subcommandOf);
  return [
    { name: 'dprobes', options: optionsOf(HELP, OPTIONS), runsCommand: true, subcommands: tools },
    { name: 'dprobes-stap', options: optionsOf(STAP_HELP, STAP_OPTIONS, UNLISTED_OPTIONS), takesFiles: true },
  ];
}

module.exports = { describeCommands };
