// Runs a sample script on a real server, as an ordinary user, and reads what it reports.
const { expect } = require('chai');
const { once } = require('node:events');
const { sample } = require('../samples/support');

/** A script that is running, on a server that it started or on one that it has attached to. */
class Timing {
  said = '';

  /** `target` is `['-c', COMMAND]` or `['-x', PID]`. */
  constructor(user, target, script, args = []) {
    this.sandbox = user.sandbox;
    this.stap = user.startStap(['-v', '-o', 'report', ...target, user.sandbox.copy(sample(script)), ...args]);
    this.stap.child.stderr.on('data', (data) => (this.said += data));
    this.closed = once(this.stap.child, 'close');
  }

  untilLive() {
    return this.stap.line(/^Pass 5: starting run/, 'stderr');
  }

  interrupt() {
    this.stap.child.kill('SIGINT');
  }

  /** Waits for its end, and checks that it lost nothing and took only jumps. Gives the calls of each command. */
  async countsThroughJumps() {
    await this.closed;
    expect(await this.stap.ended, this.said).to.equal(0);
    expect(this.said).to.match(/^Pass 5: process engine; \d+ probe\(s\) by jump\.$/m);
    expect(this.said).not.to.match(/^(WARNING|ERROR)|slow path/m);
    const rows = [...this.sandbox.read('report').matchAll(/^(.+): (\d+) calls, (-?\d+) .s on average$/gm)];
    for (const [row, , , average] of rows) expect(Number(average), row).to.be.within(1, 60e9);
    return Object.fromEntries(rows.map(([, name, calls]) => [name, Number(calls)]));
  }
}

module.exports = { Timing };
