// A run's figures over time.
import type { GuaranteeResult, RunResult, Sample } from '../../emulate/results.ts';
import { formatCount, formatMs, formatScaled } from '../format.ts';
import { lineChart, PALETTE, type Point } from './charts.ts';
import type { Figure } from './page.ts';

const MOST_POINTS = 240;
const MOST_GUARANTEES = 6;
const MOST_ESTIMATES = 4;
const TIME = { format: formatMs, title: 'time' };
const TOKENS = { format: (rate: number) => formatScaled(rate, 'T/s') };

/** A second's worth of `amountOf`. Neighbouring samples are pooled where there are too many to draw. */
function ratesOf(timeline: readonly Sample[], amountOf: (sample: Sample) => number): Point[] {
  const stride = Math.ceil(timeline.length / MOST_POINTS);
  const points: Point[] = [];
  for (let i = 0; i < timeline.length; i += stride) {
    const pool = timeline.slice(i, i + stride);
    const [fromMs, toMs] = [timeline[i - 1]?.atMs ?? 0, pool[pool.length - 1].atMs];
    const amount = pool.reduce((sum, sample) => sum + amountOf(sample), 0);
    if (toMs > fromMs) points.push([toMs, (1000 * amount) / (toMs - fromMs)]);
  }
  return points;
}

/** A run on the real clock ends a little late, which would otherwise cost the axis a whole step. */
function timeAxis({ timeline }: RunResult): typeof TIME & { most: number } {
  return { ...TIME, most: Number(timeline[timeline.length - 1].atMs.toPrecision(2)) };
}

export function throughputFigure(run: RunResult): Figure {
  const busiest = Object.entries(run.tenants).sort(([, a], [, b]) => b.bytes - a.bytes);
  const shown = new Set(busiest.slice(0, PALETTE.length).map(([name]) => name));
  // In the scenario's order, so that a tenant keeps its colour from run to run.
  const series = Object.keys(run.tenants)
    .filter((name) => shown.has(name))
    .map((name) => ({ name, points: ratesOf(run.timeline, ({ tenants }) => tenants[name].bytes) }));
  return {
    title: 'Throughput',
    chart: lineChart(series, timeAxis(run), { format: (rate) => formatScaled(rate, 'B/s') }),
    ...(busiest.length > shown.size && {
      note: `The busiest ${shown.size} of ${formatCount(busiest.length)} tenants.`,
    }),
  };
}

function guaranteeFigure(run: RunResult, name: string, guarantee: GuaranteeResult): Figure {
  const { resource, promised, promisedShare, met } = guarantee;
  const got = ratesOf(run.timeline, ({ tenants }) => tenants[name].tokens[resource]);
  const due = ratesOf(run.timeline, ({ tokens }) => tokens[resource]).map(
    ([atMs, total]): Point => [atMs, promisedShare === null ? promised : promisedShare * total],
  );
  return {
    title: `${name} ${met ? 'met' : 'missed'} its guarantee on ${resource}`,
    chart: lineChart(
      [
        { name: 'delivered', points: got, colour: met ? 'teal' : 'red' },
        { name: 'guaranteed', points: due, colour: 'grey', style: 'dashed' },
      ],
      timeAxis(run),
      TOKENS,
    ),
  };
}

export function guaranteeFigures(run: RunResult): Figure[] {
  const guaranteed = Object.entries(run.tenants)
    .flatMap(([name, { guarantee }]) => (guarantee ? { name, guarantee } : []))
    .sort((a, b) => Number(a.guarantee.met) - Number(b.guarantee.met));
  const note = `Of ${formatCount(guaranteed.length)} tenants with guarantees, ${MOST_GUARANTEES} are drawn, those that missed first.`;
  return guaranteed.slice(0, MOST_GUARANTEES).map(({ name, guarantee }, i) => ({
    ...guaranteeFigure(run, name, guarantee),
    ...(i === 0 && guaranteed.length > MOST_GUARANTEES && { note }),
  }));
}

export function capacityFigures(run: RunResult): Figure[] {
  const { timeline, resources } = run;
  const names = Object.keys(timeline[0].capacity).sort((a, b) => resources[b].used - resources[a].used);
  const stride = Math.ceil(timeline.length / MOST_POINTS);
  const samples = timeline.filter((_, i) => (timeline.length - 1 - i) % stride === 0);
  const note = `Of ${formatCount(names.length)} estimated resources, the busiest ${MOST_ESTIMATES} are drawn.`;
  return names.slice(0, MOST_ESTIMATES).map((name, i) => ({
    title: `Capacity of ${name}`,
    chart: lineChart(
      [
        { name: 'delivered', points: ratesOf(timeline, ({ tokens }) => tokens[name] ?? 0) },
        {
          name: 'estimate',
          points: samples.map(({ atMs, capacity }) => [atMs, capacity[name]]),
          style: 'dashed',
        },
      ],
      timeAxis(run),
      TOKENS,
    ),
    ...(i === 0 && names.length > MOST_ESTIMATES && { note }),
  }));
}
