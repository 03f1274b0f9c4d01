// Small scripts that need no probed program.

/** By name: the script, what it prints, and its options. `exit()` is added. */
const SCRIPTS = {
  'operators bind as in C': [
    'probe begin { println(1 + 2 * 3, " ", 1 << 2 + 1, " ", -7 / 2, " ", -7 % 2, " ", 6 & 3 == 3, " ", -8 >> 1, " ", -8 >>> 60, " ", 10 - 2 - 3) }',
    '7 8 -3 -1 0 -4 15 5',
  ],
  'conditions stop early': [
    'function f(n) { print(n); return n } probe begin { f(0) && f(1); f(2) || f(3); println(f(0) ? f(4) : f(5)) }',
    '02055',
  ],
  'assignments have values': [
    'global g, a, s; probe begin { x = y = 3; x *= 2; g = x--; a[1] = 7; a[1] %= 4; s = "a"; println(x, y, g++, --g, a[1] <<= 2, s .= "b", a[2]++, a[2]) }',
    '536612ab01',
  ],
  'a key is evaluated once': [
    'global a, n; function k() { return ++n } probe begin { a[k()] |= 5; println(n, a[1]) }',
    '15',
  ],
  'loops break and continue': [
    'probe begin { for (i = 0; ; i++) { if (i == 1) continue; if (i > 3) break; j = 0; while (j++ < i) print(i) } println("") }',
    '22333',
  ],
  'functions recurse, with both types': [
    'function r(s, n) { t = s . "x"; return n ? r(t, n - 1) . sprint(n) : s } function fib(n) { return n < 2 ? n : fib(n - 1) + fib(n - 2) } probe begin { println(r("", 3), fib(10)) }',
    'xxx12355',
  ],
  'a function that runs off its end gives nothing much': [
    'function n:long() {} function s:string(x) { if (x) return "a" } probe begin { println(n(), "[", s(0), "]") }',
    '0[]',
  ],
  'next tries the next function of a name': [
    'function f(n) { n--; if (n) next; return "one" } function f(n) { return sprint(n) } function f() { return "none" } probe begin { println(f(1), f(5), f()) }',
    'one5none',
  ],
  'try nests, and crosses functions and loops': [
    `global a; function f(s) { foreach (k in a) error(s . sprint(k)) }
     probe begin { a[4] = 1; for (i = 0; i < 20; i++) try { try { f("in") } catch (m) { if (i < 19) continue; print(m); print(1 / (i - 19)) } } catch (m) { println(" ", m) } }`,
    'in4 division by 0',
  ],
  'foreach sorts and limits': [
    `global a; probe begin { a["b", 1] = 3; a["a", 2] = 1; a["c", 3] = 2
     foreach ([s+, n] in a) print(s); foreach ([s, n-] in a limit 2) print(n); foreach (v = [s, n] in a-) print(v); println("") }`,
    'abc32321',
  ],
  'a star stands for any key': [
    `global a; probe begin { a[1, 1] = 1; a[2, 1] = 2; a[2, 2] = 3; a[2, 3] = 4
     foreach ([i, j] in a[2, *] limit 2) print(j); delete a[*, 1]; println([1, *] in a, [2, *] in a, [2, 2] in a) }`,
    '12011',
  ],
  'statistics sort by an extractor': [
    'global s; probe begin { s[1] <<< 1; s[1] <<< 2; s[2] <<< 9; foreach (k in s-) print(k); foreach (k in s @sum-) print(k); println(@avg(s[2])) }',
    '12219',
  ],
  'delete empties anything': [
    'global n = 5, a; probe begin { s = "x"; a[1] = 1; delete s; delete n; delete a; println("[", s, "]", n, 1 in a) }',
    '[]00',
  ],
  'aliases add prologues and epilogues': [
    'probe p = begin { x = "pro" } probe e += p { println(x) } probe e { x .= pn() }',
    'proe',
  ],
  'braces, wildcards, ? and !': [
    'probe a.x = begin { s = "x" } probe a.y = begin { s = "y" } probe a.{y, x}, a.*, nope?, nope!, a.x!, a.y { print(s) } probe end { println("") }',
    'yxxyx',
  ],
  'a condition guards a probe': [
    'global on; probe begin if (on) { print("no") } probe begin { on = 1 } probe begin if (on) { println("yes") }',
    'yes',
  ],
  'macros and conditionals': [
    `@define twice(x) %( ((@x) * 2) %) @define four %( @twice(@twice(1)) %)
     probe begin { println(@four, %( $# > 2 %? $3 %: $1 %), @2, %( kernel_v >= "2.6.9" && arch == "x86*" %? "y" %: "n" %)) }`,
    '43two wordsy',
    '1+2',
    'two words',
  ],
  'what is not defined is never looked at': [
    'probe begin { unused = $nope; println(@defined($nope) ? $nope->x : 7, @choose_defined($nope, 8)) }',
    '78',
  ],
  'regular expressions': [
    'probe begin { println("abc" =~ "^a.c$", "xabbby" =~ "ab{2,}y", "abc" !~ "[[:digit:]]", "" =~ "a|^$", "ba" =~ "^a") }',
    '11110',
  ],
  'the groups of a match': [
    String.raw`function parts() { for (n = 0; n < ngroups(); n++) printf("<%s>", matched(n)) }
     probe begin { if ("a v12.345-rc" =~ "v([0-9]+)\\.([0-9]*)(x)?(-(r|rc))") parts(); if ("abab" =~ "(ab)*$") parts()
     try { if ("a" !~ "b") parts() } catch (message) { println(message) } }`,
    '<v12.345-rc><12><345><><-rc><rc><abab><ab>no regular expression has matched',
  ],
  'what gives no value counts as 0 where a number must be': [
    'function f() { print("f") } probe begin { 1 && f(); n = 0; n && f(); n || f(); println(n ? 5 : f(), 1 + f()) }',
    'ffff01',
  ],
  'a statement may follow a bare return': [
    'function f() { return if (1) print("no") } probe begin { f(); println(1) }',
    '1',
  ],
  'oneshot, argv and NULL': [
    'probe oneshot { foreach (n+ in argv) print(n, argv[n]); println(argc, NULL) }',
    '1a2b c20',
    'a',
    'b c',
  ],
  'arguments by number': ['probe oneshot { println(argv_2, argv_1, strlen(argv_3)) }', 'b c"a0', '"a', 'b c'],
  'a negative count shifts by nothing': [
    'global g = 5; probe oneshot { n = -2; x = 6; x >>= n; g <<= -1; printdln(" ", 120 << n, 120 >> n, -8 >>> n, 1 << -n, x, g) }',
    '120 120 -8 4 6 5',
  ],
  'abort leaves at once, even a try': [
    'probe begin { try { abort() } catch {} println("no") } probe end { println("end") }',
    'end',
  ],
  'an alias can ask what its probe writes': [
    'probe p = begin {}, { println(@probewrite(x), @probewrite(y)) } probe p { x = y }',
    '10',
  ],
  'two stars span dots': [
    'probe a.b.c = begin { s = "1" } probe ab.c = begin { s = "2" } probe a.b = begin { s = "3" } probe a**c { print(s) } probe end { println("") }',
    '12',
  ],
  'a handler may have hundreds of try statements': [
    `probe begin { ${'try { error("") } catch { n++ } '.repeat(300)} println(n) }`,
    '300',
  ],
  'arrays with keys of both types are shown': ['global a, b; probe begin { a[1] = 2; b["k"] = 3 }', 'a[1]=2\nb["k"]=3'],
  'globals that are never read are shown': [
    'global n, a, s; probe begin { n++; a["k"] = "v"; s <<< 4 }',
    'n=1\na["k"]="v"\ns @count=1 @min=4 @max=4 @sum=4 @avg=4',
  ],
  'MAXSTRINGLEN and -G': [
    'global g = "x"; probe begin { println(g . g) }',
    '012345678901234',
    '-DMAXSTRINGLEN=16',
    '-G',
    'g=0123456789',
  ],
};

