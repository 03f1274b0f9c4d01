// What the page's drawings share. src/output/answer/formats/html/content.ts makes their data.
/* exported timeText, amountText, colourOf, showSection, onWidth */

const grouped = (number) => number.toLocaleString('en-US');

function timeText(nanoseconds, digits = 3) {
  const rounded = Number(nanoseconds.toPrecision(digits));
  const power = [3, 2, 1].find((each) => rounded >= 1000 ** each) ?? 0;
  return `${Number((rounded / 1000 ** power).toPrecision(digits))} ${['ns', 'µs', 'ms', 's'][power]}`;
}

function amountText(amount, unit) {
  return unit === 'nanosecond' ? timeText(amount) : `${grouped(amount)} ${unit}${amount === 1 ? '' : 's'}`;
}

/** A warm colour, which is the same for a name in every drawing. */
function colourOf(name) {
  let hash = 0;
  for (const character of name) hash = Math.imul(hash ^ character.codePointAt(0), 0x9e3779b1) >>> 0;
  return `hsl(${8 + ((hash >>> 8) % 42)} 92% ${64 + ((hash >>> 20) % 12)}%)`;
}

function showSection(id, note) {
  const section = d3.select(`#${id}`).attr('hidden', null);
  section.select('.note').text(note);
  return section;
}

/** Calls `draw` with the element's width, now and whenever it changes. */
function onWidth(element, draw) {
  let drawn;
  const check = () => {
    const width = element.node().clientWidth;
    if (width !== drawn) draw((drawn = width));
  };
  check();
  new ResizeObserver(() => requestAnimationFrame(check)).observe(element.node());
}
