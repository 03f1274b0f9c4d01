// What the library defines, from its own files.
const { Library } = require('../../../dist/lang/stap/library');
const { pointText } = require('../../../dist/lang/stap/point-names');
const { thisPlatform } = require('../../../dist/lang/stap/platform');

const library = new Library([], { ...thisPlatform(false), arguments: [] });
const isPublic = ({ name, isPrivate }) => !isPrivate && !name.startsWith('_');

function definitions(kind, list) {
  const names = library.names(kind).filter((name) => !name.startsWith('_'));
  return [...new Set(names.flatMap((name) => library.filesDefining(kind, name)))].flatMap(({ script }) => script[list]);
}

function assignedIn(tree) {
  if (typeof tree !== 'object' || tree === null) return [];
  const own = tree.kind === 'assign' && isPublic(tree.target) ? [tree.target.name] : [];
  return [...own, ...Object.values(tree).flatMap(assignedIn)];
}

const functions = () => definitions('function', 'functions').filter(isPublic);

/** But for those of system calls: `{ name, variables }`, where the variables are those that it sets itself. */
const aliases = () =>
  definitions('probe', 'aliases')
    .flatMap(({ names, prologue }) =>
      names.map(({ components }) => ({ name: pointText(components), variables: [...new Set(assignedIn(prologue))] })),
    )
    .filter(isPublic)
    .filter(({ name }) => !/^(\w+_)?syscall(_any)?\b/.test(name));

module.exports = { functions, aliases };
