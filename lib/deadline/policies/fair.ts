import { JobQueue } from '../job-queue.ts';
import {
  type DeadlinePolicy,
  type DeadlinePolicyDisk,
  type DeadlinePolicyJob,
  isHopeless,
} from '../policy.ts';

/** Every job gets the same. It marks those that the whole disk could no longer save. */
export function fair(disk: DeadlinePolicyDisk): DeadlinePolicy {
  /** By the time at which a job would be hopeless if it got nothing more. */
  const watches = new JobQueue<DeadlinePolicyJob>();
  const watch = (job: DeadlinePolicyJob): void =>
    watches.push(job, job.deadlineMs - (1000 * disk.remaining(job)) / disk.iops);
  return {
    add: watch,
    decide() {
      const safe: DeadlinePolicyJob[] = [];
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
