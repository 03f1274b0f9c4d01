const { expect } = require('chai');
const fc = require('fast-check');
const { assemble } = require('../../../dist/lang/rpn/assemble');
const { UsageError, UserError } = require('../../../dist/support/base/errors');
const { checkProgram } = require('../../../dist/model/program/check');
const { HEADER, useAssembler, withoutPositions } = require('../../helpers/assembling');
const { needing, program: command } = require('../../helpers/needs');

const CLEAN = `// Café: who's calling?
name = "/opt/my app/lib.so"
vars = 1
groupdef = soirée
offset = kill+4
group = soirée
default = off
format = "done"
within = main
opcode = 0x55
    inc lv, 0 /* count */
    push -1
    push 'a'
    streq "x"
    seterrno ENOMEM
    jz done
done: abort
`;

const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');

const VARIANTS = {
  'a BOM': (text) => `\ufeff${text}`,
  'UTF-16LE': utf16,
  'UTF-16BE': (text) => utf16(text).swap16(),
  'Latin-1': (text) => Buffer.from(text, 'latin1'),
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  CR: (text) => text.replaceAll('\n', '\r'),
  'no last newline': (text) => text.trimEnd(),
  'Ctrl-Z and NUL padding': (text) => `${text}\x1a\0\0`,
  tabs: (text) => text.replace(/ (?!app)/g, '\t'),
  'no-break spaces': (text) => text.replace(/ (?!app)/g, '\u00a0'),
  'zero-width spaces': (text) => text.replaceAll('push', 'pu\u200bsh'),
  'form feeds': (text) => text.replace('offset', '\foffset'),
  'curly quotes': (text) => text.replace(/"(.*)"/g, '“$1”').replace("'a'", '‘a’'),
  'single quotes': (text) => text.replace(/"(.*)"/, "'$1'"),
  'accents as characters of their own': (text) => text.normalize('NFD'),
  'a typographic minus': (text) => text.replace('-1', '\u22121'),
  'a full-width comma': (text) => text.replace(',', '\uff0c'),
  'colour codes': (text) => text.replaceAll('push', '\x1b[1;32mpush\x1b[0m'),
  'upper case': (text) =>
    text.replace(/name|vars|offset|opcode|inc lv|push|0x|jz done|abort|soirée|off\b|format|streq/g, (w) =>
      w.toUpperCase(),
    ),
  'no commas or spaces': (text) => text.replace(',', '').replaceAll(' = ', '='),
  'a #! line': (text) => `#!/usr/bin/dprobes -i\n${text}`,
};

const BARE_NAMES = [
  ['/opt//app/lib.so', '/opt//app/lib.so'],
  ['//opt/app // why', '//opt/app'],
  ['./app// why', './app'],
  ['app/* why */', 'app'],
  ['/opt/my  app/linux/i386/unix', '/opt/my  app/linux/i386/unix'],
  ["/home/o'brien/l'app", "/home/o'brien/l'app"],
  ['/srv/Zoë’s–app', '/srv/Zoë’s–app'],
  ['"/a/* b */c // d"', '/a/* b */c // d'],
  [String.raw`"/a\"b\\c/\$d"`, '/a"b\\c/$d'],
  ['/opt/a$b', '/opt/a$b'],
];

