const { expect } = require('chai');
const fs = require('node:fs');
const path = require('node:path');
const { MODES, OPTIONS, parseCommandLine } = require('../../dist/cli/options');
const { subcommands } = require('../../dist/cli/tools/help');
const { parseToolLine } = require('../../dist/cli/tools/options');
const { TOOLS } = require('../../dist/cli/tools/tool');
const { UsageError } = require('../../dist/support/base/errors');
const { useSandbox } = require('../helpers/sandbox');

const parse = (line) => parseCommandLine(Array.isArray(line) ? line : line.split(' '));

describe('the command line', () => {
  for (const typed of [
    '--name=x',
    '--name x',
    '--name = x',
    '--name= x',
    '--name =x',
    '-n x',
    '-nx',
    '-n=x',
    '-n = x',
    '--name "x"',
  ]) {
    it(`reads ${typed}`, () => expect(parse(`--remove ${typed}`).options['--name']).to.equal('x'));
  }

  for (const typed of ['-D k = v', '-D k=v', '-Dk=v', '-D k= v', '-D k =v', '-D $k="v"']) {
    it(`reads ${typed}`, () => expect(parse(`-i a.rpn ${typed} --json`).options['--define']).to.eql([['k', 'v']]));
  }

  it('keeps a negative number, an equals sign and spaces in a definition', () => {
    const { options } = parse(['-i', 'a', '-D', 'a', '=', '-1', '-D', 'b=x=y', '-D', 'c = two words', '-D', 'd=']);
    expect(options['--define']).to.eql([
      ['a', '-1'],
      ['b', 'x=y'],
      ['c', 'two words'],
      ['d', ''],
    ]);
  });

  it('takes the words of --log with spaces or commas, in any case', () => {
    expect(parse('-i a --log pid,Uid psw -f').options['--log'].flat()).to.eql(['PID', 'UID', 'CSEIP']);
    expect(parse('-i a -l all').options['--log'].flat()).to.have.length(6);
  });

  it('takes lists of groups and types', () => {
    const { options } = parse('-p a --group = One, two -t=x -u three');
    expect(options['--group'].flat()).to.eql(['one', 'two', 'three']);
    expect(options['--type'].flat()).to.eql(['x']);
  });

  it('joins short options', () => {
    expect(parse('-qax')).to.deep.include({ mode: '--query', options: { _: [], '--all': true, '--extended': true } });
  });

  it('reads -i as --index wherever --getvars stands', () => {
    for (const line of ['-g -a -i 1-2', '-i=1-2 -a --getvars', '-gai 1-2', '-ga -e 1-2']) {
      expect(parse(line).options['--index'], line).to.eql({ first: 1, last: 2 });
    }
    expect(parse('-ga --index 3').options['--index']).to.eql({ first: 3, last: 3 });
  });

  it('leaves the command of a scoped run alone', () => {
    expect(parse('-i a -- ./app --help -- "x"').command).to.eql(['./app', '--help', '--', '"x"']);
  });

  it('reads times and sizes', () => {
    const read = (option, values) => values.map((value) => parse(['-i', 'a', option, value]).options[option]);
    expect(read('--for', ['250ms', '90s', '1h30m', '1.5H', '2d 1s'])).to.eql([250, 9e4, 54e5, 54e5, 172_801_000]);
    expect(read('--max-size', ['4096', '500k', '20M', '1.5 GiB', '2MB'])).to.eql([
      4096,
      512e3,
      20 << 20,
      3 << 29,
      2 << 20,
    ]);
  });

  it('takes a set in every mode', () => {
    for (const [mode, { takes, accepts }] of Object.entries(MODES).filter(([name]) => name !== '--help')) {
      const line = `${mode}${takes ? ' x' : ''}${accepts.includes('--name') ? ' --name y' : ''} --set night.2`;
      expect(parse(line).options['--set'], mode).to.equal('night.2');
    }
  });

  it("takes a script's arguments, globals and folders", () => {
    expect(parse('-i a.stp 1 -G n = -2 two --arg=-3 -I lib -Imore').options).to.deep.include({
      '--arg': ['1', 'two', '-3'],
      '--assign': [['n', '-2']],
      '--include': ['lib', 'more'],
    });
  });

  const WRONG = {
    '--insert a --for 10': /--for takes a time such as/,
    '--insert a --for 0s': /--for takes a time/,
    '--insert a --for 10hx': /--for takes a time/,
    '--insert a --for 367d': /up to 366d/,
    '--insert a --max-size 20': /at least 4K/,
    '--insert a --max-size 20X': /--max-size takes a size/,
    '--insert a --max-rate 0': /--max-rate takes a number/,
    '--query --set ../x': /--set takes a name/,
    '--insert a --comm a-name-of-16-chr': /can match nothing/,
    '--insert a --unit u --cgroup c': /--unit or --cgroup/,
    '--insert a --unit u -- ls': /--unit limits an inserted program/,
    '--insert a --children': /--children needs --pid/,
    '--insert a --no-jump': /needs a scoped run/,
    '--insert a.rpn -G n=1': /-G belongs to a .stp script/,
    '--remove --all-sets --set x': /--all-sets or --set/,
    '--json': /say what to do/,
    '--insrt a': /did you mean --insert/,
    '-z': /unknown option -z/,
    '--insert': /--insert needs a value/,
    '--insert --json': /--insert needs a value/,
    '--insert a b': /unexpected "b"/,
    '--insert a --query': /--insert and --query/,
    '--insert a --merge --replace': /--merge or --replace/,
    '--insert a --log PIDD': /did you mean PID/,
    '--insert a --log-target NET': /KLOG, COM1/,
    '--insert a --log-to -': /scoped run/,
    '--insert a --log-to /dev/stdout': /scoped run/,
    '--insert a --log-to x --log-to y': /given twice/,
    '--insert a --engine process --stop-cpus': /scoped run/,
    '--insert a --stop-cpus': /process engine/,
    '--insert a --pid x': /--pid takes a number/,
    '--insert a --pid 1 -- ls': /not both/,
    '--insert a --': /needs a command/,
    '--insert a -D k': /needs a value/,
    '--insert a --root /x': /--root does not go with --insert/,
    '--apply-ppdf a -D k=v': /-D does not go/,
    '--apply-ppdf a --sym x': /--sym does not go/,
    '--remove': /--name or --all/,
    '--remove --all=1': /takes no value/,
    '--remove --all --name x': /not both/,
    '--getvars --all --index 3-1': /rising range/,
    '--query -- ls': /does not go/,
    '--funcs': /needs --name/,
  };
  for (const [line, message] of Object.entries(WRONG)) {
    it(`refuses ${line}`, () => expect(() => parse(line)).to.throw(UsageError, message));
  }
});

