// A histogram of times for each key. They share one axis, so that they can be compared.
/* global amountText, showSection, timeText */
/* exported drawHistograms, drawStatistics */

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

/** The values of a probe's own statistic have no known unit, so each bucket gets a bar under its label. */
function drawStatistic(figure, { label, figures, buckets }) {
  const { width, height, top, bottom, side } = HISTOGRAM;
  figure.append('h3').text(label);
  figure.append('p').text(figures.join(' · '));
  if (buckets.length === 0) return;
  const svg = figure.append('svg').attr('viewBox', `0 0 ${width} ${height}`);
  const labels = buckets.map((bucket) => bucket.label);
  const x = d3.scaleBand(labels, [side, width - side]).padding(0.1);
  const peak = d3.max(buckets, ({ count }) => count);
  for (const { label: from, count } of buckets.filter((bucket) => bucket.count > 0)) {
    const y = bottom - Math.max(2, ((bottom - top) * count) / peak);
    const bar = svg
      .append('rect')
      .attr('x', x(from))
      .attr('y', y)
      .attr('width', x.bandwidth())
      .attr('height', bottom - y);
    bar.append('title').text(`${from}: ${amountText(count, 'value')}`);
  }
  const labelStep = Math.ceil((8 * d3.max(labels, ({ length }) => length)) / x.step());
  const axis = d3
    .axisBottom(x)
    .tickValues(labels.filter((_, index) => index % labelStep === 0))
    .tickSizeOuter(0);
  svg.append('g').attr('class', 'axis').attr('transform', `translate(0,${bottom})`).call(axis);
}

function drawStatistics({ items, note }) {
  const plot = showSection('histograms', note).select('.plot');
  for (const item of items) drawStatistic(plot.append('figure'), item);
}