/** The same text must mean the same whether or not it goes through cpp. */
function describeText(prefix) {
  const { program, problems, code } = useAssembler();
  const nameOf = (value, defines) => program(`${prefix}name = ${value}\noffset = f`, { defines }).module.name;

  for (const [title, change] of Object.entries(VARIANTS)) {
    it(`reads a file with ${title} as the clean one`, () => {
      expect(withoutPositions(program(change(prefix + CLEAN)))).to.deep.equal(withoutPositions(program(CLEAN)));
    });
  }

  it('takes paths as people write them', () => {
    for (const [written, meant] of BARE_NAMES) expect(nameOf(written)).to.equal(meant);
  });

  it('puts any -D value into a path', () => {
    for (const APP of ['app', './a.out', '/opt/my  APP//x', "/o'b/é", '/a/$b', '/a"b"\\c', '1.2', '/a/*b']) {
      for (const written of ['APP', '$APP', '${APP}', '"$APP"', '"${APP}"']) {
        expect(nameOf(written, { APP }), written).to.equal(APP);
      }
    }
    expect(nameOf('$DIR/lib.so.$V.2', { DIR: '/opt', V: '1' })).to.equal('/opt/lib.so.1.2');
    expect(nameOf('"$DIR/DIR/$DIR"', { DIR: '/opt' })).to.equal('/opt/DIR//opt');
  });

  it('replaces whole tokens only, and never a key', () => {
    const defines = { N: '1+2', minor: '7', name: 'x' };
    expect(code(`${prefix}push N*2\npush ($N)*2\npush 'N'`, { defines }).map(([, n]) => n)).to.deep.equal([
      5n,
      6n,
      78n,
    ]);
    const { module, probes } = program(`${prefix}name = $name\noffset = N_1\nminor = minor`, { defines });
    expect([module.name, probes[0].locationText, probes[0].settings.minor]).to.deep.equal(['x', 'N_1', 7]);
  });

  it('points at what the user wrote, before, in and after a substitution', () => {
    const source = `${HEADER}offset = f\n  push   LONG_NAME  +  08\n  psuh N\n  push  1 + BAD\n${prefix}`;
    const found = problems(source, { defines: { LONG_NAME: '1', N: '12345', BAD: '3 / 0' } });
    expect(found.map((each) => each.split(' ')[0])).to.deep.equal(['5:24', '6:3', '7:13']);
  });

  it('refuses a $key that has no value', () => {
    expect(problems(`name = "$APP"\noffset = $WHERE\n${prefix}`)).to.deep.equal([
      '1:9 $APP has no value; give it one with -D APP=…; for a real $, write \\$ between double quotes',
      '2:10 $WHERE has no value; give it one with -D WHERE=…',
    ]);
  });
}

describe('source text', () => describeText(''));
needing(command('cpp')).describe('source text that goes through cpp', () => describeText('#define UNUSED\n'));

describe('input that is not a probe file', () => {
  const { sandbox, attempt, problems } = useAssembler();
  const from = (file) => () => assemble(file, { defines: new Map(), wordBitsOf: () => 64 });

  it('names the cause', () => {
    expect(from(sandbox.path('none'))).to.throw(UserError, 'no such file or directory');
    expect(from(sandbox.dir)).to.throw(UserError, 'it is a directory');
    expect(from('/dev/zero')).to.throw(UserError, 'larger than 16 MiB');
    expect(() => attempt('name = a\nb\0c')).to.throw(UserError, 'line 2 has a NUL byte');
    expect(() => attempt(Buffer.from(CLEAN, 'utf16le'))).to.throw(UserError, 'UTF-16 with a byte order mark');
    expect(from(require.resolve('../../../ppdf/version-1.ppdf'))).to.throw(UserError, 'use --apply-ppdf');
    expect(problems('// nothing\n')).to.deep.equal(['1:1 the file is empty, or has only comments and directives']);
  });

  it('refuses a malformed -D', () => {
    expect(() => attempt(CLEAN, { defines: { 'a b': '1' } })).to.throw(UsageError, 'a key is letters');
    expect(() => attempt(CLEAN, { defines: { A: '1\nexit 2' } })).to.throw(UsageError, 'one line');
  });

  it('gives errors, or a program that the loader accepts, for any text', () => {
    const words = `push pop log lv mem u8 r rax jmp call proc endproc a a: offset= watchpoint=w minor= group= 0 1 -1 0x
      ( ) + - * / << " ' \\ , ; : :: @ %return $a -> . [ ] /* */ // timer: 1s f.c é
      format= within= label= every= record=ring dynamic: arm hist streq strmatch seterrno &$a %d “ \t \x7f`.split(
      /[ \n]+/,
    );
    const line = fc.array(fc.constantFrom(...words, ' ', ' ', ' '), { maxLength: 5 }).map((each) => each.join(''));
    const start = fc.constantFrom('', 'offset = ', 'offset = "', 'push ');
    const property = fc.property(fc.array(fc.tuple(start, line), { maxLength: 2 }), (lines) => {
      const { program, rendered } = attempt(`${HEADER}offset = f\n${lines.map((each) => each.join('')).join('\n')}`);
      if (!rendered.includes(': error: ')) checkProgram(program, 64);
    });
    fc.assert(property, { seed: 1, numRuns: 1500 });
  });
});
