// Boots the real systemd in the guest, as the first process of namespaces of its own, with only the units given.
const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { until } = require('./probing');

const CGROUP = '/sys/fs/cgroup/booted';
const EARLY = '[Unit]\nDefaultDependencies=no\n';

const START = `echo $$ >${CGROUP}/cgroup.procs
  exec unshare --cgroup --mount --pid --fork --kill-child --mount-proc sh -c '
    umount /sys/fs/cgroup && mount -t cgroup2 cgroup /sys/fs/cgroup
    mkdir -p /run/systemd && mount -t tmpfs systemd /run/systemd
    exec /lib/systemd/systemd --unit=multi-user.target --log-target=console --log-level=warning'`;

function removeGroup(group) {
  for (const entry of fs.readdirSync(group, { withFileTypes: true })) {
    if (entry.isDirectory()) removeGroup(path.join(group, entry.name));
  }
  fs.rmdirSync(group);
}

/** `units` has each unit's text; multi-user.target wants them all. Gives `run`, for a shell command there, and `halt`. */
async function bootSystemd(sandbox, units) {
  const target = `${EARLY}Wants=basic.target ${Object.keys(units).join(' ')}\n`;
  for (const [name, text] of Object.entries({ ...units, 'basic.target': EARLY, 'multi-user.target': target })) {
    sandbox.write(`units/${name}`, text);
  }
  fs.mkdirSync(CGROUP);
  const env = { container: 'test', SYSTEMD_UNIT_PATH: sandbox.path('units'), SYSTEMD_GENERATOR_PATH: '/nonexistent' };
  const parent = spawn('sh', ['-c', START], { env: { PATH: process.env.PATH, ...env }, stdio: 'inherit' });
  const ended = once(parent, 'exit');
  const init = () => fs.readFileSync(`/proc/${parent.pid}/task/${parent.pid}/children`, 'utf8').trim();
  await until(() => init() !== '' && fs.existsSync(`/proc/${init()}/root/run/systemd/private`));

  const enter = ['--target', init(), '--cgroup', '--mount', '--pid', '--root', `--wdns=${sandbox.dir}`];
  function run(command) {
    const { status, stdout, stderr } = spawnSync('nsenter', [...enter, 'sh', '-ec', command], { encoding: 'utf8' });
    if (status !== 0) throw new Error(`"${command}" exited with ${status}:\n${stdout}${stderr}`);
    return stdout;
  }
  async function halt() {
    process.kill(Number(init()), 'SIGKILL');
    await ended;
    removeGroup(CGROUP);
  }
  return { run, halt };
}

module.exports = { bootSystemd };