/** By script: what its diagnostic says, and the text above the caret. */
const MISTAKES = {
  'probe begin { x = 1 +* 2 }': [/expected an expression/, '* 2'],
  'probe begin { x = "a }': [/not closed/, '"a'],
  'probe begin { x = 1; println(x . "a") }': [/expected a string, but "x" is a number/, 'x . "a"'],
  'probe begin { printf("%d\\n", "a") }': [/expected a number/, '"a"'],
  'probe begin { printf("%d") }': [/takes 1 value, not 0/, 'printf'],
  'probe begin { pritnln(1) }': [/no function "pritnln"[^]*did you mean "println"/, 'pritnln'],
  'probe begin { a[1] = 1 }': [/global a/, 'a[1]'],
  'global a; probe begin { a[1] = 1; a[1, 2] = 1 }': [/2 indexes here/, 'a[1, 2]'],
  'global s; probe begin { s <<< 1; println(s) }': [/is a statistic/, 's)'],
  'function f() {} probe begin { println(f()) }': [/gives no value/, 'f())'],
  'probe begin { break }': [/belongs in a loop/, 'break'],
  'probe begn { }': [/nothing matches[^]*did you mean "begin"/, 'begn'],
  'probe begin { println($1) }': [/was given 0 arguments/, '$1'],
  'function f() %{ return; %} probe begin { f() }': [/embedded C/, '%{'],
  'function f(a, b, a) {} probe begin {}': [/two parameters named "a"/, 'a) {}'],
  'probe begin { println(@const("EINVAL")) }': [/@const needs a C compiler/, '@const'],
  'probe begin { set_user_int(0, 0) }': [/only guru mode allows/, 'set_user'],
  'probe begin { p = @cast(0, "none", "<x.h>"); println(p->a) }': [/no type "none"/, '@cast'],
  '%( guru_mode == "a" %? %)': [/compares a number with a string/, '=='],
  '@define m %( @m %) probe begin { @m }': [/nest more than/, '@m %)'],
  [`probe begin { x = ${'('.repeat(600)}1 }`]: [/nested more than/, '((('],
};

module.exports = { SCRIPTS, MISTAKES };
