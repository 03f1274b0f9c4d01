// Symbols and debug information in the forms that distributions ship, and what is said when they cannot be read.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const fc = require('fast-check');
const { withElf } = require('../../../dist/binary/elf/file');
const { SECTION } = require('../../../dist/binary/elf/layouts');
const { cached, withMiniDebugInfo } = require('../../helpers/fixtures');
const { multilib, needing, program, root } = require('../../helpers/needs');
const { useSandbox } = require('../../helpers/sandbox');
const { FIXTURES, libdw, shop, markedLines, bindText, probeFile } = require('./support');

const SOURCES = ['shop.c', 'ledger.c'].map((name) => path.join(FIXTURES, name));
const PROBES = [
  { location: 'weigh:3', expressions: ['total', 'level'] },
  { location: 'audit', expressions: ['ledger->opened'] },
];
const ALL_PROBES = [...markedLines(), ...PROBES, { location: 'scale' }];
const TRACE = 'name = ./app\noffset = twin\nopcode = any\nformat = "x=%d from %B"\npush arg, 1\nlog 1\nlog backtrace\n';

/** A folder with `app`, its .dwo files under `units`, and `app.dwp` if there is a packer. */
function split(build, packer) {
  const texts = [...SOURCES, path.join(FIXTURES, 'shop.h')].map((file) => fs.readFileSync(file, 'utf8'));
  return cached(['split', build, packer, texts], (cwd) => {
    const [compiler, ...flags] = build.split(' ');
    execFileSync(compiler, [...flags, '-gsplit-dwarf', '-c', ...SOURCES], { cwd });
    execFileSync(compiler, [...flags, '-o', 'app', 'shop.o', 'ledger.o'], { cwd });
    if (packer) execFileSync(packer, ['-o', 'app.dwp', 'ledger.dwo', 'shop.dwo'], { cwd });
    fs.mkdirSync(path.join(cwd, 'units'));
    for (const name of ['shop.dwo', 'ledger.dwo']) fs.renameSync(path.join(cwd, name), path.join(cwd, 'units', name));
  });
}

