import type { PolicyResult } from '../deadline/comparison.ts';
import { formatCount, formatSpan } from './format.ts';
import { type Block, numeric, tableOf } from './table.ts';

const MOST_LISTED_JOBS = 40;

function jobTable(results: readonly PolicyResult[], hasDisks: boolean): Block[] {
  const columns = [
    { heading: 'job' },
    ...numeric('I/Os', 'start', 'deadline'),
    ...results.flatMap(({ policy }) => [...numeric(policy), { heading: '' }]),
  ];
  const time = (seconds: number): string => `${Number(seconds.toFixed(6))}`;
  const rows = results[0].jobs.map(({ id, ios, start, deadline }, i) => [
    id,
    formatCount(ios),
    time(start),
    time(deadline),
    ...results.flatMap(({ jobs }) => {
      const { finish, lateness, migrate, moved, disk } = jobs[i];
      const notes = [
        hasDisks && `${moved ? 'moved to ' : ''}disk ${disk}`,
        lateness > 0 && 'late',
        migrate && !moved && 'migrate',
      ];
      return [time(finish), notes.filter(Boolean).join(', ')];
    }),
  ]);
  return [tableOf(columns, rows), "Times are seconds. Under each policy is the job's finish.", ''];
}

export function formatDeadlines(
  results: readonly PolicyResult[],
  iops: readonly number[],
  tolerances: readonly number[] = [],
): Block[] {
  const hasDisks = iops.length > 1;
  const { jobs, missedBySession } = results[0];
  const headings = [
    'missed',
    ...tolerances.map((tolerance) => `at tolerance ${tolerance}`),
    ...(hasDisks ? ['moved'] : []),
    'late by: min',
    'p25',
    'p50',
    'p75',
    'max',
  ];
  const rows = results.map(({ policy, missed, missedByGroup, moved, lateness }) => [
    policy,
    ...[missed, ...missedByGroup.slice(0, tolerances.length), ...(hasDisks ? [moved] : [])].map(formatCount),
    ...(['min', 'p25', 'p50', 'p75', 'max'] as const).map((key) =>
      lateness ? formatSpan(1000 * lateness[key]) : '-',
    ),
  ]);
  return [
    ...(jobs.length <= MOST_LISTED_JOBS && missedBySession.length === 1 ? jobTable(results, hasDisks) : []),
    `${formatCount(jobs.length)} jobs at ${iops.map(formatCount).join(' + ')} IOPS (modelled)`,
    tableOf([{ heading: 'policy' }, ...numeric(...headings)], rows),
  ];
}
