import { JobQueue } from '../job-queue.ts';
import { type DeadlinePolicy, isHopeless, type PolicyDisk, type PolicyJob } from '../policy.ts';

/** Every job gets the same. It marks those that the whole disk could no longer save. */
export function fair(disk: PolicyDisk): DeadlinePolicy {
  /** By the time at which a job would be hopeless if it got nothing more. */
  const watches = new JobQueue<PolicyJob>();
  const watch = (job: PolicyJob): void =>
    watches.push(job, job.deadlineMs - (1000 * disk.remaining(job)) / disk.iops);
  return {
    add: watch,
    decide() {
      const safe: PolicyJob[] = [];
      while (watches.firstKey < disk.nowMs) {
        const job = watches.pop();
        if (disk.remaining(job) === 0) continue;
        if (isHopeless(disk, job)) disk.mark(job);
        else safe.push(job);
      }
      for (const job of safe) watch(job);
      return [];
    },
  };
}
