// Places jobs on several disks, and moves the marked ones. A move is free, and a job moves at most once.
import { Agenda } from './agenda.ts';
import type { FluidDisk, Job } from './fluid-disk.ts';
import { JobQueue } from './job-queue.ts';

/** A disk's promises, kept as if it ran earliest deadline first, whatever its policy. */
class Ledger {
  readonly agenda = new Agenda<Job>();
  /** When it would have done all of its work, marked jobs included. */
  idleAtMs = 0;
  private countedToMs = 0;

  catchUp(nowMs: number): void {
    let spentMs = nowMs - this.countedToMs;
    for (let first = this.agenda.first; first && spentMs > 0; first = this.agenda.first) {
      const { job, workMs } = first;
      if (workMs > spentMs) this.agenda.setWork(job, workMs - spentMs);
      else this.agenda.remove(job);
      spentMs -= workMs;
    }
    this.countedToMs = nowMs;
    this.idleAtMs = Math.max(this.idleAtMs, nowMs);
  }
}

export class Dispatcher {
  private readonly disks: readonly FluidDisk[];
  private readonly ledgers: readonly Ledger[];
  private newlyMarked: Job[] = [];
  /** Marked jobs that found no room, by deadline. */
  private readonly stranded = new JobQueue<Job>();

  constructor(disks: readonly FluidDisk[]) {
    this.disks = disks;
    this.ledgers = disks.map(() => new Ledger());
  }

  /** On the disk that would be done soonest, among those with room if any has it. */
  place(job: Job, nowMs: number): void {
    this.put(
      job,
      job.ios,
      this.bestDisk(job, job.ios, nowMs, true) ?? this.bestDisk(job, job.ios, nowMs, false) ?? 0,
    );
  }

  noteMarked(job: Job): void {
    if (!job.hasMoved) this.newlyMarked.push(job);
    this.ledgers[job.diskIndex].agenda.remove(job);
  }

  noteFinished(job: Job): void {
    this.ledgers[job.diskIndex].agenda.remove(job);
  }

  /** Returns whether any job moved. */
  migrate(nowMs: number): boolean {
    const marked = this.newlyMarked;
    let hasMoved = false;
    this.newlyMarked = [];
    for (const job of marked) {
      const to = job.disk && this.bestDisk(job, job.disk.remaining(job), nowMs, true);
      if (to === undefined) this.stranded.push(job, job.deadlineMs);
      else this.move(job, to, nowMs);
      hasMoved ||= to !== undefined;
    }
    // An idle disk may be too late to save a job, but it ends it sooner, and relieves the disk that it was on.
    for (const [to, disk] of this.disks.entries()) {
      while (disk.jobCount === 0 && this.stranded.size > 0) {
        const job = this.stranded.pop();
        if (job.disk === undefined || disk.iops <= job.disk.iops / job.disk.jobCount) continue;
        this.move(job, to, nowMs);
        hasMoved = true;
      }
    }
    return hasMoved;
  }

  private bestDisk(job: Job, ios: number, nowMs: number, needsRoom: boolean): number | undefined {
    let best: number | undefined;
    let bestMs = Number.POSITIVE_INFINITY;
    for (const [i, disk] of this.disks.entries()) {
      const ledger = this.ledgers[i];
      const workMs = (1000 * ios) / disk.iops;
      ledger.catchUp(nowMs);
      if (disk === job.disk || ledger.idleAtMs + workMs >= bestMs) continue;
      if (needsRoom) {
        ledger.agenda.add(job, workMs);
        const fits = ledger.agenda.latestStartMs >= nowMs - disk.toleranceMs;
        ledger.agenda.remove(job);
        if (!fits) continue;
      }
      [best, bestMs] = [i, ledger.idleAtMs + workMs];
    }
    return best;
  }

  private move(job: Job, to: number, nowMs: number): void {
    const from = job.disk as FluidDisk;
    for (const i of [job.diskIndex, to]) this.ledgers[i].catchUp(nowMs);
    const ios = from.remaining(job);
    from.remove(job);
    this.ledgers[job.diskIndex].idleAtMs -= (1000 * ios) / from.iops;
    job.hasMoved = true;
    this.put(job, ios, to);
  }

  private put(job: Job, ios: number, to: number): void {
    const [disk, ledger] = [this.disks[to], this.ledgers[to]];
    const workMs = (1000 * ios) / disk.iops;
    ledger.idleAtMs += workMs;
    ledger.agenda.add(job, workMs);
    // A promise that cannot be kept would make the disk look full to every later job.
    if (ledger.agenda.latestStartMs < disk.nowMs - disk.toleranceMs) ledger.agenda.remove(job);
    job.diskIndex = to;
    disk.add(job, ios);
  }
}