describe('the command', () => {
  const sandbox = useSandbox();

  it('documents every option in --help and in its manual', () => {
    const help = sandbox.ok('--help');
    const manual = fs.readFileSync(path.join(__dirname, '../../man/dprobes.8'), 'utf8').replaceAll('\\-', '-');
    for (const [name, { short }] of Object.entries(OPTIONS)) {
      for (const text of [help, manual]) {
        if (name !== '--define') expect(text).to.include(name);
        if (short) expect(text).to.match(new RegExp(`(?<![-])-${short}\\b`));
      }
    }
  });

  it("lists each tool in --help, and its options and an example that parses in the tool's own", async () => {
    const help = sandbox.ok('--help');
    const manual = fs.readFileSync(path.join(__dirname, '../../man/dprobes.8'), 'utf8').replaceAll('\\-', '-');
    const [, section] = /^\.SH TOOLS$([^]*?)^\.SH /m.exec(manual);
    for (const { name, options, hasTarget } of await subcommands()) {
      expect(help).to.match(new RegExp(`^  ${name} `, 'm'));
      const own = sandbox.ok(name, '--help');
      expect(own).to.match(new RegExp(`^Usage: dprobes ${name} `));
      expect(own.match(/(?<=^ +(-\w, )?)--[\w-]+/gm)).to.eql(Object.keys(options));
      expect(Object.keys(options).filter((option) => !section.includes(option) && option !== '--outfile')).to.eql([]);
      const words = /^Example: dprobes \w+ (.*)/m.exec(own)[1].match(/'[^']*'|\S+/g);
      if (hasTarget) expect(parseToolLine(name, words, await TOOLS[name]()).command[0]).to.equal('./cache');
    }
  });

  it('prints its version', () => {
    expect(sandbox.ok('-v')).to.equal(`dprobes ${require('../../package.json').version}\n`);
  });

  it('exits with 2 on wrong usage, and says nothing on standard output', () => {
    expect(sandbox.dprobes('--remove')).to.include({ status: 2, stdout: '' });
  });

  it('says what each engine can do here', () => {
    const { engines } = sandbox.json('--doctor');
    expect(engines.map(({ name }) => name)).to.eql(['kernel', 'process']);
    for (const finding of engines.flatMap(({ findings }) => findings)) {
      if (!finding.available) expect(finding.detail, finding.subject).to.be.a('string');
    }
    expect(sandbox.ok('--doctor')).to.match(/^process engine: usable$/m);
  });
});
