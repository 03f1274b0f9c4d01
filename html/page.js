// Fills in the page. Any text may come from the target, so it is only ever set with `.text()`.
/* global drawFlame, drawHistograms, drawStatistics, drawTimeline, showSection */

function drawHeading({ tool, title, summary, losses, caveats }) {
  document.title = `dprobes ${tool} ${title}`;
  d3.select('#tool').text(`dprobes ${tool}`);
  d3.select('#title').text(title);
  d3.select('#summary').text(summary);
  const addLoss = (text) => d3.select('#losses').append('li').text(text);
  if (!losses) addLoss('losses not known');
  for (const [name, count] of Object.entries(losses ?? {})) addLoss(`${name} ${count}`).classed('lost', count > 0);
  for (const caveat of caveats) d3.select('#caveats').append('li').text(caveat);
}

function drawTable({ headings, items, note }) {
  const table = showSection('table', note).select('table');
  const headingRow = table.append('tr');
  for (const heading of headings) headingRow.append('th').text(heading);
  for (const { figures, names } of items) {
    const row = table.append('tr');
    for (const figure of figures) row.append('td').text(figure);
    const [innermost, ...callers] = names;
    if (callers.length === 0) row.append('td').text(innermost);
    else {
      const stack = row.append('td').append('details');
      stack.append('summary').text(callers.length > 1 ? `${innermost} < ${callers[0].trim()} …` : innermost);
      stack.append('div').text(callers.join('\n'));
    }
  }
}

const content = JSON.parse(document.getElementById('content').textContent);
drawHeading(content);
if (content.histograms.items.length > 0) drawHistograms(content.histograms);
if (content.statistics.items.length > 0) drawStatistics(content.statistics);
if (content.flame) drawFlame(content.flame);
if (content.timeline) drawTimeline(content.timeline);
if (content.table.items.length > 0) drawTable(content.table);
