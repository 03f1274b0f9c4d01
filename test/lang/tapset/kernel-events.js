// The devices that fixtures/kernel-events.c needs, and the events that only a module or a kernel thread gives.
const { execFile, execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { promisify } = require('node:util');
const { compile } = require('../../helpers/fixtures');
const { DATA_FILE, loadModule, moduleFile } = require('./running');

const PROGRAM = compile('lang/tapset/fixtures/kernel-events.c', ['-O1', '-static']);
const DISK = 'sda';
const ARRAY = 'md9';

/** Some kernels have these built in. */
const CHECKSUMS = [
  'crypto/crct10dif_common',
  'lib/crc-t10dif',
  'lib/crc64',
  'crypto/crc64_rocksoft_generic',
  'lib/crc64-rocksoft',
  'block/t10-pi',
];

/** Loading sd_mod last waits until it has found the disk. */
const MODULES = [
  ['drivers/scsi/scsi_common'],
  ['drivers/scsi/scsi_mod', 'scan=sync'],
  ['drivers/scsi/scsi_debug', 'delay=-1'],
  ['drivers/scsi/sd_mod'],
  ['drivers/md/md-mod'],
  ['drivers/md/raid1'],
];

const unload = (names) =>
  execFileSync('busybox', ['rmmod', ...names.map((name) => path.basename(name).replaceAll('-', '_'))]);

function set(device, settings) {
  for (const [name, value] of Object.entries(settings)) fs.writeFileSync(`/sys/block/${device}/${name}`, `${value}`);
}

/** A SCSI disk with a short queue, and a mirror on that disk, whose thread flushes the signals that it gets. */
function useKernelDevices() {
  const modules = () => [...CHECKSUMS.filter(moduleFile).map((name) => [name]), ...MODULES];
  before(() => {
    for (const module of modules()) loadModule(...module);
    set(DISK, { 'queue/scheduler': 'mq-deadline', 'queue/nr_requests': 4, 'queue/max_sectors_kb': 8 });
    fs.writeFileSync('/sys/module/md_mod/parameters/new_array', ARRAY);
    set(ARRAY, {
      'md/level': 'raid1',
      'md/raid_disks': 1,
      'md/metadata_version': 'none',
      'md/new_dev': '8:0',
      'md/dev-sda/slot': 0,
      'md/dev-sda/size': 1024,
      'md/array_state': 'active',
    });
  });
  after(() => {
    set(ARRAY, { 'md/array_state': 'clear' });
    unload(
      modules()
        .map(([name]) => name)
        .reverse(),
    );
  });
}

async function causeKernelEvents() {
  process.kill(Number(execFileSync('busybox', ['pidof', `${ARRAY}_raid1`])), 'SIGKILL');
  loadModule('drivers/char/ttyprintk');
  unload(['ttyprintk']);
  // This is the second 9p device's folder, which is the guest's alone.
  const remote = path.join(path.dirname(process.env.DPROBES_GUEST_COM2), 'created');
  await promisify(execFile)(PROGRAM, [DATA_FILE, `/dev/${DISK}`, remote]);
}

module.exports = { useKernelDevices, causeKernelEvents };
