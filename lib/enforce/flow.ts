import { describe, IsoplaneError, invalid } from '../base/errors.ts';
import { isThenable } from '../base/parallel.ts';
import type { Size } from '../base/units.ts';
import { ADMITTED } from './bucket-table.ts';
import type { Work } from './cost.ts';
import { FlowQueue } from './flow-queue.ts';
import { type Costs, LeasedBucket } from './leased-bucket.ts';
import { type PricedResource, type Route, workOf } from './route.ts';
import { FlowTicket, type Ticket } from './ticket.ts';
import { checkWaitOptions, timedOut, type WaitOptions } from './wait-queue.ts';

export interface FlowRequest extends Work, WaitOptions {}

export type Task<Result> = (ticket: Ticket) => Result | PromiseLike<Result>;

/** One tenant's requests along one path of resources. */
export interface Flow {
  readonly tenant: string;
  readonly path: readonly string[];
  /** Admits a request now or refuses it. It never queues, and a refusal counts as demand. */
  tryAdmit(work?: Work | Size): boolean;
  /** Waits for admission, runs the task, and counts it as outstanding until it ends. */
  run<Result>(task: Task<Result>): Promise<Result>;
  run<Result>(request: FlowRequest | Size | undefined, task: Task<Result>): Promise<Result>;
}

export function checkFlow(flow: Flow): void {
  if (typeof flow?.run !== 'function') throw invalid(['flow'], 'a flow from plane.flow()', flow);
}

export interface FlowOwner {
  readonly name: string;
  readonly maxQueue: number;
  queuedRequests: number;
}

/** What a flow needs from the control plane. None of it is on the leased path. */
export interface FlowHost {
  /** Wakes a dormant flow. Returns the flow that now stands for it, or why there is none. */
  wake(flow: EnforcedFlow, costs: Costs): EnforcedFlow | IsoplaneError;
  readonly pacer: {
    /** Tells a dozing controller that something has happened. */
    stir(): void;
    /** Whether rounds are far apart, because nobody has been held back. */
    readonly isCalm: boolean;
    /** Asks for an early round, for a flow that is held back and that the last round did not foresee. */
    hurry(): void;
  };
}

/** DORMANT flows are unknown to the controller, WOKEN ones await their first allocation. */
export const DORMANT = 0;
export const WOKEN = 1;
export const ALLOCATED = 2;

const NO_WORK: FlowRequest = {};
const NOT_TIMED = Number.NaN;

/** What the tasks of one flow share when their ends need only be counted. */
interface Endings {
  readonly onValue: <Result>(value: Result) => Result;
  readonly onError: (error: unknown) => never;
}

