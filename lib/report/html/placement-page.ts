import type { ProfilePoint } from '../../plan/placement/outcome.ts';
import type { PlacementPlan } from '../../plan/placement/plan.ts';
import { formatMs, formatPercent, formatScaled } from '../format.ts';
import { formatDollars, formatPlacement, POLICY_TITLES } from '../placement-report.ts';
import { PERCENT } from './axes.ts';
import { type Bar, barChart, lineChart, type Series } from './charts.ts';
import { counted, type Figure, type Page, sectionsOf } from './page.ts';

type Summary = Pick<Page, 'verdict' | 'isGood' | 'details'> & { figures: Figure[] };

const MICROSECONDS = { format: (us: number) => formatMs(us / 1000) };

/** What varies from line to line, what is held at its most, and how a line is named. */
const BANDWIDTHS = {
  memory: ['memoryBytesPerSecond', 'networkBytesPerSecond', (rate: number) => formatScaled(rate, 'B/s')],
  network: ['networkBytesPerSecond', 'memoryBytesPerSecond', (rate: number) => formatScaled(8 * rate, 'bps')],
} as const;

function profileSummary(points: readonly ProfilePoint[]): Summary {
  const figure = (title: string, latency: 'meanUs' | 'p95Us', part: keyof typeof BANDWIDTHS): Figure => {
    const [varied, held, format] = BANDWIDTHS[part];
    const most = Math.max(...points.map((point) => point[held]));
    const series = [...new Set(points.map((point) => point[varied]))].map(
      (free): Series => ({
        name: format(free),
        style: 'marked',
        points: points
          .filter((point) => point[varied] === free && point[held] === most)
          .map((point) => [point.fastRatio, point[latency]]),
      }),
    );
    return {
      title: `${title}, by the ${part}'s free bandwidth`,
      chart: lineChart(series, { ...PERCENT, title: 'fast part' }, MICROSECONDS),
    };
  };
  const means = points.map(({ meanUs }) => meanUs);
  const [least, most] = [Math.min(...means), Math.max(...means)].map(MICROSECONDS.format);
  return {
    verdict: `This workload's mean latency runs from ${least} to ${most}.`,
    figures: (['memory', 'network'] as const).flatMap((part) => [
      figure('Mean', 'meanUs', part),
      figure('p95', 'p95Us', part),
    ]),
  };
}

function layoutSummary({ costs, policy, workloads, servers }: PlacementPlan): Summary {
  const { refused, penalised, costPerHour } = costs[policy];
  const policies = (Object.keys(POLICY_TITLES) as (typeof policy)[]).map(
    (name): Bar => ({
      name: POLICY_TITLES[name],
      value: costs[name].costPerHour,
      colour: name === policy ? 'blue' : 'grey',
    }),
  );
  const loads = servers.map(({ server, networkLoad, memoryLoad }): Bar => {
    const value = Math.max(networkLoad, memoryLoad);
    return { name: `server ${server}`, value, colour: value >= 1 ? 'red' : 'blue' };
  });
  const latencies = workloads.flatMap(({ id, sla, meanUs, p95Us, penaltyPerHour }): Bar[] => {
    const value = Math.max((meanUs ?? 0) / (sla.meanUs ?? Infinity), (p95Us ?? 0) / (sla.p95Us ?? Infinity));
    return value > 0 ? [{ name: id, value, colour: penaltyPerHour > 0 ? 'red' : 'blue' }] : [];
  });
  const ranked = (title: string, bars: Bar[], note: string): Figure[] =>
    bars.length === 0
      ? []
      : [
          {
            title,
            note,
            chart: barChart(
              bars.sort((a, b) => b.value - a.value),
              PERCENT,
            ),
          },
        ];
  const overloaded = loads.filter(({ value }) => value >= 1).length;
  const placed = workloads.length - refused;
  return {
    verdict: `${counted(placed, 'workload')} ${placed === 1 ? 'is' : 'are'} placed on ${counted(servers.length, 'server')}, for ${formatDollars(costPerHour)} an hour.`,
    isGood: refused === 0 && overloaded === 0,
    details: [
      ...(overloaded > 0 ? [`Overloaded: ${counted(overloaded, 'server')}.`] : []),
      `Placed by ${POLICY_TITLES[policy]}. Refused: ${refused}. Paying a penalty: ${penalised} (${formatPercent(penalised / (placed || 1))}).`,
    ],
    figures: [
      {
        title: 'Cost an hour, by policy',
        chart: barChart(policies, { format: formatDollars }),
        note: 'Servers, penalties and refusals together.',
      },
      ...ranked("Servers' bandwidth in use", loads, 'The fuller of the network and the memory.'),
      ...ranked(
        'Latency, as a part of its target',
        latencies,
        'The worse of the mean and p95. Red pays a penalty.',
      ),
    ],
  };
}

export function placementPage(plan: PlacementPlan): Page {
  const { figures, ...summary } = plan.profile ? profileSummary(plan.profile) : layoutSummary(plan);
  return {
    command: 'plan placement',
    ...summary,
    sections: sectionsOf(
      plan.generated ? 'modelled on generated data' : 'modelled',
      figures,
      formatPlacement(plan, true),
    ),
  };
}
