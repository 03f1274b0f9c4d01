// The route of docs/fleet.md: two installations, each with a real node exporter, and one real Prometheus.
const { expect } = require('chai');
const fs = require('node:fs');
const { setTimeout: pause } = require('node:timers/promises');
const { exampleNamed } = require('../../helpers/markdown');
const { needing, program, root } = require('../../helpers/needs');
const { LAUNCHERS, useSandbox } = require('../../helpers/sandbox');
const { cacheProgram } = require('./support');

const ANY_PORT = '--web.listen-address=127.0.0.1:0';

/** Gives its address. */
async function serve(sandbox, command, ...options) {
  const server = sandbox.start(command, [ANY_PORT, ...options]);
  return /address=(\S+)/.exec(await server.line(/msg="Listening on"/, 'stderr'))[1];
}

/** Runs the page's commands on a copy of the program that serves so many requests, and gives its exporter's address. */
async function install(sandbox, built, requests) {
  sandbox.copy(built);
  for (const folder of ['bin', 'textfiles']) fs.mkdirSync(sandbox.path(folder));
  fs.symlinkSync(LAUNCHERS.dprobes, sandbox.path('bin/dprobes'));
  const commands = [
    exampleNamed('docs/fleet.md', 'insert'),
    `./cache ${requests}`,
    exampleNamed('docs/fleet.md', 'export'),
    'dprobes --set serve --bundle bundle',
  ]
    .join('\n')
    .replaceAll('/usr/bin/cache', './cache')
    .replaceAll('/var/log/', './')
    .replaceAll('/var/lib/prometheus/node-exporter', 'textfiles');
  const { status, stderr } = sandbox.run('sh', ['-ec', commands], {
    env: { ...sandbox.env, PATH: `${sandbox.path('bin')}:${process.env.PATH}` },
  });
  expect(status, stderr).to.equal(0);
  const collector = [
    '--collector.disable-defaults',
    '--collector.textfile',
    '--collector.textfile.directory=textfiles',
  ];
  return serve(sandbox, 'prometheus-node-exporter', ...collector);
}

needing(root, program('prometheus'), program('prometheus-node-exporter')).describe('a live fleet', () => {
  const [first, second] = [useSandbox(), useSandbox()];
  const cache = cacheProgram();

  it('has the quantiles in Prometheus that a report finds in its bundles', async () => {
    // Only the second gets as far as the call that sleeps for 20 ms.
    const targets = [await install(first, cache, 100), await install(second, cache, 1000)];
    const config = exampleNamed('docs/fleet.md', 'scrape')
      .replace(/\[.*\]/, JSON.stringify(targets))
      .replace('15s', '200ms');
    const address = await serve(
      first,
      'prometheus',
      `--config.file=${first.write('prometheus.yml', config)}`,
      '--storage.tsdb.path=tsdb',
    );
    async function valuesOf(query) {
      const response = await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`);
      if (response.status === 503) return [];
      return (await response.json()).data.result.map(({ value }) => Number(value[1]));
    }
    while ((await valuesOf('up == 1')).length < targets.length) await pause(200);
    expect(await valuesOf('node_textfile_scrape_error')).to.eql([0, 0]);
    expect(await valuesOf('sum(dprobes_statistic_count{name="times"})')).to.eql([1100]);
    expect(await valuesOf(exampleNamed('docs/fleet.md', 'losses'))).to.eql([0]);

    const [row] = JSON.parse(first.ok('report', 'bundle', second.path('bundle'), '--format', 'json')).rows;
    expect(row.count).to.equal(1100);
    expect(row.max).to.be.above(20e6);
    for (const [fraction, time] of [
      [0.5, row.p50],
      [0.99, row.p99],
      [0.9999, row.max],
    ]) {
      const low = 2 ** Math.floor(Math.log2(time));
      const [seconds] = await valuesOf(exampleNamed('docs/fleet.md', 'quantile').replace('0.99', fraction));
      expect(seconds * 1e9, `the quantile ${fraction}`).to.be.within(low - 1.5, 2 * low);
    }
  });
});
