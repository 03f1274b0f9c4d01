const fs = require('node:fs');
const { expect } = require('chai');
const { hex } = require('../../../dist/support/base/words');
const { compile } = require('../../helpers/fixtures');
const { needing, program, multilib } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const {
  fixture,
  tool,
  buildPlaces,
  buildLibrary,
  buildLibraryUser,
  addressOf,
  addressesOf,
  probe,
  resolver,
  sdtHeader,
} = require('./support');

describe('finding the place', () => {
  const sandbox = useSandbox();
  const { bound, linked, plan, message, messages, refusal, addresses } = resolver(sandbox);
  const app = buildPlaces();
  const library = buildLibrary();
  const user = buildLibraryUser(library);

  const layouts = [
    ['position-independent', ['-pie'], []],
    ['fixed-address', ['-no-pie'], []],
    ['static', ['-static'], []],
    ['32-bit', ['-m32'], [multilib]],
    ['lld-linked', ['-fuse-ld=lld'], [program('ld.lld', 'lld')]],
  ];
  for (const [layout, flags, needs] of layouts) {
    needing(...needs).describe(`in a ${layout} program`, () => {
      const file = buildPlaces(...flags);

      it('gives the file offset and the whole instruction that objdump gives', () => {
        const listing = tool('objdump', '-F', '--insn-width=15', '--disassemble=work_split', file);
        const [, offset, address, bytes] = /\(File Offset: (\w+)\):\n *(\w+):\t([^\t]+)/.exec(listing);
        const [{ trigger }] = plan(file, probe('work_split')).sites;
        expect(trigger.address).to.equal(BigInt(`0x${address}`));
        expect(trigger.fileOffset).to.equal(BigInt(offset));
        expect(Buffer.from(trigger.bytes).toString('hex')).to.equal(bytes.replaceAll(' ', ''));
      });

      it('refuses an IFUNC, and lists the implementations', () => {
        expect(message(file, probe('pick')))
          .to.include('IFUNC')
          .and.include('pick_fast')
          .and.include('pick_slow');
      });
    });
  }

  it('takes a bare name for the default version, and a versioned name for itself', () => {
    expect(addresses(library, 'copy')).to.deep.equal([addressOf(library, 'copy_new')]);
    expect(addresses(library, '"copy@@NEW"')).to.deep.equal([addressOf(library, 'copy_new')]);
    expect(addresses(library, '"copy@OLD"')).to.deep.equal([addressOf(library, 'copy_old')]);
    expect(message(library, probe('"copy@@OTHER"')))
      .to.include('copy@OLD')
      .and.include('copy@NEW');
  });

  it('names the library that defines an import', () => {
    const [copy, definer] = [sandbox.copy(user), sandbox.copy(library)];
    expect(message(copy, probe('add_to_total'))).to.include(`only imports "add_to_total", which ${definer} defines`);
    expect(message(copy, probe('printf'))).to.match(/which \S+\/libc\.so\.6 defines/);
  });

  it('probes both static functions of one name', () => {
    const { places } = plan(app, probe('twin'));
    expect(places.map(({ address }) => address))
      .to.have.members(addressesOf(app, 'twin'))
      .and.have.length(2);
    expect(places.map(({ oneOfSeveral }) => oneOfSeveral)).to.deep.equal([true, true]);
  });

  it('names the clones of a function that has no plain copy', () => {
    expect(message(app, probe('cloned'))).to.match(/left only cloned\.constprop\.0/);
  });

  it('never takes a cold part for an entry', () => {
    expect(addressOf(app, 'work_split.cold')).to.be.a('bigint');
    expect(addresses(app, '"work_split*"')).to.deep.equal([addressOf(app, 'work_split')]);
    expect(message(app, probe('"work_split.cold"', 'push arg, 1'))).to.include("needs a function's entry");
  });

  it('suggests the nearest name, for every unknown one', () => {
    expect(messages(app, probe('wrok') + probe('main', 'push countre'))).to.deep.equal([
      `error: ${app} has no symbol "wrok"; did you mean "work"?`,
      `error: ${app} has no symbol "countre"; did you mean "counter"?`,
    ]);
  });

  it('finds a symbol of size 0, and instructions after it', () => {
    const start = addressOf(app, 'sizeless');
    expect(addresses(app, 'sizeless')).to.deep.equal([start]);
    expect(addresses(app, 'sizeless+6')).to.deep.equal([start + 6n]);
  });

  it('takes a library of mode 0644, with spaces in its path, through a link', () => {
    const real = sandbox.copy(library, 'my libs/lib demo.so');
    fs.chmodSync(real, 0o644);
    fs.symlinkSync(real, sandbox.path('link.so'));
    const result = bound(sandbox.path('link.so'), probe('copy'));
    expect(result.binding.name).to.equal(sandbox.path('link.so'));
    expect(linked(result).module.name).to.equal(real);
  });

  it('refuses the inside of an instruction with the nearest boundaries, though the opcode matches', () => {
    const start = addressOf(app, 'sizeless');
    expect(refusal(app, 'offset = sizeless+2\nopcode = 0x55')).to.deep.equal({
      status: 'INVALID OFFSET',
      cause: `sizeless+2 is inside an instruction; the nearest ones start at sizeless+1 (${hex(start + 1n)}) and sizeless+6 (${hex(start + 6n)})`,
    });
  });

  it('refuses what is not code, and what is past the end of its function', () => {
    for (const location of ['counter', hex(addressOf(app, 'counter')), '0xffffffffffff', 'work+4000', 'work_bad']) {
      expect(refusal(app, probe(location)).status, location).to.equal('INVALID OFFSET');
    }
  });

  describe('a function that starts with endbr64', () => {
    const file = buildPlaces('-fcf-protection');

    it('has opcode 0xf3, and its arguments there and just after', () => {
      const { places } = plan(file, `offset = work\nopcode = 0xf3\npush arg, 1\n${probe('work+4', 'push arg, 1')}`);
      expect(places.map((place) => place.refusal)).to.deep.equal([undefined, undefined]);
    });
  });

  describe('opcodes', () => {
    it('shows the line to add', () => {
      expect(message(app, 'offset = sizeless')).to.equal(
        'error: this probe has no opcode; add the line "opcode = 0x90"',
      );
    });

    it('lets only a symbol go without one when they are not verified', () => {
      expect(messages(app, 'offset = sizeless', { verifyOpcodes: false })).to.deep.equal([]);
      const address = hex(addressOf(app, 'sizeless'));
      expect(message(app, `offset = ${address}`, { verifyOpcodes: false })).to.include('opcode = 0x90');
    });

    it('warns of a wrong one, which is a MISMATCH unless either side waives the check', () => {
      const text = `offset = sizeless\nopcode = 0x55\n${probe('work')}`;
      expect(message(app, text)).to.match(/^warning: .* starts with 0x90, not 0x55/);
      const statuses = ({ places }) => places.map((place) => place.refusal?.status);
      expect(statuses(plan(app, text))).to.deep.equal(['MISMATCH', undefined]);
      expect(plan(app, text).sites.map(({ place }) => place)).to.deep.equal([1]);
      expect(statuses(plan(app, text, { verifyOpcodes: false }))).to.deep.equal([undefined, undefined]);
      expect(statuses(linked(bound(app, text), { verifyOpcodes: false }))).to.deep.equal([undefined, undefined]);
    });
  });

  it('refuses two probes of one kind at one location, however it is spelt', () => {
    for (const other of ['work', 'work_alias', hex(addressOf(app, 'work'))]) {
      expect(message(app, probe('work') + probe(other))).to.include(
        'already a probe at this location: "work", at line 3',
      );
    }
    expect(messages(app, probe('work') + probe('work%return') + probe('"wor?"'))).to.deep.equal([]);
  });

  describe('wildcards', () => {
    it('take aliases once, and go on past a match that cannot be probed', () => {
      const { places } = plan(app, 'offset = "work*"');
      expect(places.map((place) => [place.location, place.refusal?.status])).to.have.deep.members([
        ['work', undefined],
        ['work_split', undefined],
        ['work_bad', 'INVALID OFFSET'],
      ]);
    });

    it('say which place fired, even with one match', () => {
      expect(plan(app, 'offset = "mai?"').places[0]).to.include({ location: 'main', oneOfSeveral: true });
    });

    it('never take the resolver of an IFUNC', () => {
      const { places, sites } = plan(app, 'offset = "pick*"');
      expect(places.find(({ location }) => location === 'pick').refusal.cause).to.include('IFUNC');
      expect(sites).to.have.length(2);
    });

    it('are an error past the limit, and with no match', () => {
      expect(message(app, 'offset = "work*"', { maxProbes: 2 }))
        .to.include('3 places')
        .and.include('--max-probes 3');
      expect(message(app, 'offset = "nothing*"')).to.include('matches "nothing*"');
    });
  });

  describe('watchpoints', () => {
    const watch = (range, access = 'w') => `address = ${range}\nwatchpoint = ${access}\n`;

    it('take a symbol of a legal size, or a range', () => {
      const triggers = plan(app, watch('counter') + watch('pair+2:pair+3', 'rw') + watch('work', 'x')).sites;
      expect(triggers.map(({ trigger }) => trigger)).to.deep.equal([
        { kind: 'watchpoint', address: addressOf(app, 'counter'), length: 8, access: 'w' },
        { kind: 'watchpoint', address: addressOf(app, 'pair') + 2n, length: 2, access: 'rw' },
        { kind: 'watchpoint', address: addressOf(app, 'work'), length: 1, access: 'x' },
      ]);
    });

    it('refuse ranges that no debug register takes', () => {
      for (const range of [
        'odd',
        'counter+1:counter+2',
        'counter+4:counter',
        'counter:counter+15',
        '0x70000000:0x70000003',
      ]) {
        const result = bound(app, watch(range));
        expect(linked(result).places[0].refusal.status, range).to.equal('WATCHPOINT RANGE INVALID');
      }
      expect(refusal(app, watch('sizeless+2', 'x')).status).to.equal('INVALID OFFSET');
    });

    it('ask for a range where the size is not known', () => {
      expect(message(app, watch('counter+4'))).to.include('write a range, such as counter+4:counter+7');
    });

    it("warn that a program may have its own copy of a library's variable", () => {
      expect(message(library, watch('shared_total'))).to.match(/^warning: .*own copy.*COPY relocation/);
      expect(messages(user, watch('shared_total'))).to.deep.equal([]);
    });

    it('refuses to watch a thread-local variable, which has no one address', () => {
      expect(message(app, watch('per_thread'))).to.include('is thread-local');
    });
  });

  describe('values', () => {
    it('refuses an address that is ambiguous, or not known before the first call', () => {
      expect(message(app, probe('work', 'push twin'))).to.include('names 2 different things');
      expect(message(app, probe('work', 'push puts'))).to.include('before the first call');
    });

    it('warns where a library cannot know of a copy', () => {
      expect(message(library, probe('copy', 'push never_used_here'))).to.match(/^warning: .*may have a copy/);
    });

    it('refuses arguments and results where there are none, at their line', () => {
      const text = `${probe('sizeless+1', 'call first', 'push retval')}proc first\npush arg, 1\nendproc`;
      const { diagnostics } = bound(app, text);
      expect(diagnostics.map(({ at, message: words }) => [at.line, words.split(' needs')[0]])).to.deep.equal([
        [6, '"push retval"'],
        [8, '"push arg"'],
      ]);
    });
  });

  needing(sdtHeader).describe('USDT probes', () => {
    const file = compile(fixture('usdt.c'), ['-O2']);

    it('are found at each of their sites, with a dash for two underscores', () => {
      const noted = [...tool('readelf', '-n', file).matchAll(/Name: two__words\s+Location: (\w+)/g)];
      expect(addresses(file, '"usdt:shop:two-words"'))
        .to.deep.equal(noted.map(([, at]) => BigInt(at)))
        .and.have.length(2);
    });

    it('name the nearest, and say how many arguments there are', () => {
      expect(message(file, probe('usdt:shop:sael'))).to.include('did you mean "usdt:shop:sale"?');
      expect(message(app, probe('usdt:shop:sale'))).to.include('built with no USDT probes');
      expect(message(file, probe('usdt:shop:gated', 'push arg, 2'))).to.include('has no argument 2; it has 1');
    });

    it('go on under a wildcard where some lack an argument', () => {
      const { places } = plan(file, probe('"usdt:shop:*"', 'push arg, 2'));
      expect(places.filter((place) => !place.refusal).map(({ location }) => location)).to.deep.equal([
        'usdt:shop:sale',
      ]);
      expect(message(file, probe('"usdt:shop:*"', 'push arg, 7'))).to.include('has no argument 7');
    });
  });

  describe('C++ names', () => {
    const file = compile(fixture('names.cc'), ['-O1'], { compiler: 'c++' });
    const bars = ['_ZN2ns3Foo3barEi', '_ZNK2ns3Foo3barEPKc'];
    const cases = {
      _ZN2ns3Foo3barEi: [bars[0]],
      'ns::Foo::bar': bars,
      'ns::Foo::bar(int)': [bars[0]],
      'ns::Foo::bar(char const *) const': [bars[1]],
      'ns::Foo::b*': bars,
      'ns::Foo::operator[]': ['_ZN2ns3FooixEi'],
      'ns::Foo::operator()': ['_ZN2ns3FooclEi'],
      'ns::Foo::operator<': ['_ZN2ns3FooltEi'],
      'ns::Foo::text': ['_ZN2ns3Foo4textB5cxx11Ev'],
      'ns::twice': ['_ZN2ns5twiceIiEET_S1_', '_ZN2ns5twiceIlEET_S1_'],
      'ns::twice<long>': ['_ZN2ns5twiceIlEET_S1_'],
      'ns::hidden': ['_ZN2ns12_GLOBAL__N_16hiddenEv'],
    };
    for (const [name, symbols] of Object.entries(cases)) {
      it(`finds ${name}`, () => {
        expect(addresses(file, `"${name}"`)).to.have.members(symbols.map((symbol) => addressOf(file, symbol)));
      });
    }

    it('tells overloads apart, and suggests a demangled name', () => {
      expect(plan(file, probe('"ns::Foo::bar"')).places.map(({ location }) => location)).to.have.members([
        'ns::Foo::bar(int)',
        'ns::Foo::bar(char const*) const',
      ]);
      expect(message(file, probe('"ns::Foo::baz"'))).to.include('did you mean "ns::Foo::bar"?');
    });
  });

  for (const [mangling, flags] of [
    ['default', []],
    ['v0', ['-Csymbol-mangling-version=v0']],
  ]) {
    needing(program('rustc')).describe(`Rust names in the ${mangling} mangling`, () => {
      const object = compile(fixture('names.rs'), ['--crate-type=lib', '--emit=obj', '-Cpanic=abort', ...flags], {
        compiler: 'rustc',
        name: 'names.o',
      });
      const file = compile(object, ['-shared'], { name: 'names.so' });
      const mangled = (part) =>
        tool('nm', '-j', file)
          .split('\n')
          .filter((name) => name.includes(part));

      for (const [name, part] of [
        ['names::shapes::total', '5total'],
        ['names::shapes::Square::side', '4side'],
        ['<names::shapes::Square as names::shapes::Area>::area', '4area'],
        ['names::shapes::same', '4same'],
      ]) {
        it(`finds ${name}`, () => {
          const expected = mangled(part).map((symbol) => addressOf(file, symbol));
          expect(addresses(file, `"${name}"`)).to.have.members(expected);
          expect(addresses(file, `"${mangled(part)[0]}"`)).to.deep.equal([expected[0]]);
        });
      }
    });
  }
});
