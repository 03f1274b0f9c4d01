// A bar for each row that is measured against another tool, on a logarithmic scale.
const { ratioText } = require('./tables');

const [WIDTH, LEFT, RIGHT, TOP, LINE] = [940, 470, 110, 34, 26];

function chart(results) {
  const shown = results.filter(({ row }) => row.target.times !== undefined && !row.target.isMultiple);
  const logs = shown.flatMap(({ advantage, row }) => [advantage, row.target.times]).map(Math.log10);
  const [least, most] = [Math.min(0, ...logs), Math.max(1, ...logs)];
  const x = (ratio) => Math.round(LEFT + ((Math.log10(ratio) - least) / (most - least)) * (WIDTH - LEFT - RIGHT));
  const bottom = TOP + shown.length * LINE;

  const grid = Array.from({ length: Math.floor(most) + 1 }, (_, power) => 10 ** power).flatMap((ratio) => [
    `<path d="M${x(ratio)} ${TOP}V${bottom}" stroke="#ccc"/>`,
    `<text x="${x(ratio)}" y="${bottom + 16}" text-anchor="middle">${ratio}×</text>`,
  ]);
  const bars = shown.flatMap((result, index) => {
    const { row, advantage, isMet } = result;
    const y = TOP + index * LINE;
    const [from, to] = [x(Math.min(1, advantage)), x(Math.max(1, advantage))];
    const label = `${row.work.replaceAll('`', '')}, against ${row.peer.label}`;
    return [
      `<text x="${LEFT - 8}" y="${y + 17}" text-anchor="end">${label}</text>`,
      `<rect x="${from}" y="${y + 5}" width="${to - from}" height="16" fill="${isMet ? '#3b7dbf' : '#d9822b'}"/>`,
      `<path d="M${x(row.target.times)} ${y + 2}v22" stroke="#000" stroke-width="2"/>`,
      `<text x="${Math.max(to, x(row.target.times)) + 6}" y="${y + 17}">${ratioText(result)}</text>`,
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 28}" font-family="sans-serif" font-size="12">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    `<text x="${LEFT}" y="20" font-weight="bold">Times better than the peer; the black mark is the target</text>`,
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}

module.exports = { chart };
