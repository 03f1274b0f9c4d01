// Runs the same probe file in the C++ interpreter, in the eBPF one and compiled to eBPF.
const { expect } = require('chai');
const { DataArea } = require('../../../dist/engine/data-area');
const { createDataMap } = require('../../../dist/engine/kernel/data-map');
const { outputOf } = require('../../../dist/output/record/items');
const { planOf, useLoader } = require('../../engine/kernel/ebpf/loaded');
const { compile } = require('../../helpers/fixtures');
const { nativeVm } = require('../../helpers/native-vm');
const { inGuest } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');

/** Two pages that can be read, with none after them. The first starts with a short string; the rest is letters. */
const MEMORY = { address: 0x10000000n, bytes: Buffer.alloc(8192, 'abcdefgh') };
MEMORY.bytes.write('hello\0\x01\n\xff', 'latin1');

const textOf = (records) =>
  Buffer.concat(records.flatMap(({ data }) => outputOf(data).map(({ bytes }) => bytes))).toString('latin1');

/** One instruction a line, for code that is written with ` ; ` between them. */
const lines = (code) => [code].flat(Infinity).join('\n').replaceAll(' ; ', '\n');

/**
 * Gives `run(header, handlers)`, which hits each handler once, in order, and demands that all three leave the
 * same records, counts and data area. It gives `{ texts, places, records, declared }`, with a text for each handler.
 */
function useMachines(wordBits = 64) {
  const built = compile('engine/kernel/ebpf/fixtures/sled.c', ['-O1', `-m${wordBits}`]);
  // The guest cannot compile, so its runner is built on the host too.
  const plain = nativeVm();
  const runNative = inGuest ? plain : nativeVm({ sanitize: true });
  const sandbox = useSandbox();
  const loader = useLoader();

  function runEbpf(plan, areas) {
    const both = areas.map((data, index) =>
      loader(plan, { data, ringSize: 1 << 22, interpretOnly: index === 0, compileBudget: Infinity }).attachUprobes(),
    );
    expect(sandbox.run(plan.module.name, [sandbox.write('memory', MEMORY.bytes), '1']).status).to.equal(0);
    expect(new Set(both[1].programs.map(({ form }) => form))).to.deep.equal(new Set(['compiled']));
    return both.map((loaded, index) => ({
      form: index === 0 ? 'interpreted' : 'compiled',
      area: areas[index],
      records: loaded.records(),
      places: plan.places.map((_, place) => loaded.place(place)),
    }));
  }

  return (header, handlers, prepare = () => undefined) => {
    const probes = handlers.map((code, index) => `offset = sled+${index}\nopcode = any\n${lines(code)}\n`);
    const plan = planOf(sandbox, `name = TARGET\n${lines(header)}\n${probes.join('')}`, sandbox.copy(built, 'runner'));
    const areas = [DataArea.inMemory(plan.data.shape), createDataMap(plan.data.shape), createDataMap(plan.data.shape)];
    try {
      areas.forEach(prepare);
      const hits = plan.sites.map((_, site) => ({ site }));
      const [native] = runNative([{ plan, data: areas[0], hits, memory: [MEMORY] }]);
      const textsOf = ({ records }) => handlers.map((_, at) => textOf(records.filter(({ place }) => place === at)));
      const bytesOf = ({ records }) => records.map(({ place, data }) => `${place} ${data.toString('hex')}`);
      for (const ebpf of runEbpf(plan, areas.slice(1))) {
        expect(textsOf(ebpf), ebpf.form).to.deep.equal(textsOf(native));
        expect(ebpf.places, ebpf.form).to.deep.equal(native.places);
        expect(bytesOf(ebpf), ebpf.form).to.deep.equal(bytesOf(native));
        expect(ebpf.area.bytes.equals(areas[0].bytes), `${ebpf.form}, the data area is the same`).to.equal(true);
      }
      return { ...native, texts: textsOf(native), declared: areas[1].read() };
    } finally {
      for (const area of areas) area.close();
    }
  };
}

module.exports = { useMachines, lines, MEMORY };