export class EnforcedFlow<
    Owner extends FlowOwner = FlowOwner,
    Resource extends PricedResource = PricedResource,
  >
  extends LeasedBucket<Route<Resource>>
  implements Flow
{
  owner: Owner;
  phase = DORMANT;
  outstandingRequests = 0;
  queue: FlowQueue | undefined = undefined;
  private endings: Endings | undefined = undefined;

  constructor(owner: Owner, route: Route<Resource>) {
    super(route);
    this.owner = owner;
  }

  get tenant(): string {
    return this.owner.name;
  }

  get path(): readonly string[] {
    return this.shape.names;
  }

  get isDormant(): boolean {
    return this.phase === DORMANT;
  }

  tryAdmit(work?: Work | Size): boolean {
    const route = this.shape;
    const costs =
      typeof work === 'number' || work === undefined
        ? route.priceBy(work, undefined, undefined)
        : route.price(workOf(work, 'work'));
    const { queue } = this;
    if ((queue === undefined || (queue.length === 0 && !route.isGated)) && this.spend(costs)) return true;
    return this.tryAdmitUnleased(costs);
  }

  run<Result>(first: FlowRequest | Size | Task<Result> | undefined, second?: Task<Result>): Promise<Result> {
    const isBare = typeof first === 'function' && second === undefined;
    const task = isBare ? first : second;
    try {
      if (typeof task !== 'function') throw invalid(['task'], 'a function', task);
      const request: FlowRequest = isBare ? NO_WORK : workOf(first, 'request');
      const timeoutMs = checkWaitOptions(request);
      const costs = this.shape.keep(this.shape.price(request));
      if (this.shape.isGated || (this.queue !== undefined && this.queue.length > 0) || !this.spend(costs)) {
        return this.runUnleased(costs, request, task, timeoutMs);
      }
      return this.launchLeased(costs, request, task);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Starts a task that has been paid for. It never throws: a failure is a rejected promise. */
  launch<Result>(
    costs: Costs,
    work: Work,
    task: Task<Result>,
    wantsTiming: boolean,
  ): Result | Promise<Result> {
    const { isGated } = this.shape;
    this.outstandingRequests++;
    const isTimed = isGated ? this.enterGates(costs) : wantsTiming;
    const startMs = isTimed ? this.startTiming() : NOT_TIMED;
    let result: Promise<Result>;
    try {
      const outcome = task(new FlowTicket(this, work, costs));
      // Leaving a gate starts others' tasks, so that must wait for a fresh stack.
      if (!isGated && !isThenable(outcome)) {
        this.finish(costs, startMs);
        return outcome;
      }
      result = Promise.resolve(outcome);
    } catch (error) {
      result = Promise.reject(error);
    }
    return this.watch(result, costs, startMs);
  }

  /** `launch` for the usual case, kept short: between two I/Os the caches are cold, and every step shows. */
  private launchLeased<Result>(costs: Costs, work: Work, task: Task<Result>): Promise<Result> {
    let outcome: ReturnType<Task<Result>>;
    this.outstandingRequests++;
    try {
      outcome = task(new FlowTicket(this, work, costs));
      if (outcome instanceof Promise) {
        this.endings ??= this.makeEndings();
        return outcome.then(this.endings.onValue, this.endings.onError);
      }
      if (isThenable(outcome)) return this.watch(Promise.resolve(outcome), costs, NOT_TIMED);
    } catch (error) {
      this.outstandingRequests--;
      throw error;
    }
    this.outstandingRequests--;
    return Promise.resolve(outcome);
  }

  /**
   * `run` without promises, for the usual case only: it starts a request and returns what to call
   * when that ends, or does nothing and returns undefined.
   */
  startAtOnce(costs: Costs): (() => void) | undefined {
    if (this.shape.isGated || (this.queue !== undefined && this.queue.length > 0)) return undefined;
    if (!this.spend(costs) && (this.phase === DORMANT || !this.takeStirring(costs))) return undefined;
    this.outstandingRequests++;
    this.endings ??= this.makeEndings();
    return this.endings.onValue as () => void;
  }

  private takeStirring(costs: Costs): boolean {
    this.shape.host.pacer.stir();
    return this.take(costs) === ADMITTED;
  }

  private makeEndings(): Endings {
    return {
      onValue: (value) => {
        this.outstandingRequests--;
        return value;
      },
      onError: (error) => {
        this.outstandingRequests--;
        throw error;
      },
    };
  }

  private watch<Result>(result: Promise<Result>, costs: Costs, startMs: number): Promise<Result> {
    // Chained, not watched from the side, so that a rejection which the caller ignores still surfaces.
    return result.then(
      (value) => {
        this.finish(costs, startMs);
        return value;
      },
      (error: unknown) => {
        this.finish(costs, startMs);
        throw error;
      },
    );
  }

  correct(charged: Costs, actual: Costs): void {
    if (charged === actual) return;
    const flow = this.awake(actual);
    if (flow instanceof IsoplaneError) return;
    let isRefund = false;
    for (let i = 0; i < actual.length; i++) {
      const extraTokens = actual[i] - charged[i];
      if (extraTokens === 0) continue;
      flow.settle(i, extraTokens);
      isRefund ||= extraTokens < 0;
      const seat = flow.queue?.seats.find(({ index }) => index === i);
      if (seat) seat.settledTokens += extraTokens;
    }
    if (isRefund) flow.queue?.retry();
  }

  /** Rejects its waiters and takes its rates and leases, so that its next request must wake it. */
  halt(reason: unknown): void {
    this.queue?.abandonAll(reason);
    for (let i = 0; i < this.shape.width; i++) this.configure(i, 0, 0);
    this.phase = DORMANT;
  }

  override release(): void {
    super.release();
    // Tasks that are still running need their seats, to leave the gates that they entered.
    if (this.outstandingRequests === 0) this.queue = undefined;
  }

  ensureQueue(): FlowQueue {
    this.queue ??= new FlowQueue(this);
    return this.queue;
  }

  /** Whether only tokens stand between a new request and its start. */
  private isClear(): boolean {
    const { queue } = this;
    return queue === undefined || (queue.length === 0 && queue.closedSeat() === undefined);
  }

  private awake(costs: Costs): EnforcedFlow | IsoplaneError {
    if (this.phase === DORMANT) return this.shape.host.wake(this, costs);
    this.shape.host.pacer.stir();
    return this;
  }

  /** Debits, or notes which resource is short. */
  private debit(costs: Costs): boolean {
    const verdict = this.shape.isGated && this.spend(costs) ? ADMITTED : this.take(costs);
    if (verdict === ADMITTED) return true;
    this.ensureQueue().holdingIndex = verdict;
    if (this.phase === WOKEN || this.shape.host.pacer.isCalm) this.shape.host.pacer.hurry();
    return false;
  }

  private tryAdmitUnleased(costs: Costs): boolean {
    if (this.phase === DORMANT) {
      const flow = this.shape.host.wake(this, costs);
      return flow instanceof IsoplaneError ? false : flow.tryAdmitUnleased(costs);
    }
    this.shape.host.pacer.stir();
    const { queue } = this;
    if ((queue !== undefined && queue.length > 0) || !this.debit(costs)) {
      this.ensureQueue().refuse(costs);
      return false;
    }
    if (this.shape.isGated)
      for (const seat of this.ensureQueue().seats) seat.gate.countUnwatched(seat, costs[seat.index]);
    return true;
  }

  private runUnleased<Result>(
    costs: Costs,
    request: FlowRequest,
    task: Task<Result>,
    timeoutMs: number,
  ): Promise<Result> {
    const flow = this.awake(costs);
    if (flow instanceof IsoplaneError) throw flow;
    if (flow.isClear() && flow.debit(costs)) return Promise.resolve(flow.launch(costs, request, task, false));

    const { owner } = flow;
    const queue = flow.ensureQueue();
    if (timeoutMs > 0 && owner.queuedRequests < owner.maxQueue) {
      return queue.wait(costs, request, task, request.signal, timeoutMs);
    }
    queue.refuse(costs);
    if (timeoutMs === 0) throw timedOut(0);
    const problem = `tenant ${describe(owner.name)} already has ${owner.maxQueue} requests queued (maxQueue)`;
    throw new IsoplaneError('QUEUE_FULL', problem);
  }

  private enterGates(costs: Costs): boolean {
    const { seats } = this.queue as FlowQueue;
    let isTimed = false;
    for (let i = 0; i < seats.length; i++)
      isTimed = seats[i].gate.enter(seats[i], costs[seats[i].index]) || isTimed;
    return isTimed;
  }

  private startTiming(): number {
    (this.queue as FlowQueue).isTiming = true;
    return this.shape.table.now();
  }

  private finish(costs: Costs, startMs: number): void {
    this.outstandingRequests--;
    const { queue } = this;
    if (queue === undefined) return;
    if (!Number.isNaN(startMs)) queue.recordLatency(costs, startMs);
    const { seats } = queue;
    if (seats.length === 0) return;
    for (let i = 0; i < seats.length; i++) seats[i].gate.leave(seats[i], costs[seats[i].index]);
    // Timers are a millisecond apart. Completions pace a fast appliance's queue more finely.
    if (queue.length > 0) queue.drain();
  }
}
