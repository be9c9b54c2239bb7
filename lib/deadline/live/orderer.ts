// Turns a policy's rates into an order of calls. Real I/O does not keep to a plan, so each decision starts a
// fresh policy from the work that is really left.
import type { Clock } from '../../base/clock.ts';
import { IsoplaneError } from '../../base/errors.ts';
import { FluidDisk, Job } from '../fluid-disk.ts';
import type { DeadlinePolicyFactory } from '../policy.ts';
import { simulate, TOLERANCE_MS } from '../simulate.ts';
import { type Call, Lane } from './lane.ts';
import { IopsMeter } from './meter.ts';

export interface OrderSettings {
  readonly policy: DeadlinePolicyFactory;
  readonly iops: number;
  readonly isMeasured: boolean;
  readonly depth: number;
  readonly headroom: number;
}

export interface Forecast {
  canMeet: boolean;
  /** On the queue's clock. */
  finishMs: number;
}

export interface DeadlineQueueStats {
  /** Given, or as now measured. */
  iops: number;
  openJobs: number;
  finishedJobs: number;
  missedJobs: number;
  queuedIos: number;
}

const MAX_OPEN_JOBS = 10_000;
const MAX_WAITING_CALLS = 1_000_000;
const LEAST_CALLS_A_DECISION = 32;
/** The deadline of calls that have none. */
const NEVER_MS = 1e15;

const ignore = (): void => {};

export class Orderer {
  /** For calls that belong to no job. */
  readonly background = new Lane(Number.POSITIVE_INFINITY, 0, NEVER_MS, 0);
  private readonly settings: OrderSettings;
  private readonly clock: Clock;
  private readonly meter: IopsMeter;
  private readonly jobs = new Set<Lane>();
  private readonly ready = new Set<Lane>();
  private readonly counts = { finishedJobs: 0, missedJobs: 0, queuedIos: 0 };
  private inFlight = 0;
  private callsToDecision = 0;
  private nextOrder = 1;

  constructor(settings: OrderSettings, clock: Clock) {
    this.settings = settings;
    this.clock = clock;
    this.meter = new IopsMeter(settings.iops);
  }

  stats(): DeadlineQueueStats {
    return { iops: this.meter.iops, openJobs: this.jobs.size, ...this.counts };
  }

  open(ios: number, withinMs: number): Lane {
    if (this.jobs.size === MAX_OPEN_JOBS)
      throw new IsoplaneError('QUEUE_FULL', `${MAX_OPEN_JOBS} jobs are open`);
    const nowMs = this.clock.now();
    const lane = new Lane(ios, nowMs, nowMs + withinMs, this.nextOrder++);
    this.jobs.add(lane);
    this.callsToDecision = 0;
    return lane;
  }

  /** The job will make no more calls than it has. */
  shorten(lane: Lane): void {
    lane.ios = lane.accepted;
    this.callsToDecision = 0;
    this.closeIfDone(lane);
  }

  run<Result>(lane: Lane, task: () => Result): Promise<Awaited<Result>> {
    return new Promise((resolve, reject) => {
      if (this.counts.queuedIos === MAX_WAITING_CALLS)
        throw new IsoplaneError('QUEUE_FULL', `${MAX_WAITING_CALLS} I/Os are waiting`);
      lane.push({ task, resolve: resolve as Call['resolve'], reject, next: undefined });
      this.counts.queuedIos++;
      if (lane === this.background && lane.iops === 0 && !this.ready.has(lane)) this.callsToDecision = 0;
      this.ready.add(lane);
      this.dispatch();
    });
  }

  /** Runs the policy forward, as if no other job were to come and every job had its calls ready. */
  forecast(lane: Lane): Forecast {
    const nowMs = this.clock.now();
    const [lanes, jobs] = this.outlook(nowMs);
    const job = jobs[lanes.indexOf(lane)];
    if (job) simulate(jobs.values(), [this.plannedIops], this.settings.policy, TOLERANCE_MS, ignore);
    const finishMs = lane.result?.finishMs ?? nowMs + this.pipelineMs + (job?.finishMs ?? 0);
    return { canMeet: finishMs <= lane.deadlineMs + 4 * TOLERANCE_MS, finishMs };
  }

