import { IsoplaneError } from '../../base/errors.ts';
import type { DeadlinePolicyJob } from '../policy.ts';

export interface Call {
  readonly task: () => unknown;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  next: Call | undefined;
}

export interface JobResult {
  /** On the queue's clock. */
  finishMs: number;
  /** Zero if it was on time. */
  latenessMs: number;
}

/** The calls of one job, or those that have no job, as they wait. */
export class Lane implements DeadlinePolicyJob {
  ios: number;
  readonly startMs: number;
  readonly deadlineMs: number;
  readonly order: number;
  accepted = 0;
  started = 0;
  ended = 0;
  /** As of the last decision. */
  iops = 0;
  isMarked = false;
  credit = 0;
  result: JobResult | undefined;
  onDone: ((result: JobResult) => void) | undefined;
  private first: Call | undefined;
  private last: Call | undefined;

  constructor(ios: number, startMs: number, deadlineMs: number, order: number) {
    this.ios = ios;
    this.startMs = startMs;
    this.deadlineMs = deadlineMs;
    this.order = order;
  }

  push(call: Call): void {
    if (this.accepted === this.ios) throw new IsoplaneError('CLOSED', `the job has had its ${this.ios} I/Os`);
    this.accepted++;
    if (this.first && this.last) this.last.next = call;
    else this.first = call;
    this.last = call;
  }

  /** One must be waiting. */
  shift(): Call {
    const call = this.first as Call;
    this.first = call.next;
    if (this.first === undefined) this.last = undefined;
    this.started++;
    return call;
  }
}
