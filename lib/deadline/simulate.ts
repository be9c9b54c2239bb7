import { Dispatcher } from './dispatcher.ts';
import { FluidDisk, type Job } from './fluid-disk.ts';
import type { DeadlinePolicyFactory } from './policy.ts';

/** A nanosecond. */
export const TOLERANCE_MS = 1e-6;

/** Runs jobs that come in order of start and then of deadline. Each is passed on, with its outcome, as it ends. */
export function simulate(
  jobs: Iterator<Job, undefined>,
  diskIops: readonly number[],
  policy: DeadlinePolicyFactory,
  toleranceMs: number,
  onEnd: (job: Job) => void,
): void {
  const events = {
    onMarked: (job: Job) => dispatcher?.noteMarked(job),
    onFinished(job: Job) {
      dispatcher?.noteFinished(job);
      onEnd(job);
    },
  };
  const disks = diskIops.map((iops) => new FluidDisk(iops, policy, toleranceMs, events));
  const dispatcher: Dispatcher | undefined = disks.length > 1 ? new Dispatcher(disks) : undefined;
  for (let next = jobs.next().value; ; ) {
    let nowMs = next ? next.startMs : Number.POSITIVE_INFINITY;
    for (const disk of disks) nowMs = Math.min(nowMs, disk.nextFinishMs);
    if (nowMs === Number.POSITIVE_INFINITY) return;
    for (const disk of disks) disk.advance(nowMs);
    for (; next && next.startMs <= nowMs; next = jobs.next().value) {
      if (next.ios === 0) {
        next.finishMs = nowMs;
        onEnd(next);
      } else if (dispatcher) {
        dispatcher.place(next, nowMs);
      } else {
        disks[0].add(next, next.ios);
      }
    }
    do for (const disk of disks) if (disk.isUndecided) disk.decide();
    while (dispatcher?.migrate(nowMs));
  }
}
