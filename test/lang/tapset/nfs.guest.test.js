// The families of NFS and of its RPC, under fixtures/nfs.c.
const { expect } = require('chai');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { compile } = require('../../helpers/fixtures');
const {
  GATHERING,
  NFS_ALIASES,
  NFS_MODULES,
  TAKES_EVERY_ALIAS,
  aliasesLike,
  rowsToRun,
  duringWorkload,
  hasAll,
  itGives,
  probeOf,
  useModules,
} = require('./network');
const { linesOf, start } = require('./running');

const WORKLOAD = compile('lang/tapset/fixtures/nfs.c', ['-O1', '-static']);

/** A page that the network still refers to stays in the cache, and is not read again, so the workload may be repeated. */
const MOST_ROUNDS = 4;
/** The workload's last event. Version 4 may have delays of its own before it. */
const WAIT_TO_RECONNECT = 'sunrpc.sched.delay 2 3';

const SERVER = 'name, server_ip, prot';
const CLIENT = 'name, substr(client_ip, 0, 10), proto, uid, gid';
const ROOT_HANDLE = '8: 00010001 00000000 00000000 00000000 00000000 00000000';

const inVersions = (family, versions, start) => (operation, rest) =>
  versions.map((version) => `${family}${version}.${operation} ${start} ${rest}`);
const client = inVersions('nfs.proc', [2, 3, 4], '127.0.0.1 6');
const laterClient = inVersions('nfs.proc', [3, 4], '127.0.0.1 6');
const server = inVersions('nfsd.proc', [3, 4], '127.0.0.1: 6 7 8');
const each = (names, rest) => names.split(' ').map((name) => `${name} ${rest}`);
const prefixed = (prefix, names) => names.replace(/\S+/g, `${prefix}$&`);

