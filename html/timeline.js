// The timeline: the rate of all events, and below it a lane for each thread.
/* global amountText, colourOf, onWidth, showSection, timeText */
/* exported drawTimeline */

const TIMELINE = { rateHeight: 44, labelHeight: 22, levelHeight: 18, margin: 24, narrowestLabel: 30 };

class Timeline {
  constructor({ length, rate, lanes }, plot) {
    Object.assign(this, { length, rate, canvas: plot.select('canvas'), svg: plot.select('svg') });
    this.axis = this.svg.append('g').attr('class', 'axis').attr('transform', 'translate(0,21)');
    this.height = TIMELINE.rateHeight;
    this.lanes = lanes.map(({ source, pid, tid, levels, events }) => {
      const top = this.height + TIMELINE.labelHeight;
      const boxes = events.map(([start, duration, level, kind, name, values]) => {
        const y = top + level * TIMELINE.levelHeight;
        return { start, duration, kind, name, values, y, colour: colourOf(name) };
      });
      this.height = top + levels * TIMELINE.levelHeight;
      return { label: `${source ? `${source}: ` : ''}process ${pid}, thread ${tid}`, top, boxes };
    });
  }

  draw(width, transform) {
    this.width = width;
    this.x = transform.rescaleX(d3.scaleLinear([0, this.length], [TIMELINE.margin, width - TIMELINE.margin]));
    const ticks = this.x.ticks(width / 130).filter((time) => time >= 0 && Number.isInteger(time));
    this.svg.attr('width', width);
    this.axis.call(
      d3
        .axisTop(this.x)
        .tickValues(ticks)
        .tickSizeOuter(0)
        .tickFormat((time) => timeText(time, 15)),
    );

    const scale = devicePixelRatio;
    this.canvas
      .attr('width', width * scale)
      .attr('height', this.height * scale)
      .style('width', `${width}px`);
    const pen = this.canvas.node().getContext('2d');
    pen.scale(scale, scale);
    pen.font = `11px ${getComputedStyle(document.body).getPropertyValue('--mono')}`;
    this.drawRate(pen);
    for (const { label, top, boxes } of this.lanes) {
      pen.fillStyle = '#667085';
      pen.fillText(label, TIMELINE.margin, top - 5);
      for (const box of boxes) this.drawBox(pen, box);
    }
  }

  drawRate(pen) {
    const peak = d3.max(this.rate);
    pen.fillStyle = '#a9bbdc';
    this.rate.forEach((count, bin) => {
      const [left, right] = [bin, bin + 1].map((edge) => Math.round(this.x((edge * this.length) / this.rate.length)));
      pen.fillRect(left, TIMELINE.rateHeight, right - left, -Math.ceil(((TIMELINE.rateHeight - 6) * count) / peak));
    });
  }

  /** Within the canvas, and wide enough to see. */
  edgesOf({ start, duration, kind }) {
    const left = this.x(start);
    const right = Math.max(this.x(start + duration), left + (kind === 'hit' ? 2 : 1));
    return [Math.max(0, left), Math.min(this.width, right)];
  }

  drawBox(pen, box) {
    const [left, right] = this.edgesOf(box);
    if (right <= left) return;
    const width = right - left;
    pen.fillStyle = box.colour;
    pen.fillRect(left, box.y, width > 4 ? width - 1 : width, TIMELINE.levelHeight - 1);
    if (width < TIMELINE.narrowestLabel) return;
    const room = Math.floor((width - 8) / pen.measureText('m').width);
    pen.fillStyle = '#1f2430';
    pen.fillText(box.name.length > room ? `${box.name.slice(0, room - 1)}…` : box.name, left + 4, box.y + 12);
  }

  /** What is under the pointer. */
  describe([x, y]) {
    if (y < TIMELINE.rateHeight) {
      const part = this.length / this.rate.length;
      const count = this.rate[Math.floor(this.x.invert(x) / part)];
      return count === undefined ? '' : `${amountText(count, 'event')} in ${timeText(part)}`;
    }
    const distance = (box) => {
      const [left, right] = this.edgesOf(box);
      return Math.max(0, left - x, x - right);
    };
    const inLevel = (box) => y >= box.y && y < box.y + TIMELINE.levelHeight;
    const box = d3.least(
      this.lanes.flatMap(({ boxes }) => boxes.filter(inLevel)),
      distance,
    );
    if (!box || distance(box) > 3) return '';
    const { name, values, start, duration, kind } = box;
    const took = { hit: '', call: `, took ${timeText(duration)}`, unreturned: ', its return was not seen' }[kind];
    return `${name}${values ? ` ${values}` : ''}: at ${timeText(start, 6)}${took}`;
  }
}

function drawTimeline(content) {
  const section = showSection('timeline', content.note);
  const plot = section.select('.plot');
  const timeline = new Timeline(content, plot);
  const { canvas } = timeline;
  // At the closest, the width is 100 ns.
  const zoom = d3.zoom().scaleExtent([1, Math.max(1, content.length / 100)]);
  zoom.on('zoom', ({ transform }) => timeline.draw(plot.node().clientWidth, transform));
  const reset = () => canvas.call(zoom.transform, d3.zoomIdentity);
  canvas.call(zoom).on('mousemove', (event) => section.select('.details').text(timeline.describe(d3.pointer(event))));
  section.select('button').on('click', reset);
  onWidth(plot, (width) => {
    const extent = [
      [TIMELINE.margin, 0],
      [width - TIMELINE.margin, timeline.height],
    ];
    zoom.extent(extent).translateExtent(extent);
    reset();
  });
}
