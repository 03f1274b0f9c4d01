const fs = require('node:fs');
const path = require('node:path');
const { buffer } = require('node:stream/consumers');
const { gunzipSync, gzipSync } = require('node:zlib');
const { expect } = require('chai');
const fc = require('fast-check');
const tar = require('tar-stream');
const { UserError } = require('../../../dist/support/base/errors');
const { readInput } = require('../../../dist/output/bundle/input');
const { BundleSummary } = require('../../../dist/output/bundle/summary');
const { Symbolizer } = require('../../../dist/output/backtrace/symbolizer');
const { DPROBES, useSandbox } = require('../../helpers/sandbox');

/** Of the example in docs/logs.md. It must never be made again. */
const FROZEN = path.join(__dirname, 'fixtures/version-1.tar.gz');
const [MANIFEST, LOG] = ['manifest.json', 'logs/1/night.log'].map((name) => `dprobes-bundle/${name}`);

describe('reading a bundle', () => {
  const sandbox = useSandbox();
  const member = (name) => sandbox.run('tar', ['-xzOf', FROZEN, name]).stdout;

  function archive(...files) {
    const pack = tar.pack();
    for (const [header, content = ''] of files)
      pack.entry(typeof header === 'string' ? { name: header } : header, content);
    pack.finalize();
    return buffer(pack);
  }

  /** What `--decode` would show beside the records, and their number; or why it is refused. */
  async function outcomeOf(bytes) {
    const outcome = { records: 0, shown: '' };
    try {
      for await (const { manifest, records = [] } of readInput(sandbox.write('bundle', bytes))) {
        const summary = manifest && new BundleSummary(manifest, new Symbolizer());
        if (summary) outcome.shown = summary.heading() + summary.counters();
        outcome.records += records.length;
      }
    } catch (error) {
      expect(error).to.be.instanceOf(UserError);
      outcome.refusal = error.message;
    }
    return outcome;
  }

  it('opens one of version 1, from a pipe too', () => {
    const { status, stdout, stderr } = sandbox.run('sh', [
      '-c',
      'cat "$0" | "$@"',
      FROZEN,
      process.execPath,
      DPROBES,
      '--decode',
      '-',
    ]);
    expect([status, stderr]).to.eql([0, '']);
    expect(stdout)
      .to.match(/^bundle of the set night, /)
      .and.include('logged as order item=marmalade quantity=6 from main+0x');
    expect(stdout).to.match(/#1 \(1,0\) price_of at \[shop\+0x\w+\]: ACTIVE hits=8 records=8\n$/);
  });

  it('says when records are missing from it', async () => {
    const rest = member(LOG).split('\n').slice(4).join('\n');
    sandbox.write('bundle', await archive([MANIFEST, member(MANIFEST)], [LOG, rest]));
    expect(sandbox.dprobes('--decode', 'bundle').stderr).to.include('8 records were delivered, and the bundle has 7');
  });

  it('refuses what is cut, foreign, newer or too large, and writes nothing', async () => {
    const manifest = [MANIFEST, member(MANIFEST)];
    const changed = (members) => [MANIFEST, JSON.stringify({ ...JSON.parse(manifest[1]), ...members })];
    const whole = fs.readFileSync(FROZEN);
    const nested = manifest[1].replace('{', `{"more":${'['.repeat(1e5)}${']'.repeat(1e5)},`);
    const headerOnly = (name, size) => {
      const pack = tar.pack();
      pack.entry({ name, size });
      return pack.read();
    };
    for (const [bytes, cause] of [
      [whole.subarray(0, whole.length - 200), /cut short or damaged/],
      [archive(manifest), /cut short/],
      [archive(['notes', 'x']), /no bundle of ours/],
      [archive(changed({ version: 2 })), /format 2, from a newer dprobes/],
      [archive(changed({ modules: [{ buildId: '../../etc' }] })), /manifest.json is damaged/],
      [archive([MANIFEST, nested]), /manifest.json is damaged/],
      [archive(manifest, [{ name: LOG, type: 'symlink', linkname: '/etc/passwd' }]), /not a plain file/],
      [headerOnly(MANIFEST, 1 << 30), /manifest is larger than 64 MiB/],
      [
        gzipSync(await archive(manifest, [{ name: 'x', pax: { comment: 'x'.repeat(8 << 20) } }])),
        /header that is too long/,
      ],
    ]) {
      expect((await outcomeOf(await bytes)).refusal, String(cause)).to.match(cause);
    }
    expect(await outcomeOf(await archive(manifest, ['../outside', 'x'], [LOG, member(LOG)]))).to.include({
      records: 8,
    });
    expect(fs.readdirSync(sandbox.dir)).to.eql(['bundle']);
  });

  it('shows its names as text', async () => {
    const hostile = member(MANIFEST).replace(/night|price_of|\/shop/g, '$&\\n\\u001b[2J');
    const { shown } = await outcomeOf(await archive([MANIFEST, hostile]));
    expect(shown).to.include('price_of\\x0a\\x1b[2J').and.not.include('\x1b');
  });

  it('reads or refuses any damage to its archive or its manifest', async () => {
    const good = gunzipSync(fs.readFileSync(FROZEN));
    const place = fc.oneof(fc.nat(good.length - 1), fc.nat(512 + member(MANIFEST).length));
    const changes = fc.array(fc.tuple(place, fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('-0"[{')))), {
      maxLength: 2,
    });
    const counts = { read: 0, refused: 0 };
    const property = fc.asyncProperty(
      changes,
      fc.option(fc.nat(good.length)),
      fc.boolean(),
      async (changed, end, isCut) => {
        const damaged = Buffer.from(good.subarray(0, (isCut && end) || undefined));
        for (const [at, byte] of changed) damaged[at] = byte;
        const { records, refusal } = await outcomeOf(damaged);
        expect(records).to.be.at.most(8);
        counts[refusal ? 'refused' : 'read']++;
      },
    );
    await fc.assert(property, { seed: 5, numRuns: 400 });
    expect(Math.min(counts.read, counts.refused)).to.be.above(50);
  });
});
