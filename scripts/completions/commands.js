// What each command's words may be, from its option table and its help.
//
// An option is `{ names, about, repeats, value, words, accepts }`. `value` is absent for a flag; else it is 'file',
// 'directory', 'process', 'command', 'word' (one of `words`) or 'text'. A mode `accepts` only some of the other options.
const { HELP } = require('../../dist/cli/help');
const { MODES, SPELLINGS } = require('../../dist/cli/options');
const { HELP: STAP_HELP } = require('../../dist/cli/stap/help');
const { SWITCHES, WITH_VALUE } = require('../../dist/cli/stap/options');
const { LOG_FIELDS } = require('../../dist/record/record');
const { LOG_TARGETS } = require('../../dist/sinks/sink');

const WORDS = { '--log': [...LOG_FIELDS, 'ALL'], '--log-target': LOG_TARGETS, '--engine': ['kernel', 'process'] };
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

function optionOf(help, names, takesValue) {
  const { placeholder, about } = helpFor(help, names);
  const words = WORDS[names[0]];
  const value = words ? 'word' : (VALUE_OF_OPTION[names[0]] ?? VALUE_OF_PLACEHOLDER[placeholder] ?? 'text');
  return { names, about, words, value: takesValue ? value : undefined };
}

const inNoMode = Object.keys(SPELLINGS).filter(
  (name) => !(name in MODES) && Object.values(MODES).every(({ accepts }) => !accepts.includes(name)),
);

const dprobes = Object.entries(SPELLINGS).map(([name, { short, takes }]) => ({
  ...optionOf(HELP, short ? [name, `-${short}`] : [name], takes !== undefined),
  repeats: takes !== undefined && takes !== 'one',
  accepts: MODES[name] && [...MODES[name].accepts, ...inNoMode],
}));

const stap = [...WITH_VALUE, ...SWITCHES].map((name) => ({
  ...optionOf(STAP_HELP, [name.length === 1 ? `-${name}` : `--${name}`], WITH_VALUE.includes(name)),
  repeats: 'GDIv'.includes(name),
}));

module.exports = {
  COMMANDS: [
    { name: 'dprobes', options: dprobes, runsCommand: true },
    { name: 'dprobes-stap', options: stap, takesFiles: true },
  ],
};
