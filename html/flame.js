// The flame graph, with its zoom and search.
/* global flamegraph, amountText, colourOf, onWidth, showSection */
/* exported drawFlame */

const MATCH_COLOUR = '#b79cff';

/** Finds the text as it is, or as a regular expression if it is one: `operator[]` and `^get|set` both work. */
function matcherOf(term) {
  const has = (name) => name.toLowerCase().includes(term.toLowerCase());
  try {
    const pattern = new RegExp(term, 'i');
    return (name) => has(name) || pattern.test(name);
  } catch {
    return has;
  }
}

function drawFlame({ root, unit, note }) {
  const section = showSection('flame', note);
  section.select('h2').text(`Flame graph, by ${unit === 'nanosecond' ? 'time' : `${unit}s`}`);
  const plot = section.select('.plot');
  const amount = (value) => `${amountText(value, unit)}, ${((100 * value) / root.value).toFixed(1)}%`;
  let matches;
  const chart = flamegraph
    .default()
    .cellHeight(20)
    .minFrameSize(1)
    .transitionDuration(0)
    .resetHeightOnZoom(true)
    .sort(true)
    .getValue((frame) => (frame.data ?? frame).value)
    .setColorMapper(({ data, highlight, parent }) =>
      highlight ? MATCH_COLOUR : parent ? colourOf(data.name) : '#dde1e7',
    )
    .setLabelHandler(({ data: { name, module, value } }) => `${name}${module ? ` [${module}]` : ''}: ${amount(value)}`)
    .setDetailsHandler((label) => section.select('.details').text(label))
    .setSearchMatch(({ data, parent }, term) => term !== '' && parent !== null && matches(data.name))
    .setSearchHandler((found, sum) =>
      d3.select('#matches').text(found.length > 0 ? `Matched ${amount(sum)}` : 'No match'),
    );
  plot.datum(root).call(chart.width(plot.node().clientWidth));
  onWidth(plot, (width) => chart.width(width).update());

  section.select('button').on('click', () => chart.resetZoom());
  section.select('input').on('input', ({ target: { value: term } }) => {
    matches = matcherOf(term);
    chart.search(term);
    if (term === '') d3.select('#matches').text('');
  });
}
