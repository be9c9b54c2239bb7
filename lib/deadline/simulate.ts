import { Dispatcher } from './dispatcher.ts';
import { FluidDisk, type Job } from './fluid-disk.ts';
import type { PolicyFactory } from './policy.ts';

/** A nanosecond. */
export const TOLERANCE_MS = 1e-6;

/** Runs the jobs, which are in order of start and then of deadline, and leaves each one's outcome in it. */
export function simulate(
  jobs: readonly Job[],
  diskIops: readonly number[],
  policy: PolicyFactory,
  toleranceMs: number,
): void {
  const events = {
    onMarked: (job: Job) => dispatcher?.noteMarked(job),
    onFinished: (job: Job) => dispatcher?.noteFinished(job),
  };
  const disks = diskIops.map((iops) => new FluidDisk(iops, policy, toleranceMs, events));
  const dispatcher: Dispatcher | undefined = disks.length > 1 ? new Dispatcher(disks) : undefined;
  for (let next = 0; ; ) {
    let nowMs = next < jobs.length ? jobs[next].startMs : Number.POSITIVE_INFINITY;
    for (const disk of disks) nowMs = Math.min(nowMs, disk.nextFinishMs);
    if (nowMs === Number.POSITIVE_INFINITY) return;
    for (const disk of disks) disk.advance(nowMs);
    for (; next < jobs.length && jobs[next].startMs <= nowMs; next++) {
      const job = jobs[next];
      if (job.ios === 0) job.finishMs = nowMs;
      else if (dispatcher) dispatcher.place(job, nowMs);
      else disks[0].add(job, job.ios);
    }
    do for (const disk of disks) if (disk.isUndecided) disk.decide();
    while (dispatcher?.migrate(nowMs));
  }
}
