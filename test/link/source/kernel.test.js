// A vmlinux and a .ko are only files until they are applied, so small ones show how their debug information is used.
const { execFileSync } = require('node:child_process');
const { expect } = require('chai');
const { list } = require('../../../dist/cli/listings');
const { compile } = require('../../helpers/fixtures');
const { needing } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { libdw, bindText } = require('./support');

const FLAGS = ['-O2', '-mcmodel=kernel', '-fno-pic', '-nostdlib', '-fno-asynchronous-unwind-tables', '-Wl,--build-id'];
const LINKED = [
  '-static',
  '-no-pie',
  '-Wl,-Ttext=0xffffffff81000000,--defsym=_stext=0xffffffff81000000,-e,transmit',
  '-Wl,--unique=.data..percpu',
];

const spelt = (fetch) => fetch.map(({ op, operand }) => (operand === 0n ? op : `${op} ${operand}`)).join(', ');

/** The offsets in a function at which objdump shows each line that holds the text. */
function offsetsByObjdump(file, func, text) {
  const listing = execFileSync('objdump', ['--source', `--disassemble=${func}`, file], {
    encoding: 'utf8',
    stdio: 'pipe',
  });
  const start = BigInt(`0x${new RegExp(`^([\\da-f]+) <${func}>:`, 'm').exec(listing)[1]}`);
  const blocks = listing.split(text).slice(1);
  return blocks.map((block) => BigInt(`0x${/^ *([\da-f]+):\t/m.exec(block)[1]}`) - start);
}

needing(libdw).describe("the kernel's debug information", () => {
  const sandbox = useSandbox();
  const build = (name, flags) => compile('link/source/fixtures/driver.c', [...FLAGS, ...flags], { name });
  const vmlinux = build('vmlinux', ['-g', ...LINKED]);
  const driver = build('driver.ko', ['-g', '-r', '-DMODULE']);
  const kinds = {
    vmlinux: { file: vmlinux, header: 'modtype = kernel', options: { symbolFile: vmlinux } },
    '.ko': { file: driver, header: `modtype = kmod\nname = "${driver}"`, options: {} },
  };

  for (const [kind, { file, header, options }] of Object.entries(kinds)) {
    const bound = (location, ...lines) =>
      bindText(sandbox, [header, `offset = ${location}`, 'opcode = any', ...lines, ''].join('\n'), options);

    it(`turns a line into a symbol and an offset: ${kind}`, () => {
      const { places, errors } = bound('transmit:2', 'push $packet->length');
      expect(errors).to.deep.equal([]);
      const [{ symbol, sites, values }] = places;
      expect(symbol).to.equal('transmit');
      expect(sites[0].address).to.equal(offsetsByObjdump(file, 'transmit', 'send_on(packet->header);')[0]);
      expect(spelt(values[0].fetch)).to.match(/^PushR \d+, Push 8, Add, PushMem32$/);
      const [init] = bound('start_driver:2').places;
      expect(init.sites[0].address).to.equal(offsetsByObjdump(file, 'start_driver', 'send_on(ports + 1);')[0]);
    });

    it(`finds a function that is only inlined, and a global as "push symbol" does: ${kind}`, () => {
      expect(bound('account').places.map(({ symbol }) => symbol)).to.deep.equal(['transmit']);
      const { places, symbols, errors } = bound('transmit', 'push $bytes_sent', 'push bytes_sent');
      expect(errors).to.deep.equal([]);
      expect(spelt(places[0].values[0].fetch)).to.equal(`${spelt(symbols[0])}, PushMem64`);
    });

    it(`refuses a per-CPU variable: ${kind}`, () => {
      expect(bound('transmit', 'push $sent_here').errors).to.deep.equal(['$sent_here is a per-CPU variable']);
    });
  }

  it('lists variables', () => {
    for (const module of [{ '--name': 'kernel', '--sym': vmlinux }, { '--name': driver }]) {
      const line = { mode: '--vars', operand: 'transmit:2', options: { ...module, '--json': true } };
      expect(JSON.parse(list(line)).places[0].variables).to.deep.equal([
        { name: 'packet', type: 'struct packet *' },
        { name: 'port', type: 'int' },
      ]);
    }
  });

  const plain = build('vmlinux', LINKED);

  it('names the debug package when there is none', () => {
    const { errors } = bindText(sandbox, 'modtype = kernel\noffset = transmit:2\n', { symbolFile: plain });
    expect(errors[0]).to.match(/vmlinux has no debug information; .*linux-image-.*-dbg/);
  });
});
