const { expect } = require('chai');
const { isSelected } = require('../../../dist/model/program/program');
const { useAssembler, withoutPositions } = require('../../helpers/assembling');

describe('the keys and instructions for rare events', () => {
  const { program, problems, code } = useAssembler();
  const probeWith = (...lines) => `name = app\noffset = f\n${lines.join('\n')}`;

  it('reads each key, in any letter case', () => {
    const {
      settings,
      probes,
      code: all,
    } = withoutPositions(
      program(`
      name = app
      RING = 1000
      groupdef = night
      offset = f
      Default = OFF
      group = night
      format = "uid=%d user=%s"
      Record = Ring
      every = 10*10
      within = "/opt/my app:ns::run"
      onfault = ABORT
          ARM victim
      offset = Dynamic:4
      watchpoint = w
      label = Victim
          disarm VICTIM`),
    );
    expect(settings.ring).to.equal(1000);
    expect(probes[0]).to.deep.include({
      offByDefault: true,
      format: 'uid=%d user=%s',
      within: { module: '/opt/my app', func: 'ns::run' },
    });
    expect(probes[0].settings).to.include({ every: 100n, inRing: true, abortsOnFault: true });
    expect(probes[1]).to.deep.include({
      label: 'victim',
      location: { kind: 'dynamicWatchpoint', access: 'w', length: 4 },
    });
    expect(all.filter(({ op }) => op !== 'Exit')).to.deep.equal([
      { op: 'Arm', operand: 1n },
      { op: 'Disarm', operand: 1n },
    ]);
  });

  it('still takes a variable or a function named dynamic', () => {
    const locationOf = (...lines) => program(`name = app\n${lines.join('\n')}`).probes[0].location;
    expect(locationOf('offset = dynamic:dynamic+3', 'watchpoint = w').last).to.deep.equal({
      symbol: 'dynamic',
      offset: 3n,
    });
    expect(locationOf('offset = "dynamic":4')).to.deep.equal({ kind: 'line', func: 'dynamic', line: 4 });
  });

  it('takes an errno by name or by number', () => {
    const operands = code('seterrno ENOMEM\nseterrno ewouldblock\nseterrno EKEYEXPIRED\nseterrno 2+3').map(
      ([, operand]) => operand,
    );
    expect(operands).to.deep.equal([12n, 11n, 127n, 5n]);
  });

  it('leaves out a probe that is off by default, unless its group is asked for', () => {
    const { probes } = program(`name = app\ngroupdef = a b\ntypedef = t\ndefault = off
      offset = f\ngroup = a\ntype = t\noffset = g\ngroup = b\ndefault = on\noffset = h\ndefault = on\ntype = t`);
    const chosen = (groups, types = []) =>
      probes
        .filter((probe) => isSelected(probe, { groups, types }))
        .map(({ locationText }) => locationText)
        .join('');
    expect([chosen([]), chosen(['a']), chosen(['a', 'b']), chosen([], ['t']), chosen(['a', 'b'], ['t'])]).to.deep.equal(
      ['gh', 'f', 'fg', 'h', 'f'],
    );
  });

  const MISTAKES = [
    [
      ['format = "a=%d b=%q"'],
      '3:18 "%q" is not a conversion; use %d %u %x %p %s %E %S %B %f %e %g, or %% for a percent sign',
    ],
    [['format = "100%"'], /^3:14 "%" is not a conversion/],
    [['format = "%d\\n"'], '3:13 a format is one line; leave out the \\n'],
    [['format = %d'], '3:10 a format goes between double quotes'],
    [['format = "%999d"'], '3:11 a width is at most 256'],
    [['format = "%d %s"', 'log 2'], /^3:10 the format names 1 word, then 1 string, but the handler logs 2 words/],
    [['record = ring'], '3:10 this program has no flight recorder; add ring = 1000 to the file header'],
    [['flush'], '3:1 this program has no flight recorder; add ring = 1000 to the file header'],
    [['every = 0'], /^3:9 .*every/],
    [['onfault = skip'], '3:11 onfault cannot be "skip"; write exit or abort'],
    [['default = off'], /^2:10 this probe is off by default and has no group/],
    [['within = f%return'], /^3:10 "f%return" does not name a function/],
    [['within = a.c:12'], /^3:10 "a.c:12" does not name a function/],
    [['arm victim'], /^3:5 unknown probe label "victim"/],
    [['label = me', 'arm me'], /^4:1 the probe "me" is not a dynamic watchpoint/],
    [['label = me', 'offset = g', 'label = ME'], '5:9 probe label "ME" is already defined, on line 3'],
    [['offset = dynamic:4'], /^3:10 a dynamic location is a watchpoint; add watchpoint = w/],
    [['offset = dynamic:4', 'watchpoint = w'], /^3:10 this watchpoint has no label/],
    [['offset = dynamic:4', 'watchpoint = w', 'label = v'], /^3:10 no handler arms this watchpoint/],
    [['offset = dynamic:3', 'watchpoint = w'], '3:18 a debug register watches 1, 2, 4 or 8 bytes, not 3'],
    [['offset = timer:1s', 'within = f'], '4:10 a timer probe cannot have "within"'],
    [['seterrno ENOMEN'], '3:10 unknown errno "ENOMEN"; did you mean "ENOMEM"?'],
    [['streq admin'], '3:7 a text is missing here; put it between double quotes'],
    [[`strmatch "${'a'.repeat(1025)}"`], '3:10 this text is longer than 1024 bytes, the limit'],
    [Array.from({ length: 13 }, (_, index) => `hist h${index}`), /^15:6 the file has more than 12 histograms/],
  ];

  it('says what is wrong, once and where', () => {
    for (const [lines, expected] of MISTAKES) {
      const found = problems(probeWith(...lines));
      expect(found, lines.join('; ')).to.have.length(1);
      if (typeof expected === 'string') expect(found[0]).to.equal(expected);
      else expect(found[0]).to.match(expected);
    }
    expect(problems('modtype = kernel\noffset = f\nreturn')).to.deep.equal(['3:1 "return" needs modtype = user']);
    expect(problems('name = app\nring = 1000000\noffset = f\nflush')[0]).to.match(/^2:8 .* more than 256 MiB/);
  });

  it('is content with a format that fits one way through the handler, or cannot be judged', () => {
    for (const handler of [
      'jz short\nlog 1\nlog str\nshort:',
      'jz a\nabort\na: log 1\nlog mrf',
      'log',
      'a: log 1\nloop a',
    ]) {
      expect(problems(probeWith('format = "%08lx %s"', handler))).to.deep.equal([]);
    }
  });
});
