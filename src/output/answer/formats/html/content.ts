// What the page shows, as data for its scripts in html/.
import path from 'node:path';
import { printable } from '../../../../support/base/text';
import { Answer, Row, Statistic, quantileOf } from '../../answer';
import { coarseBuckets, counted, statisticFigures } from '../figures';
import { StackNode, UNITS, nodesBelow, stackTree } from '../stacks';
import { Table, functionTable, labelOf, rowTable, summaryOf } from '../tables';
import { timelineOf } from './timeline';

const LIMITS = { frames: 20_000, histograms: 24, rows: 200 };

function flameOf(answer: Answer): object | undefined {
  const top = stackTree(answer);
  if (top.total === 0) return undefined;
  const nodes = nodesBelow(top).filter(({ total }) => total > 0);
  // The sort keeps a caller before callees that are as wide.
  const drawn = new Set(nodes.sort((a, b) => b.total - a.total).slice(0, LIMITS.frames));
  const shown = ({ frame: { name, module }, total, callees }: StackNode): object => ({
    name: printable(name),
    module: module && printable(path.basename(module)),
    value: total,
    children: callees.filter((callee) => drawn.has(callee)).map(shown),
  });
  const hidden = nodes.length - drawn.size;
  const note = `The narrowest ${counted(hidden, 'frame')} cannot be seen or searched here. --format folded has them all.`;
  return { unit: UNITS[answer.tool], root: shown(top), note: hidden > 0 ? note : undefined };
}

function histogramOf(row: Row): object {
  const { count, max, buckets = [] } = row;
  const marks = { p50: quantileOf(row, 0.5), p99: quantileOf(row, 0.99), max };
  return { label: printable(labelOf(row)), count, marks, buckets: coarseBuckets(buckets) };
}

function statisticOf(statistic: Statistic): object {
  return { label: printable(statistic.name), figures: statisticFigures(statistic), buckets: statistic.buckets };
}

function firstOf<T>(all: readonly T[], limit: number): { items: T[]; note?: string } {
  const note = `These are the first ${limit} of ${all.length}. --format json has them all.`;
  return { items: all.slice(0, limit), note: all.length > limit ? note : undefined };
}

export function contentOf(answer: Answer): object {
  const { tool, title, rows, losses, caveats, statistics = [] } = answer;
  const timeline = timelineOf(answer.events);
  const table: Table = tool === 'profile' ? functionTable(answer) : rowTable(answer);
  const histograms = firstOf(
    rows.filter(({ buckets }) => buckets?.length),
    LIMITS.histograms,
  );
  const eventCount = timeline?.rate.reduce((sum, count) => sum + count);
  return {
    ...{ tool, title: printable(title), losses, caveats: caveats.map(printable), timeline },
    summary: rows.length === 0 && eventCount ? counted(eventCount, 'event') : summaryOf(answer),
    flame: flameOf(answer),
    histograms: { ...histograms, items: histograms.items.map(histogramOf) },
    statistics: firstOf(statistics.map(statisticOf), LIMITS.histograms),
    table: { headings: table.headings, ...firstOf(table.rows, LIMITS.rows) },
  };
}
