// The library against the functions of SystemTap's Tapset Reference, which has a manual page for each.
const fs = require('node:fs');
const { expect } = require('chai');
const { withProviders } = require('../../../dist/lang/stap/build');
const { compileScript } = require('../../../dist/lang/stap/compile');
const { REFUSALS } = require('../../../dist/lang/stap/lower/refused');
const { file, needing } = require('../../helpers/needs');
const { functions } = require('./library');

const PAGES = '/usr/share/man/man3';

/** Pages whose names are misprints, and the functions that they describe. */
const MISPRINTS = { '-': ['str_replace', 'strtol'], MKDEF: ['MKDEV'], sa_handler: ['sa_handler_str'] };

const writesKernel = 'it writes to the kernel';
/** These do not count. */
const OUT_OF_SCOPE = {
  ...Object.fromEntries(
    ['char', 'short', 'int', 'long', 'pointer', 'string', 'string_n'].map((type) => [
      `set_kernel_${type}`,
      writesKernel,
    ]),
  ),
  panic: writesKernel,
  dump_stack: writesKernel,
  module_size: "it belongs to SystemTap's own machinery",
};

/** These count as missing. Each name has its reason. */
const MISSING = {};

function documentedFunctions() {
  const pages = fs.readdirSync(PAGES).flatMap((name) => /^function::(.+)\.3stap/.exec(name)?.[1] ?? []);
  return [...new Set(pages.flatMap((name) => MISPRINTS[name] ?? name))].sort();
}

/** A built-in function may refuse this call, but not as an unknown name. */
function isBuiltIn(name) {
  const [text, defines, globals] = [`probe begin { ${name}() }`, new Map(), new Map()];
  try {
    compileScript(
      withProviders({ file: 'x.stp', text, arguments: [], libraryFolders: [], guruMode: true, defines, globals }),
    );
    return true;
  } catch (error) {
    return !error.diagnostics.some(({ message }) => message.startsWith('there is no function'));
  }
}

needing(file(`${PAGES}/function::pid.3stap.gz`, 'systemtap-doc')).describe("the Tapset Reference's functions", () => {
  let counted;
  let missing;
  before(() => {
    const inLibrary = new Set(functions().map(({ name }) => name));
    counted = documentedFunctions().filter((name) => !(name in OUT_OF_SCOPE));
    missing = counted.filter((name) => REFUSALS.has(name) || !(inLibrary.has(name) || isBuiltIn(name)));
  });

  it('exist, at least 95% of them', () => {
    expect(counted.length).to.be.above(400);
    expect(1 - missing.length / counted.length, `missing: ${missing.join(' ')}`).to.be.at.least(0.95);
  });

  it('are left out only for a stated reason', () => expect(missing).to.eql(Object.keys(MISSING).sort()));

  it('are refused by name if they are out of scope', () =>
    expect([...REFUSALS.keys()]).to.include.members(Object.keys(OUT_OF_SCOPE)));
});