  private get plannedIops(): number {
    return this.meter.iops * (1 - this.settings.headroom);
  }

  /** A call that starts must still wait for those ahead of it in the device. */
  private get pipelineMs(): number {
    return (1000 * this.settings.depth) / this.plannedIops;
  }

  /** The lanes that have calls still to start, by deadline, and each as a job that starts at time zero. */
  private outlook(nowMs: number): [Lane[], Job[]] {
    const leftOf = (lane: Lane): number =>
      (lane === this.background ? lane.accepted : lane.ios) - lane.started;
    const lanes = [...this.jobs, this.background]
      .filter((lane) => leftOf(lane) > 0)
      .sort((a, b) => a.deadlineMs - b.deadlineMs);
    return [
      lanes,
      lanes.map((lane) => new Job(leftOf(lane), 0, lane.deadlineMs - nowMs - this.pipelineMs, lane.order)),
    ];
  }

  private decide(): void {
    const [lanes, jobs] = this.outlook(this.clock.now());
    const disk = new FluidDisk(this.plannedIops, this.settings.policy, TOLERANCE_MS, {
      onMarked: ignore,
      onFinished: ignore,
    });
    for (const job of jobs) disk.add(job, job.ios);
    disk.decide();
    this.background.iops = 0;
    for (const [i, lane] of lanes.entries()) {
      lane.iops = disk.rateOf(jobs[i]);
      lane.isMarked = jobs[i].isMarked;
    }
    // A decision looks at every job, so with many it is made less often.
    this.callsToDecision = Math.max(LEAST_CALLS_A_DECISION, lanes.length);
  }

  /** Weighted round robin. If no lane with a rate has a call ready, the most urgent one that has goes. */
  private pick(): Lane {
    let richest: Lane | undefined;
    let mostUrgent: Lane | undefined;
    let totalIops = 0;
    for (const lane of this.ready) {
      totalIops += lane.iops;
      lane.credit += lane.iops;
      if (lane.iops > 0 && (richest === undefined || lane.credit > richest.credit)) richest = lane;
      if (
        mostUrgent === undefined ||
        (Number(lane.isMarked) - Number(mostUrgent.isMarked) || lane.deadlineMs - mostUrgent.deadlineMs) < 0
      )
        mostUrgent = lane;
    }
    if (richest) richest.credit -= totalIops;
    return richest ?? (mostUrgent as Lane);
  }

  private dispatch(): void {
    while (this.inFlight < this.settings.depth && this.ready.size > 0) {
      let fault: { error: unknown } | undefined;
      try {
        if (this.ready.size > 1 && this.callsToDecision-- <= 0) this.decide();
      } catch (error) {
        fault = { error };
      }
      const lane = this.pick();
      const call = lane.shift();
      if (lane.started === lane.accepted) this.ready.delete(lane);
      if (lane.started === lane.ios) this.callsToDecision = 0;
      this.counts.queuedIos--;
      if (++this.inFlight === this.settings.depth && this.settings.isMeasured)
        this.meter.noteFull(this.clock.now());
      // A policy that throws fails the call that it was asked about.
      void this.perform(lane, fault ? { ...call, task: () => Promise.reject(fault.error) } : call);
    }
  }

  private async perform(lane: Lane, { task, resolve, reject }: Call): Promise<void> {
    try {
      // Even a task that throws at once ends on a later stack.
      resolve(await new Promise((settle) => settle(task())));
    } catch (error) {
      reject(error);
    }
    this.meter.noteCompletion(this.clock.now());
    this.inFlight--;
    lane.ended++;
    this.closeIfDone(lane);
    this.dispatch();
  }

  private closeIfDone(lane: Lane): void {
    if (lane.ended < lane.ios || !this.jobs.delete(lane)) return;
    const finishMs = this.clock.now();
    lane.result = { finishMs, latenessMs: Math.max(finishMs - lane.deadlineMs, 0) };
    this.counts.finishedJobs++;
    if (finishMs > lane.deadlineMs) this.counts.missedJobs++;
    lane.onDone?.(lane.result);
  }
}
