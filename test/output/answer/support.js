// Answers whose every figure is known, and a way to give them a format.
const { FORMATS } = require('../../../dist/output/answer/formats/format');

const NO_LOSSES = { missed: 0, dropped: 0, faults: 0, overruns: 0 };

const answer = (tool, parts) => ({
  tool,
  title: 'work',
  rows: [],
  events: [],
  losses: NO_LOSSES,
  caveats: [],
  ...parts,
});
const stack = (names) => names.split(' ').map((name) => ({ name, module: '/opt/app' }));
const call = (tid, depth, name, time, duration) => ({ name, time, duration, pid: 7, tid, depth });

const PROFILE = answer('profile', {
  period: 10e6,
  rows: [
    { key: '', stack: stack('main parse hash'), count: 50 },
    { key: '', stack: stack('main walk walk'), count: 30 },
    { key: '', stack: stack('main walk hash'), count: 15 },
    { key: '', stack: stack('main'), count: 5 },
  ],
});

const LEAKS = answer('leaks', {
  rows: [
    { key: '', stack: stack('main load'), count: 3, bytes: 6e9 },
    { key: '', stack: stack('main'), count: 1, bytes: 2e9 },
  ],
});

const LATENCY = answer('latency', {
  rows: [
    {
      ...{ key: 'get', count: 100, total: 20_150_000, min: 1030, max: 20_000_000 },
      buckets: [
        { low: 1024, high: 1087, count: 60 },
        { low: 1984, high: 2047, count: 20 },
        { low: 2048, high: 2175, count: 19 },
        { low: 19_922_944, high: 20_971_519, count: 1 },
      ],
    },
  ],
  events: [{ name: 'serve', time: 5e9, duration: 20e6, pid: 7, tid: 8, values: 'size=2' }],
});

/** Two threads take turns. The return of `throws` is not seen. */
const CALLS = answer('calls', {
  rows: [{ key: 'hash', count: 3, total: 3500, self: 3500, max: 2000 }],
  events: [
    call(7, 0, 'main', 1000, 9000),
    call(8, 0, 'worker', 1500, 3000),
    call(7, 1, 'throws', 2000),
    call(8, 1, 'hash', 2200, 2000),
    call(7, 2, 'hash', 2500, 1000),
    call(7, 1, 'hash', 5000, 500),
  ],
});

/** Each would be syntax in some format. */
const HOSTILE_NAMES = [
  '</script><script>window.ran = 1</script>',
  '<img src=x onerror="window.ran = 1">',
  '<!--<script>',
  "{{script}} $& $' &amp;",
  '__proto__',
  '# a;b 12',
  'line\nbreak\x1b[2J\x9b\u2028',
];

const HOSTILE = answer('latency', {
  title: HOSTILE_NAMES[0],
  caveats: [HOSTILE_NAMES[1]],
  rows: HOSTILE_NAMES.map((name) => ({ ...LATENCY.rows[0], key: name, stack: [{ name, module: name }] })),
  events: HOSTILE_NAMES.map((name, nth) => ({ name, time: nth * 1000, duration: 1000, pid: 7, tid: 7, values: name })),
});

/** Made anew at each reading, as a long trace's are. */
const manyEvents = (count, eventAt) => ({
  *[Symbol.iterator]() {
    for (let nth = 0; nth < count; nth++) yield eventAt(nth);
  },
});

async function bytesOf(format, shown) {
  return Buffer.concat(Array.from((await FORMATS[format]()).render(shown), (piece) => Buffer.from(piece)));
}

const textOf = async (format, shown) => (await bytesOf(format, shown)).toString();

module.exports = {
  answer,
  call,
  manyEvents,
  bytesOf,
  textOf,
  PROFILE,
  LEAKS,
  LATENCY,
  CALLS,
  HOSTILE,
  HOSTILE_NAMES,
  NO_LOSSES,
};
