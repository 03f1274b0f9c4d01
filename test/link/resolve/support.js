// Takes probe text through the assembler and the resolver, and asks binutils what the answer should be.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { assemble } = require('../../../dist/lang/rpn/assemble');
const { bind } = require('../../../dist/link/resolve/bind');
const { link } = require('../../../dist/link/resolve/link');
const { locateModule } = require('../../../dist/link/resolve/locate');
const { compile, cached } = require('../../helpers/fixtures');
const needs = require('../../helpers/needs');

const sdtHeader = needs.file('/usr/include/x86_64-linux-gnu/sys/sdt.h', 'systemtap-sdt-dev');

const fixture = (name) => path.join(__dirname, 'fixtures', name);
const tool = (name, ...args) => execFileSync(name, args, { encoding: 'utf8', maxBuffer: 1 << 28 });

const buildPlaces = (...flags) => compile([fixture('places.c'), fixture('places-twin.c')], ['-O2', ...flags]);

const buildLibrary = (...flags) =>
  compile(
    fixture('library.c'),
    ['-O2', '-shared', '-fPIC', `-Wl,-soname,libdemo.so.1,--version-script=${fixture('library.map')}`, ...flags],
    { name: 'libdemo.so.1' },
  );

const buildLibraryUser = (library, ...flags) =>
  compile(fixture('library-user.c'), [library, '-Wl,-rpath,$ORIGIN', ...flags]);

function buildGo() {
  const source = fixture('growing.go');
  const folder = cached(['go', fs.readFileSync(source, 'utf8')], (draft) => {
    const env = { ...process.env, GOCACHE: path.join(draft, 'cache'), GOPATH: draft };
    execFileSync('go', ['build', '-o', path.join(draft, 'growing'), source], { env });
  });
  return path.join(folder, 'growing');
}

/** The addresses that nm gives for a name. */
function addressesOf(file, name, ...flags) {
  const rows = tool('nm', '-n', ...flags, file)
    .split('\n')
    .map((line) => /^(\w+) . (.*)$/.exec(line));
  return rows.filter((row) => row?.[2] === name).map((row) => BigInt(`0x${row[1]}`));
}

function addressOf(file, name, ...flags) {
  const addresses = addressesOf(file, name, ...flags);
  expect(addresses, `the addresses of ${name}`).to.have.length(1);
  return addresses[0];
}

/** A probe with no opcode to check. */
const probe = (location, ...lines) => [`offset = ${location}`, 'opcode = any', ...lines, ''].join('\n');

/** The resolver's steps, for probe files that are written in the sandbox. */
function resolver(sandbox) {
  const bound = (file, text, options = {}) => {
    const source = sandbox.write('probes.rpn', `name = "${file}"\nvars = 4\n${text}\n`);
    const wordBitsOf = (module) => locateModule(module, options.root).wordBits;
    const assembled = assemble(source, { defines: new Map(), wordBitsOf });
    expect(assembled.diagnostics).to.deep.equal([]);
    const { program } = assembled;
    const module = locateModule(program.module, options.root);
    return { program, ...bind(program, module, { verifyOpcodes: true, maxProbes: 1000, ...options }) };
  };
  const linked = (result, options = {}) => {
    expect(result.diagnostics.filter(({ severity }) => severity === 'error')).to.deep.equal([]);
    return link(result, {
      probes: [...result.program.probes.keys()],
      verifyOpcodes: true,
      maxProbes: 1000,
      ...options,
    });
  };
  const plan = (...args) => linked(bound(...args));
  /** Each diagnostic as `severity: message; hint`. */
  const messages = (...args) =>
    bound(...args).diagnostics.map(
      ({ severity, message, hint }) => `${severity}: ${message}${hint ? `; ${hint}` : ''}`,
    );
  const only = (list) => {
    expect(list).to.have.length(1);
    return list[0];
  };
  return {
    bound,
    linked,
    plan,
    messages,
    message: (...args) => only(messages(...args)),
    refusal: (...args) => only(plan(...args).places).refusal,
    addresses: (file, location, options) =>
      plan(file, probe(location), options).sites.map(({ trigger }) => trigger.address),
  };
}

module.exports = {
  fixture,
  tool,
  buildGo,
  buildPlaces,
  buildLibrary,
  buildLibraryUser,
  addressOf,
  addressesOf,
  probe,
  resolver,
  sdtHeader,
};
