// Compiles scripts inside the test's own process, which is quicker than starting the command for each.
const { withProviders } = require('../../../dist/lang/stap/build');
const { compileScript, listPoints } = require('../../../dist/lang/stap/compile');

function requestFor(text, options) {
  const settings = { defines: new Map(), globals: new Map(), libraryFolders: [], guruMode: false, isTraced: true };
  return withProviders({ file: 'a.stp', text, arguments: [], ...settings, ...options });
}

/** The script's errors, or else its warnings, each with its line. */
function messagesOf(text, options) {
  const shown = ({ at, severity, message, hint }) => `${at.line}: ${severity}: ${message}${hint ? `; ${hint}` : ''}`;
  try {
    return compileScript(requestFor(text, options)).warnings.map(shown);
  } catch (error) {
    if (!error.diagnostics) throw error;
    return error.diagnostics.map(shown);
  }
}

const listVariables = (points, text) => listPoints(points, requestFor(text), true);

module.exports = { listVariables, messagesOf };