needing(libdw).describe('a program as it is shipped', () => {
  const sandbox = useSandbox();
  const built = shop('gcc -O2 -gdwarf-5');
  const app = () => sandbox.path('app');
  const tool = (command, ...args) => execFileSync(command, args, { cwd: sandbox.dir, encoding: 'utf8' });
  const bound = (probes = PROBES, options = {}) => bindText(sandbox, probeFile(app(), probes), options);
  const expectSameBinding = (original, options) => {
    const { places, errors, warnings } = bound(ALL_PROBES, options);
    const expected = bindText(sandbox, probeFile(original, ALL_PROBES));
    expect({ places, errors, warnings }).to.deep.equal({
      places: expected.places,
      errors: expected.errors,
      warnings: [],
    });
    expect(places.flatMap(({ values }) => values)).to.have.length.above(30);
  };
  const expectCause = (cause, probes = PROBES.slice(0, 1)) => {
    const { errors } = bound(probes);
    expect(errors).to.have.lengthOf(1);
    expect(errors[0]).to.match(cause).and.not.include('with -g');
  };
  /** `change` gets the section's bytes, in place. */
  const alter = (name, sectionName, change) => {
    const bytes = fs.readFileSync(sandbox.path(name));
    const { offset, size } = withElf(sandbox.path(name), (file) => file.section(sectionName));
    change(bytes.subarray(Number(offset), Number(offset + size)));
    sandbox.write(name, bytes);
  };
  const traced = (...options) => {
    sandbox.write('app.rpn', TRACE);
    sandbox.ok('--insert', 'app.rpn', '--log-to', 'log', ...options, '--', './app');
    return sandbox.read('log');
  };

  needing(program('xz', 'xz-utils')).describe('with MiniDebugInfo', () => {
    const [stripped, another] = [built, shop('gcc -O2')].map(withMiniDebugInfo);
    const huge = cached('129 MiB of zeros', (cwd) =>
      execFileSync('sh', ['-c', 'head -c 129M /dev/zero | xz -0 >zeros.xz'], { cwd }),
    );
    beforeEach(() => sandbox.copy(stripped, 'app'));

    it('has its static functions for probes, wildcards, listings, scripts and backtraces', () => {
      expect(traced()).to.match(/x=1 from twin < main\+0x/);
      fs.renameSync(app(), sandbox.path('moved'));
      expect(sandbox.ok('--decode', 'log', '--sym', 'moved')).to.match(/#1 main\+0x/);
      fs.renameSync(sandbox.path('moved'), app());
      expect(bound([{ location: '"twin*"' }]).places.map(({ name }) => name)).to.have.members([
        'twin',
        'twin',
        'twin_elsewhere',
      ]);
      expect(sandbox.json('--name', './app', '--funcs', '--filter', 'wei*').functions).to.deep.equal(['weigh']);
      const script = 'probe process.function("au?it").return { println(ppfunc(), " ", returnval()) }';
      expect(sandbox.stap(['-e', script, '-c', './app']).stdout).to.match(/^audit 1$/m);
    });

    it('is named as the cause if it is damaged, or of another build', () => {
      alter('app', '.gnu_debugdata', (bytes) => bytes.fill(7, 100, 120));
      expectCause(/no symbol "weigh".*\.gnu_debugdata of \S+ is damaged: xz cannot/, [{ location: 'weigh' }]);
      expect(sandbox.dprobes('--name', './app', '--funcs').stderr).to.match(
        /warning: .* may be left out: .* is damaged/,
      );
      tool('objcopy', '--update-section', `.gnu_debugdata=${path.dirname(another)}/mini.xz`, stripped, 'app');
      expectCause(/\.gnu_debugdata of \S+ has the symbols of another build/, [{ location: '"w*"' }]);
    });

    it('names the package of a library that this machine lacks, as zstd sections do', () => {
      sandbox.env.LD_LIBRARY_PATH = sandbox.dir;
      sandbox.write('liblzma.so.5', '');
      const { status, stderr } = sandbox.dprobes('--name', './app', '--funcs');
      expect(status).to.equal(0);
      expect(stderr).to.match(
        /warning: .*\.gnu_debugdata of \S+ is compressed with xz, which needs the package liblzma5/,
      );
      fs.renameSync(sandbox.path('liblzma.so.5'), sandbox.path('libzstd.so.1'));
      tool('objcopy', '--compress-debug-sections=zstd', built, 'app');
      // A libdw that reads zstd itself cannot be loaded without the library.
      expect(sandbox.dprobes('--name', './app', '--vars', 'audit').stderr).to.match(/the package (libzstd1|libdw1)/);
    });

    it('is refused if it unpacks to far too much', () => {
      tool('objcopy', '--update-section', `.gnu_debugdata=${huge}/zeros.xz`, 'app');
      expectCause(/unpacks to more than 128 MiB/, [{ location: 'weigh' }]);
    });
  });

  describe('with compressed sections', () => {
    const compress = (format, ...files) => tool('objcopy', `--compress-debug-sections=${format}`, ...files);

    for (const [flags, ...needs] of [[''], [' -fno-asynchronous-unwind-tables'], [' -m32', multilib]]) {
      const original = needs.every((need) => need.met()) && shop(`gcc -O2 -gdwarf-5${flags}`);
      needing(...needs).it(`may use zstd${flags}`, () => {
        compress('zstd', original, 'app');
        expect(tool('readelf', '-tW', 'app')).to.include('ZSTD');
        expectSameBinding(original);
      });
    }

    needing(program('zstd')).it('may use zstd for the symbols too', () => {
      const bytes = [fs.readFileSync(built)];
      const sections = withElf(built, (file) =>
        file.sections.map((section) => {
          if (!/^\.(sym|str)tab$/.test(section.name)) return section;
          const header = Buffer.from(BigUint64Array.of(2n, section.size, 8n).buffer);
          const packed = Buffer.concat([header, execFileSync('zstd', ['-c'], { input: file.contents(section) })]);
          const offset = BigInt(Buffer.concat(bytes).length);
          bytes.push(packed);
          return { ...section, offset, size: BigInt(packed.length), flags: 0x800n };
        }),
      );
      SECTION.write(sections, 64).copy(bytes[0], Number(bytes[0].readBigUInt64LE(40)));
      sandbox.write('app', Buffer.concat(bytes));
      expectSameBinding(built);
    });

    for (const [format, name, change, cause] of [
      ['zstd', '.debug_info', (bytes) => bytes.fill(9, 24, 60), /\.debug_info of \S+ is damaged: zstd cannot/],
      [
        'zstd',
        '.debug_info',
        (bytes) => bytes.fill(9, 0, 1),
        /\.debug_info of \S+ has an unknown kind of compression, 9/,
      ],
      [
        'zstd',
        '.debug_info',
        (bytes) => bytes.fill(9, 13, 14),
        /\.debug_info of \S+ is damaged, or unpacks to more than/,
      ],
      ['zlib', '.debug_line', (bytes) => bytes.fill(9, 24, 60), /section \.debug_line is damaged/],
      ['zlib-gnu', '.zdebug_abbrev', (bytes) => bytes.fill(9, 24, 60), /section \.zdebug_abbrev is damaged/],
      ['none', '.debug_info', (bytes) => bytes.fill(9, 4, 6), /\.debug_info has a unit whose header is damaged/],
      ['none', '.debug_abbrev', (bytes) => bytes.fill(0), /\.debug_abbrev is damaged/],
    ]) {
      it(`names what cannot be read: ${format}, ${cause.source.replace(' of \\S+', '').replaceAll('\\', '')}`, () => {
        compress(format, built, 'app');
        alter('app', name, change);
        expectCause(cause);
      });
    }

    it('names a damaged line table', () => {
      sandbox.copy(built, 'app');
      alter('app', '.debug_line', (bytes) => bytes.fill(9, 4, 6));
      for (const location of ['shop.c:46', 'weigh:3']) expectCause(/\.debug_line is damaged/, [{ location }]);
    });

    it('warns of damage that ends a search early, although the search found something', () => {
      sandbox.copy(built, 'app');
      const entries = [...tool('readelf', '--debug-dump=info', 'app').matchAll(/<1><(\w+)>: Abbrev Number: [1-9]/g)];
      alter('app', '.debug_info', (bytes) => bytes.writeUInt8(0x7f, parseInt(entries.at(-1)[1], 16)));
      const { errors, warnings } = bound([{ location: 'half' }]);
      expect(errors).to.deep.equal([]);
      expect(warnings.join()).to.match(/may be left out: .*\.debug_info or \.debug_abbrev is damaged, in /);
    });

    it('warns that inlined copies may be left out, if a probe can do without', () => {
      compress('zstd', built, 'app');
      alter('app', '.debug_info', (bytes) => bytes.fill(9, 24, 60));
      const { errors, warnings } = bound([{ location: 'half' }]);
      expect(errors).to.deep.equal([]);
      expect(warnings.join()).to.match(/inlined copies of \S+ may be left out: the section \.debug_info/);
    });
  });

  needing(program('dwp', 'binutils'), program('llvm-dwp', 'llvm'), program('clang')).describe(
    'with split DWARF',
    () => {
      const take = (folder, ...names) => names.forEach((name) => sandbox.copy(path.join(folder, name)));

      for (const [build, packer, more = ''] of [
        ['gcc -O2 -gdwarf-4', 'dwp'],
        ['gcc -O2 -gdwarf-4', 'dwp', ' -fdebug-types-section'],
        ['clang -O2 -gdwarf-4', 'llvm-dwp', ' -fsplit-dwarf-inlining'],
        // clang never uses DW_OP_convert in split units, so the build to compare with must not either.
        ['clang -O2 -gdwarf-5 -Qunused-arguments -mllvm -dwarf-op-convert=Disable', 'llvm-dwp'],
      ]) {
        const [folder, whole] = [split(build + more, packer), shop(build)];
        it(`reads the package of ${build}${more} and ${packer}`, () => {
          take(folder, 'app', 'app.dwp');
          expectSameBinding(whole);
        });
      }

      const typed = path.join(FIXTURES, 'typed.cc');
      const withTypeUnits = cached(['type units', fs.readFileSync(typed, 'utf8')], (cwd) => {
        const flags = ['-O1', '-gdwarf-5', '-gsplit-dwarf', '-fdebug-types-section', '-c', typed];
        execFileSync('clang', [...flags, '-o', 'first.o'], { cwd });
        execFileSync('clang', [...flags, '-o', 'second.o', '-DSECOND'], { cwd });
        execFileSync('clang', ['-o', 'app', 'first.o', 'second.o'], { cwd });
        execFileSync('llvm-dwp', ['-o', 'app.dwp', 'first.dwo', 'second.dwo'], { cwd });
        for (const name of ['first.dwo', 'second.dwo']) fs.rmSync(path.join(cwd, name));
      });

      it("reads DWARF 5's type units, which the units of a package share", () => {
        take(withTypeUnits, 'app', 'app.dwp');
        const { errors, places } = bound([{ location: 'second', expressions: ['outer->inner->tag'] }]);
        expect(errors).to.deep.equal([]);
        const steps = places[0].values[0].fetch.map(({ op, operand }) => (op === 'Push' ? operand : op));
        expect(steps.join(' ')).to.match(/^PushR 8 Add PushMem64 8 Add PushMem8/);
      });

      const [packed, whole] = [split('gcc -O2 -gdwarf-4', 'dwp'), shop('gcc -O2 -gdwarf-4')];
      const foreign = split('clang -O2 -gdwarf-4 -fsplit-dwarf-inlining', 'llvm-dwp');

      it('finds a compressed package beside a debug file, or by --sym', () => {
        tool('objcopy', '--only-keep-debug', '--compress-debug-sections=zstd', `${packed}/app`, 'app.debug');
        tool('objcopy', '--strip-all', '--add-gnu-debuglink=app.debug', `${packed}/app`, 'app');
        tool('objcopy', '--compress-debug-sections=zstd', `${packed}/app.dwp`, 'app.debug.dwp');
        expectSameBinding(whole);
        fs.renameSync(sandbox.path('app.debug.dwp'), sandbox.path('elsewhere'));
        expectSameBinding(whole, { symbolFile: sandbox.path('elsewhere') });
      });

      needing(root).it('is resolved into PPDFs, which run on both engines with no package at hand', () => {
        take(packed, 'app', 'app.dwp');
        sandbox.write(
          'app.rpn',
          'name = ./app\noffset = audit\nopcode = any\nformat = "opened %d"\npush $ledger->opened\nlog 1\n',
        );
        sandbox.write(
          'app.stp',
          'probe process("./app").function("audit") { printf("opened %d\\n", $ledger->opened) }',
        );
        for (const name of ['app.rpn', 'app.stp']) sandbox.ok('--build-ppdf', name);
        fs.rmSync(sandbox.path('app.dwp'));
        tool('strip', 'app');
        for (const [name, engine] of [
          ['app.rpn', 'kernel'],
          ['app.stp', 'process'],
        ]) {
          sandbox.ok('--apply-ppdf', `${name}.ppdf`, '--engine', engine, '--log-to', engine, '--', './app');
          expect(sandbox.read(engine)).to.include('opened 1999');
        }
      });

      it('tells a script which file is missing', () => {
        take(packed, 'app', 'units/shop.dwo');
        const probe = 'probe process("./app").function';
        sandbox.write(
          'app.stp',
          `${probe}("audit") { println(@cast(1, "ledger")->opened) }
          ${probe}("weigh") { println(@var("the_ledger")->opened) }
          ${probe}("twin@ledger.c") {}`,
        );
        expect(sandbox.dprobes('--build-ppdf', 'app.stp').stderr.match(/ledger\.dwo is missing/g)).to.have.lengthOf(3);
        sandbox.write('app.stp', `${probe}("scale") {}`);
        expect(sandbox.dprobes('--build-ppdf', 'app.stp').stderr).to.match(/may be left out: .*ledger\.dwo is missing/);
      });

      it('reads compressed .dwo files that have moved with the program', () => {
        take(packed, 'app');
        for (const name of ['shop.dwo', 'ledger.dwo']) {
          tool('objcopy', '--compress-debug-sections=zstd', `${packed}/units/${name}`, name);
        }
        expectSameBinding(whole);
      });

      it('names the file that is missing, of another build, or damaged', () => {
        take(packed, 'app', 'units/ledger.dwo');
        for (const probe of [PROBES[0], { location: 'shop.c:46' }, { location: 'weigh', expressions: ['count'] }]) {
          expectCause(/the split debug file \S+shop\.dwo is missing, and there is no app\.dwp/, [probe]);
        }
        take(foreign, 'units/shop.dwo');
        expectCause(/shop\.dwo is of another build/);
        take(foreign, 'app.dwp');
        expectCause(/app\.dwp lacks the unit of shop\.dwo, so it is of another build/);
        alter('app.dwp', '.debug_cu_index', (bytes) => bytes.fill(0xff, 12, 16));
        expectCause(/app\.dwp is truncated or corrupt: its section \.debug_cu_index cannot be read/);
      });

      it('gives errors, and no crash, for a damaged package', () => {
        const folder = split('gcc -O2 -gdwarf-4 -fdebug-types-section', 'dwp');
        take(folder, 'app');
        const original = fs.readFileSync(`${folder}/app.dwp`);
        const sections = withElf(`${folder}/app.dwp`, (file) => file.sections.filter(({ size }) => size > 0n));
        const damage = fc.tuple(fc.constantFrom(...sections), fc.nat(), fc.nat(255));
        fc.assert(
          fc.property(fc.array(damage, { minLength: 1, maxLength: 6 }), (changes) => {
            const bytes = Buffer.from(original);
            for (const [{ offset, size }, at, value] of changes) bytes[Number(offset) + (at % Number(size))] = value;
            sandbox.write('app.dwp', bytes);
            const { places, errors } = bound();
            expect(places.length + errors.length).to.be.at.least(PROBES.length);
          }),
          { seed: 5, numRuns: 40 },
        );
      });
    },
  );

  describe('with no build-id', () => {
    const anonymous = shop('gcc -O2 -gdwarf-5 -Wl,--build-id=none');
    beforeEach(() => {
      fs.mkdirSync(sandbox.path('kept'));
      tool('objcopy', '--only-keep-debug', anonymous, 'kept/app.debug');
      tool('objcopy', '--strip-all', '--add-gnu-debuglink=kept/app.debug', anonymous, 'app');
    });

    it('is matched to its debug file by the CRC', () => {
      expectCause(/no debug information: its debug file app\.debug is missing; install/);
      expectSameBinding(anonymous, { symbolFile: sandbox.path('kept/app.debug') });
      sandbox.copy(sandbox.path('kept/app.debug'));
      expectSameBinding(anonymous);
      alter('app.debug', '.debug_str', (bytes) => bytes[0]++);
      expectCause(/app\.debug is of another build: its CRC is not the one in \.gnu_debuglink/);
      tool('objcopy', '--compress-debug-sections', 'kept/app.debug');
      const { errors, warnings } = bound(PROBES, { symbolFile: sandbox.path('kept/app.debug') });
      expect(errors).to.deep.equal([]);
      expect(warnings.join('\n')).to.match(/^\S+app\.debug may be of another build than \S+: its CRC is not[^\n]*$/);
    });

    it('refuses a copy for --sym that differs only in its code', () => {
      const symbolFile = sandbox.copy(anonymous, 'copy');
      expect(bound(PROBES, { symbolFile }).errors).to.deep.equal([]);
      alter('copy', '.text', (bytes) => bytes[0]++);
      expect(bound(PROBES, { symbolFile }).errors[0]).to.match(/another build than \S+: their code differs/);
    });

    it('takes a PPDF, and has its frames named by --sym', () => {
      sandbox.write('app.rpn', TRACE);
      sandbox.ok('--build-ppdf', 'app.rpn', '--sym', 'kept/app.debug');
      sandbox.ok('--apply-ppdf', 'app.rpn.ppdf', '--log-to', 'log', '--', './app');
      const named = /#1 main\+0x\w+ in \S+ at \w+ \(\S+shop\.c:130\)/;
      expect(sandbox.ok('--decode', 'log', '--sym', 'kept/app.debug')).to.match(named);
      fs.renameSync(app(), sandbox.path('moved'));
      expect(sandbox.dprobes('--decode', 'log', '--sym', 'kept').stderr).to.match(
        /has no build-id, and fits no program/,
      );
      fs.renameSync(sandbox.path('moved'), sandbox.path('kept/app'));
      expect(sandbox.ok('--decode', 'log', '--sym', 'kept')).to.match(named);
    });
  });

  it('names a debug file of another build, and one that is cut short', () => {
    tool('objcopy', '--only-keep-debug', shop('gcc -O2 -gdwarf-4'), 'app.debug');
    tool('objcopy', '--strip-all', '--add-gnu-debuglink=app.debug', built, 'app');
    expectCause(/no debug information: \S+app\.debug is of another build: its build-id is \w+, not \w+; install/);
    expectCause(/no symbol "weigh".* is of another build/, [{ location: 'weigh' }]);
    fs.truncateSync(sandbox.path('app.debug'), 1000);
    expectCause(/app\.debug is truncated or corrupt: it ends before the data that its headers describe; install its/);
  });

  describe("in a script's log", () => {
    const SCRIPT = `probe process("./app").function("audit") {
      printf("[%-8s] %d %s %s\\n", usymname(uaddr()), $ledger->opened, usymdata(uaddr() + 1), usymname(1)) }`;
    const NAMED = /\[audit {3}\] 1999 audit\+0x1\/0x\w+ \[\S+\] <symname 0x1 in \d+>/;
    beforeEach(() => {
      tool('strip', '-o', 'app', built);
      sandbox.write('app.stp', SCRIPT);
    });

    it('has its symbols named by --decode --sym', () => {
      sandbox.ok('--insert', 'app.stp', '--sym', built, '--json', '--log-to', 'log', '--', './app');
      expect(sandbox.ok('--decode', 'log', '--sym', built)).to.match(NAMED);
      const { items, text = items[0].value } = sandbox.json('--decode', 'log', '--sym', built);
      for (const each of [items[0].value, text]) expect(each).to.match(NAMED);
      const { stdout, stderr } = sandbox.dprobes('--decode', 'log', '--sym', shop('gcc -O2'));
      expect(stdout).to.match(/\[<symname 0x\w+ of \w{12}>\]/);
      expect(stderr).to.match(/addresses in the build whose id ends with \w{12}; name its file with --sym/);
    });

    needing(root).it('has them named in the text log and the bundle of an inserted script', () => {
      sandbox.ok('--insert', 'app.stp', '--sym', built, '--log-to', 'log');
      sandbox.run('./app');
      sandbox.ok('--bundle', 'bundle');
      const named = /\[audit *\] 1999 audit\+0x1\/0x\w+ \[/;
      expect(sandbox.ok('--decode', 'log', '--sym', built)).to.match(named);
      sandbox.copy(built, 'app');
      expect(sandbox.ok('--decode', 'bundle')).to.match(named);
    });
  });
});
