// What the library defines, from its own files.
const { Library } = require('../../../dist/lang/stap/library');
const { pointText } = require('../../../dist/lang/stap/point-names');
const { thisPlatform } = require('../../../dist/lang/stap/platform');
const { nodesIn } = require('../../../dist/lang/stap/syntax/tree');

const library = new Library([], { ...thisPlatform(false), arguments: [] });
const isPublic = ({ name, isPrivate }) => !isPrivate && !name.startsWith('_');

function definitions(kind, list, isWanted = (name) => !name.startsWith('_')) {
  const names = library.names(kind).filter(isWanted);
  return [...new Set(names.flatMap((name) => library.filesDefining(kind, name)))].flatMap(({ script }) => script[list]);
}

/** The variables that a prologue sets, but for those that some kernel cannot give and those computed from them. */
function variablesOf(prologue = {}) {
  const assignments = [...nodesIn(prologue)].filter(({ kind, target }) => kind === 'assign' && target.kind === 'name');
  const lacking = new Set(['@_lacking']);
  const isLacking = ({ kind, name }) => (kind === 'name' || kind === 'call') && lacking.has(name);
  for (let known = 0; known < lacking.size;) {
    known = lacking.size;
    for (const { target, value } of assignments) if ([...nodesIn(value)].some(isLacking)) lacking.add(target.name);
  }
  const names = assignments.map(({ target }) => target).filter(isPublic);
  return [...new Set(names.map(({ name }) => name))].filter((name) => !lacking.has(name));
}

const functions = () => definitions('function', 'functions').filter(isPublic);

const isSyscall = (name) => /^(\w+_)?syscall(_any)?\b/.test(name);

/** But for those of system calls: `{ name, variables }`, where the variables are those that it sets itself. */
function aliases() {
  const all = definitions('probe', 'aliases', (name) => !name.startsWith('_') && !isSyscall(name)).flatMap(
    ({ names, points, prologue }) =>
      names.map(({ components }) => ({
        name: pointText(components),
        first: pointText(points[0].components),
        variables: variablesOf(prologue),
      })),
  );
  // `probe signal = _signal_also_named {}` gives the family the names that start with that.
  const withOtherNames = all.flatMap((alias) => {
    if (!/^_\w*also_named$/.test(alias.first)) return alias;
    const others = all.filter(({ name }) => name.startsWith(`${alias.first}.`));
    return others.map((other) => ({ ...other, name: other.name.replace(alias.first, alias.name) }));
  });
  return withOtherNames.filter(isPublic).map(({ name, variables }) => ({ name, variables }));
}

module.exports = { functions, aliases };
