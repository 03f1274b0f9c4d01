// What the tests of the network's families share.
const { expect } = require('chai');
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { until } = require('../../helpers/probing');
const { aliases } = require('./library');
const { loadModule } = require('./running');

const BRIDGE_MODULES = ['net/llc/llc', 'net/802/stp', 'net/bridge/bridge'];
const NFS_MODULES = [
  ...['net/sunrpc/sunrpc', 'net/sunrpc/auth_gss/auth_rpcgss', 'net/dns_resolver/dns_resolver'],
  ...['nfs_common/grace', 'nfs_common/nfs_acl', 'lockd/lockd', 'nfsd/nfsd'].map((name) => `fs/${name}`),
  ...['nfs', 'nfsv2', 'nfsv3', 'nfsv4'].map((name) => `fs/nfs/${name}`),
];

const NFS_ALIASES = /^(nfsd?|sunrpc)\./;

/** They only gather others, and so give no name of their own. */
const GATHERING =
  /\.(entry|entries)$|^(nfsd|sunrpc|\w+\.(fop|aop|proc|clnt|svc|sched))\.return$|^nfsd?\.proc\.(?!open|release)/;

const aliasesLike = (pattern) => aliases().filter(({ name }) => pattern.test(name));

/** Loads those that are not loaded yet, for the suite. */
function useModules(files) {
  const folderOf = (file) => `/sys/module/${path.basename(file)}`;
  let loaded;
  before(() => {
    loaded = files.filter((file) => !fs.existsSync(folderOf(file)));
    for (const file of loaded) loadModule(file);
  });
  after(async () => {
    for (const file of loaded.toReversed()) {
      // Namespaces and connections let go of their modules in the background.
      await until(() => Number(fs.readFileSync(`${folderOf(file)}/refcnt`, 'utf8')) === 0);
      execFileSync('busybox', ['rmmod', path.basename(file)]);
    }
  });
}

/** Runs a workload until it is done. It keeps what it has set up until `meanwhile`, which gets its process id, has ended. */
async function duringWorkload(program, args, meanwhile) {
  const child = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  const ended = once(child, 'exit');
  try {
    await Promise.race([once(child.stdout, 'data'), ended]);
    if (child.exitCode === null) await meanwhile(child.pid);
  } finally {
    child.stdin.end();
  }
  expect(await ended, `how ${program} ended`).to.eql([0, null]);
}

/** Compiling every alias takes the guest a minute or two, so the usual run takes some of each family. */
const TAKES_EVERY_ALIAS = Boolean(process.env.DPROBES_TEST_EVERY_ALIAS);

const rowsToRun = (rows, usual) => rows.filter(([point]) => TAKES_EVERY_ALIAS || usual.test(point));

/** A row is a probe point, what to print there, and the lines that must appear. */
const probeOf = ([point, values], index) => `probe ${point} { printdln(" ", ${index}, ${values}) }`;

/** Whether the script's lines have all that the rows want. */
const hasAll = (rows, lines) =>
  rows.every(([, , ...wanted], index) => wanted.every((line) => lines.includes(`${index} ${line}`)));

/** One test for each row. `printed` gives the script's lines. */
function itGives(rows, printed) {
  rows.forEach(([point, values, ...wanted], index) =>
    it(`${point} gives ${values}`, () => {
      const own = printed().filter((line) => line.startsWith(`${index} `));
      const lines = [...new Set(own.map((line) => line.slice(`${index} `.length)))];
      const missing = wanted.filter((line) => !lines.includes(line));
      expect(missing, `it printed\n${lines.slice(0, 60).join('\n')}\n`).to.eql([]);
    }),
  );
}

module.exports = {
  BRIDGE_MODULES,
  GATHERING,
  NFS_ALIASES,
  NFS_MODULES,
  TAKES_EVERY_ALIAS,
  aliasesLike,
  duringWorkload,
  hasAll,
  itGives,
  probeOf,
  rowsToRun,
  useModules,
};
