// The results in Markdown.

const number = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 });

const amount = ({ median }, { unit }) => `${number(median)} ${unit}`;

const withQuartiles = (spread, trial) =>
  amount(spread, trial) + (spread.low === spread.high ? '' : ` (${number(spread.low)}–${number(spread.high)})`);

function ratioText({ row, advantage }) {
  if (advantage === undefined) return '';
  if (row.target.isMultiple) return `${number(1 / advantage)}×`;
  return advantage >= 1 ? `${number(advantage)}× better` : `${number(1 / advantage)}× worse`;
}

const table = (headings, lines) =>
  [headings, headings.map(() => '---'), ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

function fullTable(results) {
  const lines = results.map((result) => {
    const { row, ours, peer, failure, isMet } = result;
    const start = [`\`${row.name}\``, row.work];
    if (failure) return [...start, '', '', '', row.target.text, 'FAILED'];
    const peers = peer ? `${row.peer.label}: ${withQuartiles(peer, row.peer)}` : '';
    return [
      ...start,
      withQuartiles(ours, row.ours),
      peers,
      ratioText(result),
      row.target.text,
      isMet === undefined ? '' : isMet ? 'yes' : '**no**',
    ];
  });
  return table(['row', 'work', 'dprobes', 'beside', 'ratio', 'target', 'met'], lines);
}

function headlineTable(results) {
  const lines = results
    .filter(({ row }) => row.headline)
    .map((result) => {
      const { row, ours, peer } = result;
      return [row.work, amount(ours, row.ours), `${row.peer.label}: ${amount(peer, row.peer)}`, ratioText(result)];
    });
  return table(['work', 'dprobes', 'beside', 'ratio'], lines);
}

module.exports = { fullTable, headlineTable, ratioText };
