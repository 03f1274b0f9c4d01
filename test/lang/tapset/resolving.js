// Compiles aliases of the library for the running kernel.
const { compileScript } = require('../../../dist/lang/stap/compile');
const { bindScript, withProviders } = require('../../../dist/lang/stap/build');
const { BOUNDS } = require('../../../dist/lang/tree/bounds');

const requestFor = (text) =>
  withProviders({
    file: 'aliases.stp',
    text,
    arguments: [],
    libraryFolders: [],
    guruMode: true,
    defines: new Map(),
    globals: new Map(),
  });

/** The error of each of the probe points, or undefined for one that has none. */
function errorsOf(points) {
  if (points.length > BOUNDS.errors)
    return [...errorsOf(points.slice(0, BOUNDS.errors)), ...errorsOf(points.slice(BOUNDS.errors))];
  try {
    if (points.length > 0) compileScript(requestFor(points.map((point) => `probe ${point} {}`).join('\n')));
    return points.map(() => undefined);
  } catch (error) {
    if (!error.diagnostics) throw error;
    const errors = error.diagnostics.filter(({ severity }) => severity === 'error');
    return points.map((_, index) => errors.find(({ at }) => at.line === index + 1)?.message);
  }
}

/** Builds the aliases that have a place here, with all their variables. Gives `{ name, error }` for each of the others. */
async function buildAliases(all) {
  const text = all.map(({ name, variables }) => `probe ${name}? { println(${['""', ...variables]}) }`);
  const compiled = compileScript(requestFor(text.join('\n')));
  await bindScript('aliases', compiled);
  const present = new Set(compiled.places.map(({ name }) => name));
  const absent = all.map(({ name }) => name).filter((name) => !present.has(name));
  return errorsOf(absent).map((error, index) => ({ name: absent[index], error }));
}

module.exports = { buildAliases };
