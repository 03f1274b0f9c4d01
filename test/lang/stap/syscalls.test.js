const fs = require('node:fs');
const zlib = require('node:zlib');
const { expect } = require('chai');
const { bindScript, withProviders } = require('../../../dist/lang/stap/build');
const { compileScript, listPoints } = require('../../../dist/lang/stap/compile');
const { AT_ENTRY, AT_RETURN, FORMATS } = require('../../../dist/lang/stap/points/syscall-aliases/particulars');
const { assignmentsOf } = require('../../../dist/lang/stap/points/syscall-aliases/variables');
const { compatNumbersOf, compatSyscalls } = require('../../../dist/arch/x86/compat-syscalls');
const { syscalls } = require('../../../dist/arch/x86/syscall-table');
const { parsePpdf } = require('../../../dist/model/ppdf/read');
const { writePpdf } = require('../../../dist/model/ppdf/write');
const { link } = require('../../../dist/link/resolve/link');
const { needing, file } = require('../../helpers/needs');

const HEADER = '/usr/include/x86_64-linux-gnu/asm/unistd_64.h';
const COMPAT_HEADER = HEADER.replace('64.h', '32.h');
const MANUAL = '/usr/share/man/man3/tapset::syscalls.3stap.gz';

const request = (text) =>
  withProviders({
    text,
    file: 'test.stp',
    arguments: [],
    libraryFolders: [],
    guruMode: false,
    defines: new Map(),
    globals: new Map(),
  });

describe('system calls in scripts', () => {
  needing(file(HEADER, 'linux-libc-dev')).it("have the numbers of the kernel's header", () => {
    const defined = [...fs.readFileSync(HEADER, 'utf8').matchAll(/__NR_(\w+) (\d+)/g)];
    expect(defined.length).to.be.above(300);
    for (const [, name, number] of defined) expect(syscalls().get(name)?.number, name).to.equal(Number(number));
  });

  needing(file(COMPAT_HEADER, 'linux-libc-dev')).it('have the numbers of that for 32-bit programs too', () => {
    const defined = [...fs.readFileSync(COMPAT_HEADER, 'utf8').matchAll(/__NR_(\w+) (\d+)/g)];
    const calls = new Map(compatSyscalls().map((call) => [call.number, call]));
    expect(defined.length).to.be.above(400);
    for (const [, name, number] of defined) expect(calls.get(Number(number))?.name).to.equal(name);
    const stem = (name) => name.replace(/^(_?new|_|old_|u(?=getrlimit))|(_time64|64|32|(?<=mmap)2)$/g, '');
    for (const { name, standsFor } of calls.values()) expect(stem(standsFor)).to.equal(stem(name));
    for (const call of syscalls().values()) {
      if (call.number === undefined) expect(compatNumbersOf(call), call.name).to.have.length(1);
    }
  });

  it('are each found once by a wildcard', () => {
    const names = [...syscalls().keys()].sort();
    expect(listPoints('syscall.*', request(''), false)).to.eql(names.map((name) => `syscall.${name}`));
    expect(listPoints('nd_syscall.*.return', request(''), false)).to.have.length(names.length);
  });

  it('run a handler once for a call that several of its aliases stand for', () => {
    const callsOf = (points) =>
      compileScript(request(`probe ${points} { println(name) }`)).places.map(({ func }) => func);
    expect(callsOf('syscall.pipe')).to.eql(['pipe', 'pipe2']);
    expect(callsOf('syscall.pipe2.return, nd_syscall.pipe.return')).to.eql(['pipe2', 'pipe']);
    expect(callsOf('syscall.pwrite32, syscall.pwrite')).to.eql(['pwrite64']);
    expect(callsOf('syscall.getdents*')).to.eql(['getdents', 'getdents64']);
    expect(callsOf('syscall.getdents if (pid()), syscall.getdents6*')).to.have.length(3);
  });

  it("keep the kernel's meaning in a script that writes the kernel's name", () => {
    const compiled = (...points) =>
      compileScript(request(points.map((each) => `probe ${each} { print(name) }`).join(' ')));
    const callsOf = (...points) => compiled(...points).places.map(({ func }) => func);
    expect(callsOf('syscall.getdents', 'syscall.getdents64')).to.eql(['getdents', 'getdents64']);
    expect(compiled('syscall.pread64').units[0].data.texts).to.include('pread64').and.not.include('pread');
    expect(compiled('syscall.pread').units[0].data.texts).to.include('pread').and.not.include('pread64');
  });

  it('leave to a handler the variables that it sets first, and the use of a path as a string or an address', () => {
    const script = `probe syscall.mount { if (pid()) { data = $data; printf("%p", data) } }
      probe syscall.renameat { oldname = user_string($oldname); printf("%s", oldname) }
      probe syscall.unlink, syscall.unlinkat { printf("%s", pathname) }
      probe syscall.unlinkat { printf("%s %p", user_string(pathname), pathname) }`;
    expect(compileScript(request(script)).warnings).to.eql([]);
    const stillGiven = 'probe syscall.mount { if (pid()) data = 1; print(data) }';
    expect(() => compileScript(request(stillGiven))).to.throw(/string/);
  });

  it('bring in no code for the variables that a script does not read', () => {
    const script = 'global filename = 1 probe syscall.* { argstr = ""; println(name, filename) }';
    const [{ procedures }] = compileScript(request(script)).units;
    expect(procedures.map(({ name }) => name).filter((name) => !/^(probe|report)_/.test(name))).to.eql([]);
  });

  it('share two places', () => {
    const script = 'probe syscall.* { println(name, argstr) } probe syscall.*.return { println(name, retstr) }';
    const [{ probes }] = compileScript(request(script)).units;
    expect(probes.map(({ locationText }) => locationText)).to.eql([
      'rawtracepoint:sys_enter',
      'rawtracepoint:sys_exit',
    ]);
  });
});

