import type { PolicyResult } from '../../deadline/comparison.ts';
import { formatDeadlines } from '../deadline-report.ts';
import { formatCount, formatSpan } from '../format.ts';
import { type Block, numeric, tableOf } from '../table.ts';
import { COUNT, NUMBER } from './axes.ts';
import { barChart, boxChart } from './charts.ts';
import { counted, type Figure, type Page, sectionsOf } from './page.ts';

const MOST_LATE_JOBS = 10;
const MOST_TOLERANCES = 4;

function latestJobs({ policy, jobs }: PolicyResult): Block[] {
  const late = jobs.filter(({ lateness }) => lateness > 0).sort((a, b) => b.lateness - a.lateness);
  if (late.length === 0) return [];
  const rows = late
    .slice(0, MOST_LATE_JOBS)
    .map(({ id, ios, lateness }) => [id, formatCount(ios), formatSpan(1000 * lateness)]);
  return [
    `The latest ${rows.length} of ${counted(late.length, 'late job')} under ${policy}`,
    tableOf([{ heading: 'job' }, ...numeric('I/Os', 'late by')], rows),
  ];
}

/** There are tolerances only where the jobs were drawn. */
export function deadlinesPage(
  results: readonly PolicyResult[],
  iops: readonly number[],
  tolerances: readonly number[] = [],
): Page {
  const best = results.reduce((a, b) => (b.missed < a.missed ? b : a));
  const worst = results.reduce((a, b) => (b.missed > a.missed ? b : a));
  const missedFigure = (title: string, missedOf: (result: PolicyResult) => number): Figure => ({
    title,
    chart: barChart(
      results.map((result) => ({ name: result.policy, value: missedOf(result) })),
      COUNT,
    ),
  });
  const boxes = results.map(({ policy, lateness: late }) => ({
    name: policy,
    ...(late && { text: formatSpan(1000 * late.p50) }),
    values: late && ([late.min, late.p25, late.p50, late.p75, late.max] as const),
  }));
  const lateness = {
    title: 'Lateness of the jobs that missed',
    chart: boxChart(boxes, { format: (seconds) => `${NUMBER.format(seconds)} s` }),
    note: 'The median, the middle half, and the least to the most.',
  };
  const figures = [
    missedFigure('Deadlines missed', ({ missed }) => missed),
    ...(worst.missed > 0 ? [lateness] : []),
    ...(tolerances.length > 1 && tolerances.length <= MOST_TOLERANCES ? tolerances : []).map((tolerance, i) =>
      missedFigure(`Missed at tolerance ${tolerance}`, ({ missedByGroup }) => missedByGroup[i]),
    ),
  ];
  const deadlines = counted(best.jobs.length, 'deadline');
  return {
    command: 'deadlines',
    verdict:
      best.missed === 0
        ? `Under ${best.policy}, no job misses its deadline.`
        : `Under ${best.policy}, ${formatCount(best.missed)} of ${deadlines} ${best.missed === 1 ? 'is' : 'are'} missed.`,
    isGood: best.missed === 0,
    details:
      worst === best
        ? []
        : [
            `That is the best of the policies. The worst, ${worst.policy}, misses ${formatCount(worst.missed)}.`,
          ],
    sections: sectionsOf(tolerances.length > 0 ? 'modelled on generated data' : 'modelled', figures, [
      ...formatDeadlines(results, iops, tolerances),
      ...latestJobs(best),
    ]),
  };
}
