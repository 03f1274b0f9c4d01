// Values against gdb, and addresses against perf.
const path = require('node:path');
const { expect } = require('chai');
const { hex } = require('../../../dist/support/base/words');
const { compile } = require('../../helpers/fixtures');
const { needing, program, file, multilib } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { FIXTURES, libdw, shop, markedLines, bindText, probeFile, logged } = require('./support');

const OPTIMISED = ['gcc', 'clang'].flatMap((compiler) => [4, 5].map((version) => `${compiler} -O2 -gdwarf-${version}`));
const OTHERS = ['gcc -O2 -g -m32', 'clang -O2 -gdwarf-4 -m32', 'gcc -O0 -g', 'clang -O0 -g'];
const LIBC = '/lib/x86_64-linux-gnu/libc.so.6';

/** The probes that have code, each with the expressions that are available at all of its places. */
function possible(sandbox, module, wishes) {
  const singles = wishes.flatMap((wish) => wish.expressions.map((text) => ({ wish, text })));
  const lines = probeFile(module, wishes).split('\n');
  const pushes = lines.flatMap((line, index) => (line.startsWith('push') ? [index + 1] : []));
  const { diagnostics, places } = bindText(sandbox, lines.join('\n'));
  for (const { message } of diagnostics) expect(message).to.match(/optimised out|no statement starts|not in scope/);
  const isAvailable = (_, index) => !diagnostics.some(({ at }) => at.line === pushes[index]);
  const available = singles.filter(isAvailable);
  return wishes
    .map((wish, index) => ({
      ...wish,
      addresses: places.filter(({ probe }) => probe === index).map(({ address }) => address),
      expressions: available.filter((each) => each.wish === wish).map(({ text }) => text),
    }))
    .filter(({ addresses, expressions }) => addresses.length > 0 && expressions.length > 0);
}

function printedByGdb(sandbox, module, probes, command) {
  const stops = probes.flatMap(({ addresses, func, expressions }, probe) =>
    addresses.map((address) => ({ probe, address: hex(address), function: func, expressions })),
  );
  const env = { ...sandbox.env, DEBUGINFOD_URLS: '', STOPS: sandbox.write('stops', JSON.stringify({ module, stops })) };
  const { stdout } = sandbox.run('gdb', ['-nx', '-batch', '-x', path.join(FIXTURES, 'print-values.py'), command], {
    env,
  });
  const values = probes.map(() => []);
  for (const [, json] of stdout.matchAll(/^VALUES (.*)$/gm)) {
    const hit = JSON.parse(json);
    values[stops[hit.stop].probe].push(hit.values);
  }
  return values;
}

/** Gives the number of values that were compared. */
function expectAsGdb(sandbox, module, wishes, { wordBits = 64, command = module } = {}) {
  const probes = possible(sandbox, module, wishes);
  const ours = logged(sandbox, module, probes, { wordBits, command, options: ['--max-probes', '1000'] });
  const theirs = printedByGdb(sandbox, module, probes, command);
  let compared = 0;
  for (const [index, { location, expressions }] of probes.entries()) {
    expect(ours[index], `hits of ${location}`).to.have.lengthOf(theirs[index].length);
    for (const [hit, values] of theirs[index].entries()) {
      for (const [at, value] of values.entries()) {
        // gdb does not look into the block of a statement that starts just outside that block's code.
        if (value === null || value.startsWith('error: No symbol')) continue;
        expect(ours[index][hit][at], `${expressions[at]} at ${location}`).to.equal(BigInt.asIntN(64, BigInt(value)));
        compared++;
      }
    }
  }
  return compared;
}

/** Undefined where perf refuses the location. These files are linked so that an offset is an address. */
function chosenByPerf(sandbox, module, location) {
  const args = ['--buildid-dir', sandbox.path('cache'), 'probe', '--exec', module, '--definition', location];
  // Root's perf mounts tracefs and leaves it, so it gets a mount namespace of its own.
  const [command, ...start] = process.getuid() === 0 ? ['unshare', '--mount', 'perf'] : ['perf'];
  const { status, stdout } = sandbox.run(command, [...start, ...args], {
    env: { ...sandbox.env, DEBUGINFOD_URLS: '' },
  });
  return status === 0 ? [...new Set(stdout.match(/(?<=:)0x[\da-f]+/g).map(BigInt))] : undefined;
}

/** Gives the number of locations at which both chose exactly the same. */
function expectAsPerf(sandbox, module, locations) {
  const { places } = bindText(
    sandbox,
    probeFile(
      module,
      locations.map((location) => ({ location })),
    ),
  );
  return locations.filter((location, index) => {
    const ours = places.filter(({ probe }) => probe === index).map(({ address }) => address);
    const theirs = chosenByPerf(sandbox, module, location);
    if (!theirs) return false;
    expect(ours, location).to.not.be.empty;
    // Of a line, perf takes every mark; of a function, it misses some of clang's inlined copies.
    const [more, fewer] = location.includes(':') ? [theirs, ours] : [ours, theirs];
    expect(more, location).to.include.members(fewer);
    return ours.length === theirs.length;
  }).length;
}

needing(libdw, program('clang'), program('gdb'), multilib).describe('values equal what gdb prints', () => {
  const sandbox = useSandbox();
  // In a prologue gdb shows stack slots that are not filled yet; variables.test.js has those values.
  const wishes = markedLines().filter(({ isEntry }) => !isEntry);

  for (const build of [...OPTIMISED, ...OTHERS]) {
    const built = shop(build);
    it(build, () => {
      const wordBits = build.includes('-m32') ? 32 : 64;
      expect(expectAsGdb(sandbox, sandbox.copy(built), wishes, { wordBits })).to.be.above(90);
    });
  }
});

needing(libdw, program('clang'), program('perf', 'linux-perf')).describe('addresses are those of perf probe', () => {
  const sandbox = useSandbox();
  const locations = [
    ...markedLines().map(({ location }) => location),
    'weigh',
    'weigh:4',
    'scale',
    'half',
    'twin@ledger.c',
  ];

  for (const build of OPTIMISED) {
    const built = shop(build);
    it(build, () => expect(expectAsPerf(sandbox, sandbox.copy(built), locations)).to.be.at.least(10));
  }
});

const libcDebug = file('/usr/share/doc/libc6-dbg', 'libc6-dbg');

needing(libdw, libcDebug, program('gdb'), program('perf', 'linux-perf')).describe("Debian's C library", () => {
  const sandbox = useSandbox();
  const built = compile('link/source/fixtures/parse.c', ['-fno-builtin', '-Wl,-rpath,$ORIGIN']);
  const func = '____strtol_l_internal';
  const lines = Array.from({ length: 300 }, (_, index) => `${func}:${index + 1}`);

  it('gives the values that gdb prints, at every line of strtol', () => {
    const expressions = ['base', 'group', 'negative', 'overflow', 'cutoff', 'cutlim', 'i', 'c', 'nptr[0]'];
    const wishes = lines.map((location) => ({ location, func, expressions }));
    const command = sandbox.copy(built);
    expect(expectAsGdb(sandbox, sandbox.copy(LIBC), wishes, { command })).to.be.above(200);
  });

  it('gives the addresses that perf chooses', () => {
    const libc = sandbox.copy(LIBC);
    const { places } = bindText(
      sandbox,
      probeFile(
        libc,
        lines.map((location) => ({ location })),
      ),
    );
    const some = [...new Set(places.map(({ name }) => name))].filter((_, index) => index % 6 === 0);
    expect(expectAsPerf(sandbox, libc, some)).to.be.at.least(3);
  });
});
