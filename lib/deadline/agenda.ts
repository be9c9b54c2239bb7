// Jobs in order of deadline, as if they were to run one after another. It is a treap in which each node knows
// its subtree's work and the latest time at which that could begin, so every question takes O(log n).
import { seededRandom } from '../base/random.ts';
import type { DeadlinePolicyJob } from './policy.ts';

class Entry<Job> {
  readonly job: Job;
  readonly priority: number;
  workMs: number;
  left: Entry<Job> | undefined = undefined;
  right: Entry<Job> | undefined = undefined;
  /** These three are of the subtree. */
  totalMs = 0;
  longestMs = 0;
  latestStartMs = 0;

  constructor(job: Job, workMs: number, priority: number) {
    this.job = job;
    this.workMs = workMs;
    this.priority = priority;
  }
}

type Tree<Job> = Entry<Job> | undefined;

function precedes(a: DeadlinePolicyJob, b: DeadlinePolicyJob): boolean {
  return a.deadlineMs < b.deadlineMs || (a.deadlineMs === b.deadlineMs && a.order < b.order);
}

function summed<Job extends DeadlinePolicyJob>(entry: Entry<Job>): Entry<Job> {
  const { left, right, workMs } = entry;
  const throughMs = (left ? left.totalMs : 0) + workMs;
  entry.totalMs = throughMs + (right ? right.totalMs : 0);
  entry.longestMs = Math.max(workMs, left ? left.longestMs : 0, right ? right.longestMs : 0);
  const ownMs =
    Math.min(entry.job.deadlineMs, right ? right.latestStartMs : Number.POSITIVE_INFINITY) - throughMs;
  entry.latestStartMs = left ? Math.min(left.latestStartMs, ownMs) : ownMs;
  return entry;
}

function inserted<Job extends DeadlinePolicyJob>(tree: Tree<Job>, entry: Entry<Job>): Entry<Job> {
  if (tree === undefined) return summed(entry);
  if (precedes(entry.job, tree.job)) {
    const child = inserted(tree.left, entry);
    tree.left = child.priority > tree.priority ? child.right : child;
    if (tree.left === child) return summed(tree);
    child.right = summed(tree);
    return summed(child);
  }
  const child = inserted(tree.right, entry);
  tree.right = child.priority > tree.priority ? child.left : child;
  if (tree.right === child) return summed(tree);
  child.left = summed(tree);
  return summed(child);
}

function joined<Job extends DeadlinePolicyJob>(left: Tree<Job>, right: Tree<Job>): Tree<Job> {
  if (left === undefined || right === undefined) return left ?? right;
  if (left.priority > right.priority) {
    left.right = joined(left.right, right);
    return summed(left);
  }
  right.left = joined(left, right.left);
  return summed(right);
}

/** With the job's work changed, or without the job if `workMs` is undefined. */
function changed<Job extends DeadlinePolicyJob>(
  tree: Tree<Job>,
  job: Job,
  workMs: number | undefined,
): Tree<Job> {
  if (tree === undefined) return undefined;
  if (tree.job === job) {
    if (workMs === undefined) return joined(tree.left, tree.right);
    tree.workMs = workMs;
  } else if (precedes(job, tree.job)) {
    tree.left = changed(tree.left, job, workMs);
  } else {
    tree.right = changed(tree.right, job, workMs);
  }
  return summed(tree);
}

export class Agenda<Job extends DeadlinePolicyJob> {
  private root: Tree<Job>;
  private readonly random = seededRandom(1);

  get first(): { readonly job: Job; readonly workMs: number } | undefined {
    let entry = this.root;
    while (entry?.left) entry = entry.left;
    return entry;
  }

  /** If the jobs begin by then, none is late. */
  get latestStartMs(): number {
    return this.root?.latestStartMs ?? Number.POSITIVE_INFINITY;
  }

  add(job: Job, workMs: number): void {
    this.root = inserted(this.root, new Entry(job, workMs, this.random()));
  }

  /** These two do nothing if the job is not here. */
  setWork(job: Job, workMs: number): void {
    this.root = changed(this.root, job, workMs);
  }

  remove(job: Job): void {
    this.root = changed(this.root, job, undefined);
  }

  /** Of the jobs up to and including the first that would be late, the longest. Undefined if none would be. */
  longestUpToFirstLate(startMs: number): Job | undefined {
    if (this.latestStartMs >= startMs) return undefined;
    let atMs = startMs;
    let longestMs = -1;
    let holder: Tree<Job>;
    for (let entry = this.root; entry; ) {
      const { left, workMs } = entry;
      if (left && left.latestStartMs < atMs) {
        entry = left;
        continue;
      }
      // Among equals, the later one goes.
      if (Math.max(workMs, left?.longestMs ?? 0) >= longestMs) {
        longestMs = Math.max(workMs, left?.longestMs ?? 0);
        holder = workMs === longestMs ? { ...entry, right: undefined } : left;
      }
      atMs += (left?.totalMs ?? 0) + workMs;
      entry = atMs > entry.job.deadlineMs ? undefined : entry.right;
    }
    while (holder && (holder.workMs < longestMs || holder.right?.longestMs === longestMs)) {
      holder = holder.right?.longestMs === longestMs ? holder.right : holder.left;
    }
    return holder?.job;
  }
}
