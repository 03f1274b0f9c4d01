// What the tests of programs that are inserted on the process engine share.
const fs = require('node:fs');
const { compile } = require('../../helpers/fixtures');
const { probesOf, rpn, until } = require('../../helpers/probing');

const JUMP = 'e9';
const COUNT = ['inc lv, 0', 'abort'];

const forking = () => compile('fixtures/forking.c', ['-O1', '-g', '-pthread', '-fcf-protection=none']);

function statusNumber(pid, name) {
  try {
    return Number(new RegExp(`^${name}:\\s*(\\d+)`, 'm').exec(fs.readFileSync(`/proc/${pid}/status`, 'utf8'))[1]);
  } catch {
    return 0;
  }
}

const tracerOf = (pid) => statusNumber(pid, 'TracerPid');
const parentOf = (pid) => statusNumber(pid, 'PPid');

/** A line of forking.c. */
function reportIn(line) {
  const [, pid, first, failed] = /pid=(\d+) first=(\w+) failed=(\d+)/.exec(line);
  return { pid: Number(pid), first, failed: Number(failed) };
}

/** The helpers for one sandbox. */
function tracing(sandbox) {
  const insertFile = (file, ...options) =>
    sandbox.dprobes('--insert', file, '--engine', 'process', '--log-to', 'log', ...options);
  return {
    insertFile,
    insert: (header, probes, ...options) =>
      insertFile(sandbox.write('a.rpn', rpn(header, ...probes)), '--json', ...options),
    /** Runs forking.c to its end, and gives what each process printed. */
    runForking(app, ...args) {
      const { status, stdout, stderr } = sandbox.run(app, args.map(String), { input: '' });
      if (status !== 0) throw new Error(`${app} exited with ${status}: ${stderr}`);
      return stdout.trim().split('\n').map(reportIn);
    },
    /** Starts workers.c, with two threads that make 50 calls each in a round. */
    async startWorkers(app) {
      const running = sandbox.start(app, ['2', '50', 'wait']);
      await running.line(/ready/);
      const round = async () => {
        running.send();
        await running.line(/^done 5$/);
      };
      return Object.assign(running, { round });
    },
    /** What a script has printed, if its log is JSON. */
    printed: () =>
      sandbox
        .records('log')
        .map(({ text }) => text)
        .join('\n'),
    counts: (...options) => probesOf(sandbox, ...options).map(({ hits, missed }) => ({ hits, missed })),
    locals: (...options) => sandbox.json('--getvars', ...options).modules[0].local.map(Number),
    untilFree: (pid) => until(() => tracerOf(pid) === 0),
  };
}

module.exports = { COUNT, JUMP, forking, parentOf, reportIn, tracerOf, tracing };