needing(file(MANUAL, 'systemtap-doc')).describe("the calls of SystemTap's manual", () => {
  /** These have no suffix that tells their type. */
  const STRINGS =
    /^(args|env_str|cmdstr|timestr|sig_name|uaddr_\w+|(old|new)?path|pathname|filename|source|target|filesystemtype|u_name|name_user|uargs|uname|cmdline|library|special)$/;
  const EXCEPTIONS = {
    'sysctl args': 'long',
    'mount data': 'string',
    'getrandom buf': 'string',
    'send buf': 'string',
    'sendto buf': 'string',
  };
  const typeOf = (call, name) =>
    EXCEPTIONS[`${call} ${name}`] ?? (/_(str|unquoted)$/.test(name) || STRINGS.test(name) ? 'string' : 'long');

  let documented;
  before(() => {
    const text = zlib.gunzipSync(fs.readFileSync(MANUAL)).toString();
    // The page lists the tracepoint's own `$id` and `$regs` for some calls, with their types.
    const isVariable = (word) => /^\w+$/.test(word) && word !== 'int';
    documented = [...text.matchAll(/^\.B syscall\.(\w+)\n([^.]*)/gm)].map(([, call, words]) => ({
      call,
      variables: ['name', 'argstr', ...words.split(/[\s,]+/).filter(isVariable)],
    }));
    expect(documented.length).to.be.above(350);
  });

  it('have every variable, with its type', () => {
    const probes = documented.map(({ call, variables }) => {
      const format = variables.map((name) =>
        /^(name|argstr)$/.test(name) || typeOf(call, name) === 'string' ? '%s' : '%d',
      );
      return `probe syscall.${call} { printf("${format}", ${variables}) }`;
    });
    expect(compileScript(request(probes.join('\n'))).warnings).to.eql([]);
  });

  it('have their returns, and their names without debug information', () => {
    const probes = documented.map(({ call }) => `probe nd_syscall.${call}.return { println(name, retval, retstr) }`);
    expect(compileScript(request(probes.join('\n'))).warnings).to.eql([]);
  });
});

describe('the variables of system calls', () => {
  it('all compile', () => {
    const probes = [...syscalls().values()].flatMap((call) =>
      [false, true].map((isReturn) => {
        const own = assignmentsOf(call, isReturn, () => true).map((text) => text.split(' ')[0]);
        const kernel = call.arguments.map(({ kernelName }) => `$${kernelName}`);
        return `probe _call.named("${call.name}")${isReturn ? '.return' : ''} { println(${[...own, ...kernel]}) }`;
      }),
    );
    expect(compileScript(request(probes.join('\n'))).warnings).to.eql([]);
  });

  it('are not passed on to the call, which guru mode warns of', () => {
    const script = 'global count probe syscall.read { fd = -1; count++; other = 1; println(fd, count, other) }';
    const warningsIn = (guruMode) =>
      compileScript({ ...request(script), guruMode }).warnings.map(({ message }) => message);
    expect(warningsIn(false)).to.eql([]);
    expect(warningsIn(true)).to.eql([
      `this changes only the script's "fd", and not the system call's argument as in SystemTap`,
    ]);
  });

  it('are given only to calls that exist', () => {
    const named = [...AT_ENTRY, ...AT_RETURN, ...FORMATS].flatMap(([calls]) => calls.split(' '));
    expect(named.filter((name) => !syscalls().has(name))).to.eql([]);
  });
});

needing(file('/sys/kernel/btf/vmlinux', 'linux-image-amd64')).describe("the kernel's offsets in scripts", () => {
  const unitOf = (body) => compileScript(request(`probe syscall.read { println(${body}) }`)).units[0];

  it('are not used where names will do', () => expect(unitOf('fd, argstr').data.pins).to.eql([]));

  it('are not used by any argstr', () =>
    expect(compileScript(request('probe syscall.* { println(argstr) }')).units[0].data.pins).to.eql([]));

  it('are refused on another build', async () => {
    const compiled = compileScript(request('probe timer.profile { println(@cast(0, "task_struct")->pid) }'));
    const { script } = await bindScript('test', compiled);
    const [{ program }] = parsePpdf(writePpdf(script), 'test.ppdf').units;
    expect(program.data.pins.map(({ module }) => module)).to.eql(['kernel']);
    const other = { ...program, data: { ...program.data, pins: [{ module: 'kernel', buildId: '00' }] } };
    expect(() => link({ program: other }, {})).to.throw(/types of another build of the kernel/);
  });
});
