// A histogram of times for each key. They share one axis, so that they can be compared.
/* global amountText, showSection, timeText */
/* exported drawHistograms */

const HISTOGRAM = { width: 420, height: 150, top: 18, bottom: 128, side: 20 };

/** Powers of ten, or in a narrow range 1, 2 and 5 times them. */
function roundTimes(low, high) {
  const timesOf = (factors) =>
    d3
      .range(16)
      .flatMap((power) => factors.map((factor) => factor * 10 ** power))
      .filter((time) => time >= low && time <= high);
  return timesOf(high / low > 300 ? [1] : [1, 2, 5]);
}

function drawHistogram(figure, { label, count, marks, buckets }, x) {
  const { width, height, top, bottom } = HISTOGRAM;
  const figures = Object.entries(marks).map(([name, time]) => `${name} ${timeText(time)}`);
  figure.append('h3').text(label);
  figure.append('p').text([amountText(count, 'call'), ...figures].join(' · '));

  const svg = figure.append('svg').attr('viewBox', `0 0 ${width} ${height}`);
  const peak = d3.max(buckets, (bucket) => bucket.count);
  for (const { low, high, count: calls } of buckets.filter((bucket) => bucket.count > 0)) {
    const [left, right] = [x(low || 0.5), x(high + 1)];
    // A single slow call must not vanish beside a million quick ones.
    const y = bottom - Math.max(2, ((bottom - top) * calls) / peak);
    const bar = svg
      .append('rect')
      .attr('x', left + 0.5)
      .attr('y', y)
      .attr('width', right - left - 1)
      .attr('height', bottom - y);
    bar.append('title').text(`${timeText(low)} to ${timeText(high + 1)}: ${amountText(calls, 'call')}`);
    const text = d3.format(calls < 1000 ? 'd' : '.2~s')(calls);
    svg
      .append('text')
      .attr('class', 'count')
      .attr('x', (left + right) / 2)
      .attr('y', y - 3)
      .text(text);
  }
  const axis = d3
    .axisBottom(x)
    .tickValues(roundTimes(...x.domain()))
    .tickSizeOuter(0);
  svg
    .append('g')
    .attr('class', 'axis')
    .attr('transform', `translate(0,${bottom})`)
    .call(axis.tickFormat((time) => timeText(time)));
}

function drawHistograms({ items, note }) {
  const plot = showSection('histograms', note).select('.plot');
  const all = items.flatMap(({ buckets }) => buckets);
  const range = [d3.min(all, ({ low }) => low || 0.5) / 2, d3.max(all, ({ high }) => high + 1) * 2];
  const x = d3.scaleLog(range, [HISTOGRAM.side, HISTOGRAM.width - HISTOGRAM.side]);
  for (const item of items) drawHistogram(plot.append('figure'), item, x);
}
