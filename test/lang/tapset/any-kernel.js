// The library against a real kernel. These run on each of Debian's.
const { expect } = require('chai');
const { causeKernelEvents, useKernelDevices } = require('./kernel-events');
const { aliases, functions } = require('./library');
const { OBSERVED } = require('./observed');
const { buildAliases } = require('./resolving');
const { build, linesOf, runWorkload, start, useDevices } = require('./running');

/** They are refused in any other code. test/product/go runs them. */
const ONLY_IN_GO = ['goid', 'go_result'];
/** They need modules that only the network's tests load. */
const ALIASES_OF_NETWORK_MODULES = /^(nfsd?|sunrpc|netfilter\.(bridge|arp\.forward))/;
const FILES_OF_NETWORK_MODULES = /\/(nfs|sunrpc)\.stp$/;
/** Only a kernel with high memory bounces a bio, and a 64-bit one has none. */
const NEVER_FIRING = ['ioblock_trace.bounce'];
/** An interrupt's hit is missed if it lands in another handler, and some events come late, so the workload may be repeated. */
const MOST_ROUNDS = 5;

/** The families that are neither about networks nor about system calls. */
const isCoreAlias = (name) =>
  /^(generic|ioblock|ioscheduler|irq_handler|kprocess|scheduler|scsi|signal|softirq|tty|vfs|vm|workqueue)(_trace)?\./.test(
    name,
  );

const END_OF_ROUND = 'probe kprocess.exit { if (execname() == "finisher") println("end of round") }';

const probeOf = ([point, part, values], index) =>
  `probe ${point} { if (${part.condition ?? `execname() == "${part}"`}) printdln(" ", ${index}, ${values}) }`;

const wantedLines = ([, , , ...lines], index) => lines.filter((line) => !line.never).map((line) => `${index} ${line}`);
const unwantedLines = ([, , , ...lines], index) =>
  lines.filter((line) => line.never).map(({ never }) => `${index} ${never}`);

function callOf({ name, parameters, type }) {
  const call = `${name}(${parameters.map((parameter) => (parameter.type === 'string' ? '"s"' : 'pid()'))})`;
  return type ? `print(${call})` : call;
}

async function observe(rows) {
  const run = await start({ file: 'observed.stp', text: [...rows.map(probeOf), END_OF_ROUND].join('\n') });
  const hasAll = (lines) => rows.flatMap(wantedLines).every((line) => lines.has(line));
  try {
    for (let round = 1; round <= MOST_ROUNDS && !hasAll(new Set(linesOf(run.streams.output))); round++) {
      const printed = run.streams.output.length;
      await runWorkload();
      await causeKernelEvents();
      await run.until((output) => expect(output.includes('end of round', printed)).to.equal(true));
    }
  } finally {
    await run.stop();
  }
  return [...new Set(linesOf(run.streams.output))];
}

function onAnyKernel(rows) {
  describe('the tapset library', function () {
    this.timeout(600_000);
    useDevices();
    useKernelDevices();

    it('has only functions that compile', async () => {
      const text = functions()
        .filter(({ name, at }) => !ONLY_IN_GO.includes(name) && !FILES_OF_NETWORK_MODULES.test(at.file))
        .map((each) => `probe kernel.function("vfs_read").return { ${callOf(each)} }`);
      await build({ file: 'functions.stp', text: text.join('\n') });
    });

    it('has only aliases that exist here, with all their variables', async () => {
      expect(await buildAliases(aliases().filter(({ name }) => !ALIASES_OF_NETWORK_MODULES.test(name)))).to.eql([]);
    });

    describe('under a workload', () => {
      let lines;
      before(async () => {
        lines = await observe(rows);
      });

      it('has no alias that is left out below', () => {
        const watched = [...OBSERVED.map(([point]) => point), ...NEVER_FIRING];
        const names = aliases().map(({ name }) => name);
        expect(names.filter((name) => isCoreAlias(name) && !watched.includes(name))).to.eql([]);
      });

      rows.forEach((row, index) =>
        it(`${row[0]} gives ${row[2]}`, () => {
          const printed = lines.filter((line) => line.startsWith(`${index} `));
          expect(printed, printed.slice(0, 20).join('\n')).to.include.members(wantedLines(row, index));
          for (const line of unwantedLines(row, index)) expect(printed).not.to.include(line);
        }),
      );
    });
  });
}

module.exports = { onAnyKernel };
