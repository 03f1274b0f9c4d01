const fs = require('node:fs');
const { expect } = require('chai');
const { bindScript, withProviders } = require('../../../dist/lang/stap/build');
const { compileScript, listPoints } = require('../../../dist/lang/stap/compile');
const { compatNumbersOf } = require('../../../dist/arch/x86/compat-syscalls');
const { syscalls } = require('../../../dist/arch/x86/syscall-table');
const { parsePpdf } = require('../../../dist/model/ppdf/read');
const { writePpdf } = require('../../../dist/model/ppdf/write');
const { link } = require('../../../dist/link/resolve/link');
const { needing, file } = require('../../helpers/needs');

const HEADER = '/usr/include/x86_64-linux-gnu/asm/unistd_64.h';
const COMPAT_HEADER = HEADER.replace('64.h', '32.h');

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
    const names = new Map(defined.map(([, name, number]) => [Number(number), name]));
    const known = [...syscalls().values()].flatMap((call) =>
      compatNumbersOf(call).map((number) => [call.name, names.get(number)]),
    );
    const stem = (name) => name.replace(/^(_?new|u(?=getrlimit))|(_time64|64|32|(?<=mmap)2)$/g, '');
    expect(known.length).to.be.above(380);
    for (const [ours, theirs = ours] of known) expect(stem(theirs)).to.equal(stem(ours));
  });

  it('are each found once by a wildcard', () => {
    const names = [...syscalls().keys()].sort();
    expect(listPoints('syscall.*', request(''), false)).to.eql(names.map((name) => `syscall.${name}`));
    expect(listPoints('nd_syscall.*.return', request(''), false)).to.have.length(names.length);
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

needing(file('/sys/kernel/btf/vmlinux', 'linux-image-amd64')).describe("the kernel's offsets in scripts", () => {
  const unitOf = (body) => compileScript(request(`probe syscall.read { println(${body}) }`)).units[0];

  it('are not used where names will do', () => expect(unitOf('fd, argstr').data.pins).to.eql([]));

  it('are refused on another build', async () => {
    const compiled = compileScript(request('probe timer.profile { println(@cast(0, "task_struct")->pid) }'));
    const { script } = await bindScript('test', compiled);
    const [{ program }] = parsePpdf(writePpdf(script), 'test.ppdf').units;
    expect(program.data.pins.map(({ module }) => module)).to.eql(['kernel']);
    const other = { ...program, data: { ...program.data, pins: [{ module: 'kernel', buildId: '00' }] } };
    expect(() => link({ program: other }, {})).to.throw(/types of another build of the kernel/);
  });
});
