const crypto = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const { assemble } = require('../../../dist/lang/rpn/assemble');
const { bind } = require('../../../dist/link/resolve/bind');
const { locateModule } = require('../../../dist/link/resolve/locate');
const { builtFile } = require('../../../dist/support/system/native');
const { compile } = require('../../helpers/fixtures');
const { file } = require('../../helpers/needs');

const FIXTURES = path.join(__dirname, 'fixtures');
const libdw = file(builtFile('dwarf.node'), 'libdw-dev');

/** `build` is a compiler and its flags. The hash makes a changed header build it again. */
function shop(build) {
  const [compiler, ...flags] = build.split(' ');
  const header = fs.readFileSync(path.join(FIXTURES, 'shop.h'));
  const version = `-DHEADER_${crypto.createHash('sha1').update(header).digest('hex')}`;
  return compile(['link/source/fixtures/shop.c', 'link/source/fixtures/ledger.c'], [...flags, version], { compiler });
}

/** The number of the fixture's one line that holds the text. */
function lineOf(text, source = 'shop.c') {
  const lines = fs.readFileSync(path.join(FIXTURES, source), 'utf8').split('\n');
  const found = lines.flatMap((line, index) => (line.includes(text) ? [index + 1] : []));
  if (found.length !== 1) throw new Error(`${found.length} lines of ${source} hold "${text}"`);
  return found[0];
}

/** The lines that a comment marks: `{ location, func, isEntry, expressions }`. */
function markedLines() {
  return ['shop.c', 'shop.h'].flatMap((source) => {
    let func;
    const lines = fs.readFileSync(path.join(FIXTURES, source), 'utf8').split('\n');
    return lines.flatMap((line, index) => {
      const header = /^\w.* (\w+)\(.*\) \{/.exec(line);
      func = header?.[1] ?? func;
      const expressions = /\/\*\? (.*) \*\//.exec(line)?.[1].split(', ');
      return expressions ? [{ location: `${source}:${index + 1}`, func, isEntry: header !== null, expressions }] : [];
    });
  });
}

/** Binds a probe file in this process: the binding, with `errors` and `warnings`, with each hint joined to its message. */
function bindText(sandbox, text, options = {}) {
  const { program, diagnostics } = assemble(sandbox.write('bound.rpn', text), {
    defines: new Map(),
    wordBitsOf: (module) => locateModule(module, options.root).wordBits,
  });
  const module = locateModule(program.module, options.root);
  const result = bind(program, module, { verifyOpcodes: true, maxProbes: 128, ...options });
  const all = [...diagnostics, ...result.diagnostics];
  const texts = (wanted) =>
    all
      .filter(({ severity }) => severity === wanted)
      .map(({ message, hint }) => (hint ? `${message}; ${hint}` : message));
  return { ...result.binding, diagnostics: all, errors: texts('error'), warnings: texts('warning') };
}

/** A probe file that logs each expression as one number. Names with `wide` in them have 64 bits. */
function probeFile(module, probes, wordBits = 64) {
  const lines = probes.flatMap(({ location, expressions = [] }, minor) => [
    `offset = ${location}`,
    'opcode = any',
    `minor = ${minor}`,
    ...expressions.flatMap((text) => [
      /^(arg|retval)\b/.test(text) ? `push ${text}` : `push $${text}`,
      `log ${text.includes('wide') ? 64 / wordBits : 1}`,
    ]),
  ]);
  return [`name = "${module}"`, ...lines, ''].join('\n');
}

/** For each probe, the signed values of each of its records. */
function valuesIn(records, probes, wordBits = 64) {
  const values = probes.map(() => []);
  for (const { minor, data } of records.filter((record) => !record.summary)) {
    const bytes = Buffer.from(data, 'hex');
    let at = 0;
    const next = (size) =>
      size === 8 ? bytes.readBigInt64LE((at += 8) - 8) : BigInt(bytes.readInt32LE((at += 4) - 4));
    values[minor].push((probes[minor].expressions ?? []).map((text) => next(text.includes('wide') ? 8 : wordBits / 8)));
  }
  return values;
}

/** Runs the program under the real command, and gives what each probe logged. */
function logged(sandbox, module, probes, { wordBits = 64, command = module, options = [] } = {}) {
  sandbox.write('probes.rpn', probeFile(module, probes, wordBits));
  fs.rmSync(sandbox.path('log'), { force: true });
  sandbox.ok('--insert', 'probes.rpn', '--json', '--log-to', 'log', ...options, '--', command);
  return valuesIn(sandbox.records('log'), probes, wordBits);
}

const numbers = (hits) => hits.map((values) => values.map(Number));

module.exports = { FIXTURES, libdw, shop, lineOf, markedLines, bindText, probeFile, valuesIn, logged, numbers };