const ROWS = [
  ['nfs.fop.llseek', 'name, offset, whence_str', 'nfs.fop.llseek 100 SEEK_SET'],
  [
    'nfs.fop.{read,aio_read}',
    'name, file_name, pos, count, buf > 0, attrtimeo / HZ()',
    ...each('nfs.fop.read nfs.fop.aio_read', 'data 100 5000 1 60'),
  ],
  [
    'nfs.fop.{write,aio_write}',
    'name, parent_name, pos, count',
    ...each('nfs.fop.write nfs.fop.aio_write', '/ 4100 10'),
  ],
  ['nfs.fop.{read_iter,write_iter}', 'name, argstr', 'nfs.fop.read_iter 5000, 100', 'nfs.fop.write_iter 10, 4100'],
  ['nfs.fop.sendfile', 'name, ppos, count', 'nfs.fop.sendfile 200 300'],
  ['nfs.fop.mmap', 'name, vm_start, vm_end - vm_start, vm_flag & 3', `nfs.fop.mmap ${0x50000000} 4096 1`],
  ['nfs.fop.open', 'name, file_name, flag & 3, i_size, ino', 'nfs.fop.open data 0 12288 2'],
  ['nfs.fop.{flush,release}', 'name, mode & 3, ndirty', ...each('nfs.fop.flush nfs.fop.release', '3 0')],
  ['nfs.fop.fsync', 'name, ndirty', 'nfs.fop.fsync 3'],
  ['nfs.fop.lock', 'name, cmd, fl_type, fl_flag, fl_start, fl_end, i_mode', `nfs.fop.lock 6 1 1 10 29 ${0o100640}`],
  ['nfs.fop.check_flags', 'name, flag & 3', 'nfs.fop.check_flags 2'],
  ['nfs.aop.readpage', 'name, page_index, size, rsize, i_size', 'nfs.aop.readpage 1 1 4096 12288'],
  ['nfs.aop.readpages', 'name, nr_pages, rpages', 'nfs.aop.readpages 1 1'],
  ['nfs.aop.writepage', 'name, page_index, size, wsize, for_reclaim', 'nfs.aop.writepage 1 1 4096 0'],
  ['nfs.aop.writepages', 'name, wpages, for_kupdate', 'nfs.aop.writepages 1 0'],
  [
    'nfs.aop.{write_begin,write_end}',
    'name, offset, to, size, page_index',
    ...each('nfs.aop.write_begin nfs.aop.write_end', '4100 4110 10 1'),
  ],
  ['nfs.aop.release_page', 'name, page_index', 'nfs.aop.release_page 0'],
  ['nfs.aop.set_page_dirty', 'name, page_flag & 1', 'nfs.aop.set_page_dirty 1'],

  ['nfs.proc.lookup', `${SERVER}, filename, name_len`, ...client('lookup', 'none 4')],
  ['nfs.proc.create', `${SERVER}, filename, mode & 0777`, ...client('create', `data ${0o640}`)],
  ['nfs.proc.remove', `${SERVER}, filename, filelen`, ...client('remove', 'kept 4')],
  [
    'nfs.{proc2,proc3,proc4}.rename',
    `${SERVER}, old_name, new_name, old_fh == new_fh`,
    ...client('rename', 'data kept 1'),
  ],
  ['nfs.proc.rename_setup', `${SERVER}, fh != 0`, ...client('rename_setup', 1)],
  ['nfs.proc.rename_done', `${SERVER}, status`, ...client('rename_done', 0)],
  [
    'nfs.proc.{read_setup,write_setup}, nfs.{proc2,proc3,proc4}.{read,write}',
    `${SERVER}, offset, count`,
    ...['read_setup', 'write_setup', 'read', 'write'].flatMap((name) => client(name, '4096 4096')),
  ],
  [
    'nfs.proc.{read_done,write_done}',
    `${SERVER}, count`,
    ...client('write_done', 4096),
    ...laterClient('read_done', 4096),
    'nfs.proc2.read_done 127.0.0.1 6 1024',
  ],
  [
    'nfs.proc.{commit_setup,commit_done}, nfs.{proc3,proc4}.commit',
    `${SERVER}, count`,
    ...['commit_setup', 'commit_done', 'commit'].flatMap((name) => laterClient(name, 0)),
  ],
  [
    'nfs.proc.{open,release}',
    'name, version, filename, flag & 3',
    ...[2, 3, 4].flatMap((version) => each('nfs.proc.open nfs.proc.release', `${version} data 2`)),
  ],
  ['nfs.proc.handle_exception', 'name, errorcode', 'nfs.proc4.handle_exception -39'],

  ['nfsd.dispatch', 'name, prog, version, proc, proto', 'nfsd.dispatch 100003 3 14 6', 'nfsd.dispatch 100003 4 1 6'],
  ['nfsd.proc.{lookup,remove}', `${CLIENT}, filename`, ...server('lookup', 'none'), ...server('remove', 'kept')],
  [
    'nfsd.proc.create',
    'name, argstr',
    'nfsd.proc3.create data (mode=UNCHECKED)',
    'nfsd.proc4.create outer (type=NF4DIR)',
  ],
  [
    'nfsd.proc.{read,write}',
    `${CLIENT}, offset, size`,
    ...server('read', '4096 4096'),
    ...server('write', '8192 4096'),
  ],
  ['nfsd.proc.commit', `${CLIENT}, offset`, ...server('commit', 0)],
  ['nfsd.proc.rename', `${CLIENT}, filename, flen, tname, tlen`, ...server('rename', 'data 4 kept 4')],
  ['nfsd.open', 'name, ftype(type), access & 4', 'nfsd.open 0100000 (ISREG) 4', 'nfsd.open 040000 (ISDIR) 4'],
  ['nfsd.close', 'name, filename', 'nfsd.close kept'],
  ['nfsd.{read,write}', 'name, offset, count, file != 0', ...each('nfsd.read nfsd.write', '4096 4096 1')],
  ['nfsd.commit', 'name, flag', 'nfsd.commit 1'],
  ['nfsd.{lookup,unlink}', 'name, fh, filename', `nfsd.lookup ${ROOT_HANDLE} none`, `nfsd.unlink ${ROOT_HANDLE} kept`],
  ['nfsd.create', 'name, filename, type, iap_mode & 0777', `nfsd.create outer ${0o40000} ${0o750}`],
  [
    'nfsd.createv3',
    'name, filename, createmode, iap_mode & 0777, truncp != 0',
    ...[0, 1].map((isVersion4) => `nfsd.createv3 data 0 ${0o640} ${isVersion4}`),
  ],
  [
    'nfsd.unlink.return, nfsd.proc3.lookup.return',
    'name, retstr',
    'nfsd.unlink.return nfsderr 66(NFSERR_NOTEMPTY)',
    'nfsd.proc3.lookup.return nfsderr 2(NFSERR_NOENT)',
  ],
  ['nfsd.rename', 'name, fh == tfh, argstr', 'nfsd.rename 1 data to kept'],

  [
    'sunrpc.clnt.{create_client,clone_client}',
    'name, servername, progname, prog, vers, prot, port, authflavor',
    ...each('sunrpc.clnt.create_client sunrpc.clnt.clone_client', 'server nfs 100003 2 6 20490 1'),
  ],
  [
    'sunrpc.clnt.bind_new_program',
    'name, old_progname, old_vers, progname, prog',
    'sunrpc.clnt.bind_new_program nfs 3 nfsacl 100227',
  ],
  [
    'sunrpc.clnt.shutdown_client',
    'name, vers, port, tasks, om_ops > 10, om_bytes_sent > 12288, om_execute >= om_rtt',
    'sunrpc.clnt.shutdown_client 3 2049 0 1 1 1',
  ],
  ['sunrpc.clnt.call_sync', 'name, vers, proc, procname, dead', 'sunrpc.clnt.call_sync 3 12 REMOVE 0'],
  ['sunrpc.clnt.call_async', 'name, progname, procname', 'sunrpc.clnt.call_async nfs RELEASE_LOCKOWNER'],
  ['sunrpc.clnt.restart_call', 'name, servername, prog, tk_flags & 1', 'sunrpc.clnt.restart_call server 100003 1'],
  [
    'sunrpc.sched.{new_task,execute,release_task}',
    'name, prog, vers, prot',
    ...each(prefixed('sunrpc.sched.', 'new_task execute release_task'), '100003 3 6'),
  ],
  ['sunrpc.sched.delay', 'name, vers, delay / HZ()', WAIT_TO_RECONNECT],
  ['sunrpc.svc.create', 'name, progname, prog, pg_nvers', 'sunrpc.svc.create nfsd 100003 5'],
  ['sunrpc.svc.register', 'name, progname, prog, prot, port > 0', 'sunrpc.svc.register lockd 100021 6 1'],
  ['sunrpc.svc.destroy', 'name, sv_progname, sv_nrthreads, rpcbadfmt, rpccnt > 0', 'sunrpc.svc.destroy nfsd 0 0 1'],
  ['sunrpc.svc.recv', 'name, sv_name, sv_prog, timeout > 0', 'sunrpc.svc.recv nfsd 100003 1'],
  [
    'sunrpc.svc.{process,authorise,send}',
    'name, sv_name, ip_ntop(peer_ip), rq_prog, rq_vers, rq_proc, rq_prot',
    ...each(prefixed('sunrpc.svc.', 'process authorise send'), 'nfsd 127.0.0.1 100003 3 14 6'),
  ],
  ['sunrpc.svc.{process,drop}', 'name, rq_xid', ...each('sunrpc.svc.process sunrpc.svc.drop', 0x1234)],

  [
    [
      'nfs.{fop,aop,proc}.return, nfsd.return, nfsd.{proc,dispatch}.return, sunrpc.return',
      'nfs.fop.{read,write,aio_read,aio_write,check_flags}.return, nfs.aop.set_page_dirty.return',
      'nfs.proc.handle_exception.return, nfs.{proc2,proc3,proc4}.{read,write}.return, nfs.{proc3,proc4}.commit.return',
    ].join(', '),
    'name, retstr',
    'nfs.fop.read_iter.return 5000',
    'nfs.fop.llseek.return 100',
    'nfs.proc2.lookup.return -2',
    'nfs.proc4.create.return 0',
    ...each('nfsd.proc4.lookup.return nfsd.lookup.return', 'nfsderr 2(NFSERR_NOENT)'),
    'nfsd.open.return nfsderr 0(NFS_OK)',
    'sunrpc.clnt.call_sync.return -2 (ENOENT)',
  ],
];

