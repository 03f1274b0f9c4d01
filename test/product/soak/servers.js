// Private copies of redis and nginx on loopback, and one exchange with each in which every reply is checked.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const { mappingsOf, processTree } = require('../../../dist/support/system/processes');
const { ORDINARY } = require('../../engine/process/user');
const redis = require('../servers/redis');
const { stateOf, until } = require('../../helpers/probing');

const NGINX = '/usr/sbin/nginx';
const HOST = '127.0.0.1';
const PIPELINE = 16;

async function freePort() {
  const listener = net.createServer().listen(0, HOST);
  await once(listener, 'listening');
  const { port } = listener.address();
  await once(listener.close(), 'close');
  return port;
}

/** Sends the text, and gives all that comes back until the server closes the connection. */
async function converse(port, text) {
  const socket = net.connect(port, HOST).setEncoding('latin1');
  socket.write(text);
  return (await socket.toArray()).join('');
}

class Server {
  /** Requests that have been sent, and that have been answered. Each is one call of `this.func`. */
  sent = 0;
  answered = 0;

  async ask(requests, text) {
    this.sent += requests;
    const replies = await converse(this.port, text);
    this.answered += requests;
    return replies;
  }

  checkAlive() {
    assert.match(stateOf(this.process.pid) ?? 'gone', /[RSDt]/, `${this.name} has died`);
  }

  /** Whether each process has the code of the files that it maps: no jump, hook or breakpoint is left. */
  isUnpatched() {
    const matchesFile = (pid, { start, end, fileOffset, path }) => {
      const inFile = fs.readFileSync(path).subarray(Number(fileOffset), Number(fileOffset + end - start));
      const inMemory = Buffer.alloc(inFile.length);
      const memory = fs.openSync(`/proc/${pid}/mem`, 'r');
      fs.readSync(memory, inMemory, 0, inMemory.length, start);
      fs.closeSync(memory);
      return inMemory.equals(inFile);
    };
    const mayBePatched = ({ executable, path }) =>
      executable && (path === this.file || /\/(libc|ld-linux)\b/.test(path));
    return processTree(this.process.pid).every((pid) =>
      mappingsOf(pid)
        .filter(mayBePatched)
        .every((mapping) => matchesFile(pid, mapping)),
    );
  }
}

class Redis extends Server {
  name = 'redis';
  func = 'processCommand';
  #counts = new Map();

  async start(sandbox) {
    this.file = sandbox.copy(redis.INSTALLED, redis.NAME);
    this.port = await freePort();
    const options = ['--port', this.port, '--bind', HOST, '--save', '', '--io-threads', 2];
    this.process = sandbox.start(this.file, options.map(String), ORDINARY);
    await this.process.line(redis.READY);
    this.process.child.stdout.resume();
    return this;
  }

  #say(commands) {
    return this.ask(commands.length + 1, [...commands, 'quit', ''].join('\r\n'));
  }

  async exchange(client) {
    const before = this.#counts.get(client) ?? 0;
    const numbers = Array.from({ length: PIPELINE }, (_, index) => before + index + 1);
    const replies = await this.#say(numbers.flatMap(() => [`incr n${client}`, `get n${client}`]));
    const expected = numbers.map((n) => `:${n}\r\n$${String(n).length}\r\n${n}\r\n`).join('');
    assert.equal(replies, `${expected}+OK\r\n`);
    this.#counts.set(client, numbers.at(-1));
  }

  /** A background save is a child, which must end well. */
  async fork() {
    assert.match(await this.#say(['bgsave']), /^\+Background saving started/);
    let state;
    do state = await this.#say(['info persistence']);
    while (state.includes('rdb_bgsave_in_progress:1'));
    assert.match(state, /rdb_last_bgsave_status:ok/, "redis's child has died");
  }
}

const nginxConfig = (port) => `
daemon off; worker_processes 2; pid nginx.pid; error_log nginx.log notice;
events {}
http {
  access_log off;
  ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path temp;`).join(' ')}
  server { listen ${HOST}:${port}; location / { return 200 "<$arg_n>"; } }
}`;

class Nginx extends Server {
  name = 'nginx';
  func = 'ngx_http_process_request';
  #next = 0;

  async start(sandbox) {
    this.file = sandbox.copy(NGINX);
    this.port = await freePort();
    this.log = () => (fs.existsSync(sandbox.path('nginx.log')) ? sandbox.read('nginx.log') : '');
    const config = sandbox.write('nginx.conf', nginxConfig(this.port));
    this.process = sandbox.start(this.file, ['-p', sandbox.dir, '-e', 'nginx.log', '-c', config], ORDINARY);
    await until(() => this.#times(/start worker process \d/g) === 2);
    return this;
  }

  #times = (pattern) => this.log().match(pattern)?.length ?? 0;

  async exchange() {
    const numbers = Array.from({ length: PIPELINE }, () => this.#next++);
    const request = (n) =>
      `GET /?n=${n} HTTP/1.1\r\nHost: soak\r\n${n === numbers.at(-1) ? 'Connection: close\r\n' : ''}\r\n`;
    const replies = await this.ask(PIPELINE, numbers.map(request).join(''));
    const bodies = [...replies.matchAll(/HTTP\/1\.1 200 OK\r\n[^<]*\r\n\r\n<(\d+)>/g)].map(([, n]) => Number(n));
    assert.deepEqual(bodies, numbers);
  }

  /** A reload replaces both workers. It closes their connections, so the clients must be waiting. */
  async fork() {
    const exits = () => this.#times(/worker process \d+ exited/g);
    const before = exits();
    this.process.child.kill('SIGHUP');
    await until(() => exits() === before + 2);
  }

  checkAlive() {
    super.checkAlive();
    assert.doesNotMatch(this.log(), /exited on signal|exited with code [1-9]|\[(alert|crit|emerg)\]/);
  }

  /** Its workers would outlive a SIGKILL. */
  async stop() {
    const workers = processTree(this.process.pid).slice(1);
    this.process.child.kill('SIGKILL');
    await this.process.ended;
    for (const pid of workers.filter(stateOf)) process.kill(pid, 'SIGKILL');
  }
}

/** Clients that keep a server busy, and can be made to wait. A wrong reply rejects `failure`. */
class Load {
  #loops = [];
  #isWanted = false;

  constructor(server, clients) {
    Object.assign(this, { server, clients });
    this.failure = new Promise((_, reject) => (this.fail = reject));
  }

  start() {
    if (this.#isWanted) return;
    this.#isWanted = true;
    const loop = async (client) => {
      while (this.#isWanted) await this.server.exchange(client);
    };
    this.#loops = Array.from({ length: this.clients }, (_, client) => loop(client).catch(this.fail));
  }

  async pause() {
    this.#isWanted = false;
    await Promise.all(this.#loops);
  }
}

module.exports = { Redis, Nginx, Load, NGINX };
