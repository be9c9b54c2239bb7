import { sum } from '../base/arrays.ts';
import { quantileOf } from '../base/quantile.ts';
import type { TimedJob } from './job-sources.ts';
import type { PolicyName } from './policies/choice.ts';
import { scheduleJobs } from './schedule.ts';

/** Jobs that run together. `group` numbers the trace or generator that each came from. */
export type JobSet = readonly (TimedJob & { readonly group?: number })[];

/** Times here are seconds, as in a jobs file. */
export interface JobRow {
  id: string;
  session: number;
  ios: number;
  start: number;
  deadline: number;
  finish: number;
  lateness: number;
  migrate: boolean;
  disk: number;
  moved: boolean;
}

export interface PolicyResult {
  policy: PolicyName;
  missed: number;
  missedByGroup: number[];
  missedBySession: number[];
  marked: number;
  moved: number;
  /** Of the jobs that missed; null if none did. */
  lateness: { min: number; p25: number; p50: number; p75: number; max: number; mean: number } | null;
  jobs: JobRow[];
}

/** Drops the noise of binary fractions. */
function seconds(ms: number): number {
  return ms < 1e9 ? Math.round(ms * 1e6) / 1e9 : Math.round(ms * 1e3) / 1e6;
}

function spreadOf(values: readonly number[]): PolicyResult['lateness'] {
  if (values.length === 0) return null;
  const sorted = Float64Array.from(values).sort();
  const [min, p25, p50, p75, max] = [0, 0.25, 0.5, 0.75, 1].map((part) => quantileOf(sorted, part));
  return { min, p25, p50, p75, max, mean: sum(sorted) / sorted.length };
}

export function runPolicy(
  policy: PolicyName,
  sets: readonly JobSet[],
  groups: number,
  iops: readonly number[],
): PolicyResult {
  const missedByGroup = new Array<number>(groups).fill(0);
  const missedBySession: number[] = [];
  const jobs = sets.flatMap((set, i) => {
    const schedule = scheduleJobs({ jobs: set, iops, policy });
    missedBySession.push(schedule.missed);
    return schedule.jobs.map(({ id, finishMs, latenessMs, migrate, disk, moved }, j): JobRow => {
      const { ios, start, deadline, group = 0 } = set[j];
      if (latenessMs > 0) missedByGroup[group]++;
      return {
        id,
        session: i,
        ios,
        start: seconds(start),
        deadline: seconds(deadline),
        finish: seconds(finishMs),
        lateness: seconds(latenessMs),
        migrate,
        disk,
        moved,
      };
    });
  });
  return {
    policy,
    missed: sum(missedBySession),
    missedByGroup,
    missedBySession,
    marked: jobs.filter(({ migrate }) => migrate).length,
    moved: jobs.filter(({ moved }) => moved).length,
    lateness: spreadOf(jobs.filter(({ lateness }) => lateness > 0).map(({ lateness }) => lateness)),
    jobs,
  };
}