const OBSERVED = rowsToRun(
  ROWS,
  /^(nfs\.(fop\.lock|aop\.readpage|proc\.lookup)|nfsd\.(proc\.rename|open|dispatch|unlink\.return.*)|sunrpc\.\w+\.(call_sync|delay|create))$/,
);

async function observe() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'nfs'));
  const run = await start({ file: 'nfs.stp', text: OBSERVED.map(probeOf).join('\n') });
  try {
    await duringWorkload(WORKLOAD, [folder], () => run.until((output) => expect(output).to.include(WAIT_TO_RECONNECT)));
  } finally {
    await run.stop();
    fs.rmdirSync(folder);
  }
  return linesOf(run.streams.output);
}

describe('the families of NFS', function () {
  this.timeout(600_000);
  useModules(NFS_MODULES);

  let lines = [];
  before(async () => {
    for (let round = 1; round <= MOST_ROUNDS && !hasAll(OBSERVED, lines); round++)
      lines = lines.concat(await observe());
  });

  if (TAKES_EVERY_ALIAS)
    it('fires every alias', () => {
      const fired = new Set(lines.map((line) => line.split(' ')[1]));
      const names = aliasesLike(NFS_ALIASES).map(({ name }) => name);
      expect(names.filter((name) => !GATHERING.test(name) && !fired.has(name))).to.eql([]);
    });

  itGives(OBSERVED, () => lines);
});
