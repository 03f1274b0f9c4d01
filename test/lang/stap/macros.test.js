const { expect } = require('chai');
const { useSandbox } = require('../../helpers/sandbox');
const { messagesOf } = require('./compiling');

describe("the library's macros", () => {
  const sandbox = useSandbox();

  it('keep values by thread, catch errors, and print statistics', () => {
    const script = `global spread, table
      probe begin { @this1 = 5; @this8 = "text"; @this1++ }
      probe begin(1) {
        @try_assign(safe, 1 / @this2, -1)
        printdln(" ", @this1, @this8, safe, @MAXSTRINGLEN)
        for (i = 1; i <= 5; i++) { spread <<< i; table[i < 3, "k"] <<< i }
        printdln(" ", @variance(spread), @variance(spread, 20))
        @prints2(table)
        exit()
      }`;
    expect(sandbox.stap(['-DMAXSTRINGLEN=100', '-e', script]).stdout.split('\n')).to.eql([
      '6 text -1 100',
      '2 2',
      '[0,k] @count=3 @min=3 @max=5 @sum=12 @avg=4',
      '[1,k] @count=2 @min=1 @max=2 @sum=3 @avg=1',
      '',
    ]);
  });

  it("map the keys and values of Prometheus's arrays", () => {
    const script = `global pairs, wide
      function twice(n) { return sprint(2 * n) }
      probe begin { pairs[1, "a\\"b"] = 7; wide[1, 2, 3, 4, 5, 6, 7, 8, 9] = 1 }
      probe begin(1) {
        @prometheus_dump_array2_map(pairs, "m", "n", "s", twice, twice, sprint)
        @prometheus_dump_array2_map_unquoted(pairs, "u", "n", "s", sprint, sprint, string_quoted)
        @prometheus_dump_array9(wide, "w", "a", "b", "c", "d", "e", "f", "g", "h", "i")
        print($value); exit()
      }`;
    expect(sandbox.stap(['-e', script]).stdout.split('\n')).to.eql([
      'm{n="2",s="a\\"b"} 14',
      'u{n=1,s="a\\"b"} 7',
      'w{a="1",b="2",c="3",d="4",e="5",f="6",g="7",h="8",i="9"} 1',
      '',
    ]);
  });

  it('refuse a precision that @variance cannot have', () => {
    expect(messagesOf('global s probe begin { s <<< 1; print(@variance(s, 63)) }')[0]).to.match(/from 0 to 62/);
  });
});
