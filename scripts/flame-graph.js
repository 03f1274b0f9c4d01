// Makes the README's picture: profiles a private redis under load, and photographs the page's flame graph.
// It needs a build, and Debian's redis-tools and chromium.
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { chromium } = require('playwright-core');
const redis = require('../test/product/servers/redis');
const { ROOT } = require('./set-up');

const PICTURE = path.join(ROOT, 'docs/flame-graph.png');
const LOAD = ['-t', 'set,get,lpush,zadd', '-r', '100000', '-n', '200000', '-P', '64', '-q'];

/** Starts a program, and waits until it prints that it is ready. */
function start([program, ...args], ready, options) {
  const child = spawn(program, args, options);
  return new Promise((resolve, reject) => {
    let output = '';
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (text) => (output += text).split('\n').some((line) => ready.test(line)) && resolve(child));
    child.on('error', reject).on('close', () => reject(new Error(`${program} ended early:\n${output}`)));
  });
}

async function stop(child, signal) {
  if (child.kill(signal)) await once(child, 'close');
}

async function profile(folder, page) {
  const options = { cwd: folder, env: { ...process.env, DPROBES_STATE_DIR: path.join(folder, 'state') } };
  fs.copyFileSync(redis.INSTALLED, path.join(folder, redis.NAME));
  const server = await start([...redis.COMMAND, '--save', ''], redis.READY, options);
  try {
    const args = ['profile', '--frequency', '999', '-o', page, '--pid', String(server.pid)];
    const tool = await start([path.join(ROOT, 'bin/dprobes'), ...args], /press Ctrl-C/, options);
    execFileSync('redis-benchmark', ['-s', redis.SOCKET, ...LOAD], options);
    await stop(tool, 'SIGINT');
  } finally {
    await stop(server, 'SIGTERM');
  }
}

async function photograph(file) {
  const executablePath = execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim();
  const browser = await chromium.launch({ executablePath, args: ['--disable-gpu'] });
  try {
    const page = await browser.newPage({ offline: true, viewport: { width: 960, height: 800 } });
    await page.goto(pathToFileURL(file).href);
    await page.locator('#flame svg').screenshot({ path: PICTURE });
  } finally {
    await browser.close();
  }
}

async function main() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'dprobes-flame-'));
  try {
    const page = path.join(folder, 'cpu.html');
    await profile(folder, page);
    await photograph(page);
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

main();
