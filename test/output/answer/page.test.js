// Opens the page from a file in Chromium, which has no network.
const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { cacheProgram } = require('../../cli/tools/support');
const { useOrdinaryUser } = require('../../engine/process/user');
const { needing, program } = require('../../helpers/needs');
const { CALLS, HOSTILE, HOSTILE_NAMES, LATENCY, NO_LOSSES, answer, call, manyEvents, textOf } = require('./support');

needing(program('chromium')).describe('the HTML page', () => {
  const user = useOrdinaryUser();
  const { sandbox } = user;
  let browser, page, troubles;

  before(async () => {
    const candidates = process.env.PATH.split(':').map((folder) => path.join(folder, 'chromium'));
    const options = {
      executablePath: candidates.find(fs.existsSync),
      args: ['--disable-gpu', '--disable-quic'],
      timeout: 0,
    };
    browser = await require('playwright-core').chromium.launch(options);
    page = await browser.newPage({ offline: true, viewport: { width: 1280, height: 1000 } });
    page.on('pageerror', (error) => troubles.push(error.message));
    page.on('console', (message) => troubles.push(message.text()));
    page.on('request', (request) => request.isNavigationRequest() || troubles.push(request.url()));
  });
  after(() => browser?.close());
  beforeEach(() => (troubles = []));

  const open = () => page.goto(pathToFileURL(sandbox.path('answer.html')).href);
  async function show(shown) {
    sandbox.write('answer.html', await textOf('html', shown));
    await open();
  }
  const texts = (selector) => page.locator(selector).allTextContents();
  const frame = (name) => page.locator(`#flame g[name="${name}"] rect`);

  /** Waits until the frame has this share of the graph's width. */
  async function reachesShare(name, share) {
    const whole = Number(await page.getAttribute('#flame svg', 'width'));
    const hasWidth = ([rect, width]) => Math.abs(rect.getAttribute('width') - width) < 1;
    await page.waitForFunction(hasWidth, [await frame(name).elementHandle(), whole * share]);
  }

  /** What the timeline says of a point, given as a fraction of its width and in pixels from its top. */
  async function pointAt(fraction, y) {
    const { width } = await page.locator('canvas').boundingBox();
    await page.hover('canvas', { position: { x: width * fraction, y } });
    return page.textContent('#timeline .details');
  }

  it("zooms and searches in the flame graph of a real program's stacks", async () => {
    sandbox.copy(cacheProgram());
    const { status, stderr } = user.dprobes(['count', 'hash', '--by', 'stack', '-o', 'answer.html', '--', './cache']);
    expect(status, stderr).to.equal(0);
    await open();
    expect(await texts('#summary, #losses li')).to.eql([
      '1000 hits',
      'missed 0',
      'dropped 0',
      'faults 0',
      'overruns 0',
    ]);
    await reachesShare('set', 0.2);

    await frame('set').click();
    await reachesShare('set', 1);
    expect(await frame('get').count()).to.equal(0);
    await page.click('#flame button');
    await reachesShare('get', 0.7);

    const colours = () => Promise.all(['get', 'set', 'delete'].map((name) => frame(name).getAttribute('fill')));
    const plain = await colours();
    await page.fill('#flame input', '^(set|delete)');
    expect(await texts('#matches')).to.eql(['Matched 300 hits, 30.0%']);
    expect((await colours()).map((colour, nth) => colour !== plain[nth])).to.eql([false, true, true]);
    await page.fill('#flame input', '(');
    expect(await texts('#matches')).to.eql(['No match']);
    await page.fill('#flame input', '');
    expect(await colours()).to.eql(plain);

    expect(await page.textContent('footer pre')).to.match(/Copyright .* Mike Bostock[^]*Apache License/);
    expect(troubles).to.eql([]);
  });

  it('shows histograms, losses and caveats', async () => {
    await show({ ...LATENCY, losses: { ...NO_LOSSES, dropped: 4 }, caveats: ['2 calls are left out'] });
    expect(await texts('.lost, #caveats li')).to.eql(['dropped 4', '2 calls are left out']);
    expect(await texts('figure p')).to.eql(['100 calls · p50 1.06 µs · p99 2.11 µs · max 20 ms']);
    expect(await texts('figure rect title')).to.eql([
      '1.02 µs to 2.05 µs: 80 calls',
      '2.05 µs to 4.1 µs: 19 calls',
      '16.8 ms to 33.6 ms: 1 call',
    ]);
    expect(troubles).to.eql([]);
  });

  it("shows a report's statistics", async () => {
    const buckets = [
      { label: '<0', count: 1 },
      { label: '16', count: 7 },
    ];
    await show(answer('count', { statistics: [{ name: HOSTILE_NAMES[0], count: 8, max: '20', buckets }] }));
    expect(await texts('figure h3, figure p, figure rect title')).to.eql([
      HOSTILE_NAMES[0],
      '8 values · max 20',
      '<0: 1 value',
      '16: 7 values',
    ]);
    expect(troubles).to.eql([]);
  });

  it('has a timeline that zooms', async () => {
    await show(CALLS);
    expect(await pointAt(0.2, 92)).to.equal('throws: at 1 µs, its return was not seen');
    expect(await pointAt(0.47, 92)).to.equal('hash: at 4 µs, took 500 ns');
    expect(await pointAt(0.9, 92)).to.equal('');
    await pointAt(0.47, 92);
    await page.mouse.wheel(0, -3000);
    await page.locator('#timeline .tick', { hasText: '4.2 µs' }).waitFor();
    expect(await pointAt(0.9, 92)).to.equal('hash: at 4 µs, took 500 ns');
    expect(troubles).to.eql([]);
  });

  it('shows hostile names as text', async () => {
    await show(HOSTILE);
    const names = [...HOSTILE_NAMES.slice(0, -1), 'line\\x0abreak\\x1b[2J\\x9b\u2028'];
    await page.locator('.d3-flame-graph-label', { hasText: '__proto__' }).first().waitFor();
    expect(await texts('.d3-flame-graph-label')).to.include.members(names);
    expect(await texts('td summary')).to.eql(names);
    expect(await texts('#title, #caveats li')).to.eql(names.slice(0, 2));
    expect(await pointAt(0.2, 72)).to.include(`${names[1]} ${names[1]}:`);
    expect(await page.locator('img, script').count()).to.equal(2);
    expect(await page.evaluate('window.ran')).to.equal(undefined);
    expect(troubles).to.eql([]);
  });

  it('keeps the timeline of very many threads low enough for a canvas', async () => {
    await show(answer('calls', { events: manyEvents(5000, (nth) => call(nth, 0, 'work', 0, 1000 + nth)) }));
    expect(await page.textContent('#timeline .note')).to.match(/^200 of 5000 events/);
    const opacity = (canvas) => canvas.getContext('2d').getImageData(100, canvas.height - 9, 1, 1).data[3];
    expect(await page.$eval('canvas', opacity)).to.equal(255);
  });

  it('draws the longest of very many calls, and sums them all', async () => {
    const events = manyEvents(200_000, (nth) =>
      call(7, 0, nth === 100_000 ? 'slow' : 'quick', nth * 1000, nth === 100_000 ? 900 : 100),
    );
    await show(answer('calls', { events, losses: undefined }));
    expect(sandbox.read('answer.html')).to.include('[100000000,900,0,"call","slow"]').and.have.length.below(2e6);
    expect(await page.textContent('#timeline .note')).to.match(/^30000 of 200000 events are drawn: the longest/);
    expect(await texts('#flame g[name=quick] title, #losses li')).to.eql(['losses not known', 'quick: 20 ms, 100.0%']);
    expect(troubles).to.eql([]);
  });
});
