import { describe, type FieldPath, invalid, refusal } from '../base/errors.ts';
import { integerOf, listOf, objectOf, recordOf } from '../base/fields.ts';
import { type Duration, parseDurationMs, parseRate, type Rate } from '../base/units.ts';
import { Job } from './fluid-disk.ts';
import { type PolicyName, parsePolicy } from './policies/choice.ts';
import type { PolicyFactory } from './policy.ts';
import { simulate, TOLERANCE_MS } from './simulate.ts';

/** Both times are from the same origin. */
export interface JobSpec {
  readonly id: string;
  readonly ios: number;
  readonly start: Duration;
  readonly deadline: Duration;
}

export interface ScheduleOptions {
  readonly jobs: readonly JobSpec[];
  /** Of one disk, or of each of several. */
  readonly iops: Rate | readonly Rate[];
  /** `optimal` by default. */
  readonly policy?: PolicyName | PolicyFactory | undefined;
}

export interface JobOutcome {
  id: string;
  finishMs: number;
  /** Zero if it was on time. */
  latenessMs: number;
  /** Whether it could not make its deadline on the disk that it was first given. */
  migrate: boolean;
  /** Where it ended, and whether it was moved there. */
  disk: number;
  moved: boolean;
}

export interface Schedule {
  missed: number;
  /** In the order given. */
  jobs: JobOutcome[];
}

export const MAX_JOBS = 5_000_000;
export const MAX_IOS = 1e12;
const MAX_DISKS = 256;

export function parseIops(value: unknown, field: FieldPath): number {
  const iops = parseRate(value, field);
  if (iops < 1e-3 || iops > 1e10) throw invalid(field, 'from 0.001 to 1e10 I/Os a second', value);
  return iops;
}

function parseJob(
  value: unknown,
  i: number,
): { id: string; ios: number; startMs: number; deadlineMs: number } {
  const { id, ios, start, deadline } = recordOf(value, ['jobs', i]);
  if (typeof id !== 'string') throw invalid(['jobs', i, 'id'], 'a string', id);
  const [startMs, deadlineMs] = [
    parseDurationMs(start, ['jobs', i, 'start']),
    parseDurationMs(deadline, ['jobs', i, 'deadline']),
  ];
  if (deadlineMs < startMs)
    throw invalid(['jobs', i, 'deadline'], 'a time no earlier than the start', deadline);
  return { id, ios: integerOf(ios, ['jobs', i, 'ios'], 0, MAX_IOS), startMs, deadlineMs };
}

/** An exact, modelled run of jobs on disks that deliver a steady number of I/Os a second. */
export function scheduleJobs(options: ScheduleOptions): Schedule {
  const given = objectOf(options, [], ['jobs', 'iops', 'policy']);
  const policy = parsePolicy(given.policy ?? 'optimal', ['policy']);
  const diskIops = [given.iops].flat().map((iops) => parseIops(iops, ['iops']));
  if (diskIops.length < 1 || diskIops.length > MAX_DISKS)
    throw invalid(['iops'], `1 to ${MAX_DISKS} disks`, given.iops);
  const listed = listOf(given.jobs, ['jobs']);
  if (listed.length > MAX_JOBS) throw invalid(['jobs'], `at most ${MAX_JOBS} jobs`, listed);
  const specs = listed.map(parseJob);
  const ids = new Set<string>();
  for (const [i, { id }] of specs.entries()) {
    if (ids.add(id).size <= i) throw refusal(['jobs', i, 'id'], `${describe(id)} is an earlier job's too`);
  }

  // Times since 1970 have little precision to spare, so the run starts from zero.
  const originMs = specs.reduce((least, { startMs }) => Math.min(least, startMs), Number.MAX_VALUE);
  const toleranceMs = TOLERANCE_MS + 4 * Number.EPSILON * originMs;
  const jobs = specs
    .map(
      ({ ios, startMs, deadlineMs }, order) => new Job(ios, startMs - originMs, deadlineMs - originMs, order),
    )
    .sort((a, b) => a.startMs - b.startMs || a.deadlineMs - b.deadlineMs);
  simulate(jobs, diskIops, policy, toleranceMs);

  const outcomes = new Array<JobOutcome>(jobs.length);
  let missed = 0;
  for (const { order, finishMs, deadlineMs, isMarked, diskIndex, hasMoved } of jobs) {
    const isLate = finishMs - deadlineMs > 2 * (toleranceMs + 1e-13 * finishMs);
    if (isLate) missed++;
    outcomes[order] = {
      id: specs[order].id,
      finishMs: originMs + finishMs,
      latenessMs: isLate ? finishMs - deadlineMs : 0,
      migrate: isMarked || isLate,
      disk: diskIndex,
      moved: hasMoved,
    };
  }
  return { missed, jobs: outcomes };
}
