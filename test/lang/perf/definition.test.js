// The syntax of `perf probe`'s definitions. test/cli/tools/trace.test.js runs them.
const { expect } = require('chai');
const { parseDefinition } = require('../../../dist/lang/perf/definition');
const { scriptExpression, scriptPlace } = require('../../../dist/lang/perf/to-script');
const { onOneLine } = require('../../../dist/output/record/conversions');
const { UsageError } = require('../../../dist/support/base/errors');

describe("perf probe's definitions", () => {
  const entry = (symbol, offset = 0n) => ({ kind: 'instruction', address: { symbol, offset } });

  it('name a place and an event', () => {
    const cases = [
      ['schedule', 'schedule', entry('schedule')],
      ['mine:woke=schedule+0x10 cpu', 'woke', entry('schedule', 16n)],
      ['schedule:12 cpu', 'schedule_L12', { kind: 'line', func: 'schedule', line: 12 }],
      ['f@fs/a.c%return', 'f__return', { kind: 'return', func: 'f', file: 'fs/a.c' }],
      ['schedule;rq=cpu_rq(* cpu', 'schedule', { kind: 'pattern', func: 'schedule', pattern: 'rq=cpu_rq(*' }],
      ['a.c;"x = *" x', 'a', { kind: 'pattern', file: 'a.c', pattern: 'x = *' }],
      ['foo\\+bar.c:4', 'foo+bar_L4', { kind: 'line', file: 'foo+bar.c', line: 4 }],
      ['memcpy\\@GLIBC_2.2.5', 'memcpy@GLIBC_2.2.5', entry('memcpy@GLIBC_2.2.5')],
      ['ns::put(int, char const*) n', 'ns::put(int,charconst*)', entry('ns::put(int, char const*)')],
      ['Text::operator= this', 'Text::operator=', entry('Text::operator=')],
      [
        'net/http.(*conn).serve%return',
        'net/http.(*conn).serve__return',
        { kind: 'return', func: 'net/http.(*conn).serve' },
      ],
      ['%sdt_libc:setjmp', 'setjmp', { kind: 'usdt', provider: 'libc', name: 'setjmp' }],
      ['sdt_libc:setjmp', 'setjmp', { kind: 'usdt', provider: 'libc', name: 'setjmp' }],
      ['%setjmp', 'setjmp', { kind: 'usdt', provider: '*', name: 'setjmp' }],
      ['syscall:read%return', 'read__return', { kind: 'syscall', name: 'read', isReturn: true }],
    ];
    for (const [text, event, location] of cases)
      expect(parseDefinition(text), text).to.deep.include({ event, location });
    expect(scriptPlace('memcpy\\@GLIBC_2.2.5', true).suffix).to.equal('location("\\"memcpy@GLIBC_2.2.5\\"").return');
  });

  it('name each value', () => {
    const { values } = parseDefinition('f a->b.c:u8 n=%di %si:x16 $retval @sym list[1] (a + 1) buf:string@user a==1');
    expect(values.map(({ name }) => name)).to.eql('c|n|si|retval|sym|list[1]|(a + 1)|buf|a==1'.split('|'));
  });

  it("give operators C's precedence, and tell a type from a choice", () => {
    const cases = {
      'a || b && c | 1 == 2 < 3 << 4 + 5 % 6': '($a || ($b && ($c | (1 == (2 < (3 << (4 + (5 % 6))))))))',
      'a?x:s': '($a ? $x : $s)',
      'a ? b:u8 : -c:s8': '($a ? @unsigned($b, 8) : @signed((-$c), 8))',
      "%di%2 == 'a' && p != NULL": '(((@register("rdi") % 2) == 97) && ($p != 0))',
      'cfg::limit > 1UL': '(@var("cfg::limit") > 1)',
    };
    for (const [text, script] of Object.entries(cases)) expect(scriptExpression(text)).to.equal(script);
  });

  it('are refused with the cause and the nearest name', () => {
    const cases = {
      'f x:strng': 'did you mean "string"?',
      'f %dii': 'did you mean "%di"?',
      'f x:b9@30/32': 'is no bit field',
      'f a + b': 'in parentheses',
      'f x->': 'the name of a member is missing',
      'f (x=1)': 'expected ")" before "=1)"',
      'f arg0': 'the first is arg1',
      'f all=$vars': 'stands alone',
      'f:3%return': 'with no line or offset',
      'sycall:read': 'did you mean "syscall"?',
      'event=': 'names no place',
      [`f ${'('.repeat(5000)}`]: 'at most 200 terms',
    };
    for (const [text, message] of Object.entries(cases))
      expect(() => parseDefinition(text)).to.throw(UsageError, message);
  });

  it('show any text on one line', () => {
    const cases = {
      '{.a="x\ny\u2028"}': '{.a="x\\ny\\342\\200\\250"}',
      '"a" b="c\\"': '"a\\" b=\\"c\\\\"',
      '"cut"...': '"cut"...',
      '"cut...': '"cut"...',
      '"nul\\000"': '"nul\\000"',
      "'\\n'": "'\\n'",
    };
    for (const [text, shown] of Object.entries(cases)) expect(String(onOneLine(Buffer.from(text)))).to.equal(shown);
  });
});
