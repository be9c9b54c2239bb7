import type { Alarm, Alarms } from '../base/alarms.ts';
import { IsoplaneError } from '../base/errors.ts';
import { signalOf } from '../base/fields.ts';
import { NOT_IN_HEAP } from '../base/heap.ts';
import { type Duration, parseDurationMs } from '../base/units.ts';
import type { BucketTable } from './bucket-table.ts';
import type { Costs } from './leased-bucket.ts';

export interface WaitOptions {
  /** Leaves the queue on abort, and rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
  /** The longest wait in the queue. It does not bound work that has started. */
  readonly timeout?: Duration | undefined;
}

/** Throws the signal's reason if it is already aborted. Returns the timeout in milliseconds. */
export function checkWaitOptions({ signal, timeout }: WaitOptions): number {
  if (signal !== undefined && signalOf(signal)?.aborted) throw signal.reason;
  return timeout === undefined || timeout === Number.POSITIVE_INFINITY
    ? Number.POSITIVE_INFINITY
    : parseDurationMs(timeout, ['timeout']);
}

export function timedOut(timeoutMs: number): IsoplaneError {
  return new IsoplaneError('TIMEOUT', `not admitted within ${timeoutMs} ms`);
}

export type Resolve = (outcome?: unknown) => void;

let lastResolve: Resolve | undefined;

/** A promise executor that makes no closure, and lets `reject` go: a long queue's cost is its garbage. */
export function captureResolve(resolve: (outcome: never) => void): void {
  lastResolve = resolve as Resolve;
}

export function capturedResolve(): Resolve {
  const resolve = lastResolve as Resolve;
  lastResolve = undefined;
  return resolve;
}

export interface Waiter {
  readonly costs: Costs;
  readonly resolve: Resolve;
  previous: Waiter | undefined;
  next: Waiter | undefined;
  exit: EarlyExit | undefined;
}

/** The ways in which a waiter may leave before its turn. Most waiters have none. */
class EarlyExit implements Alarm {
  key = 0;
  order = 0;
  heapIndex = NOT_IN_HEAP;
  private readonly queue: WaitQueue<Waiter>;
  private readonly waiter: Waiter;
  private readonly signal: AbortSignal | undefined;
  private readonly timeoutMs: number;

  /** One listener serves all the waiters that share a signal. */
  private static readonly watches = new WeakMap<AbortSignal, { exits: Set<EarlyExit>; onAbort(): void }>();

  constructor(queue: WaitQueue<Waiter>, waiter: Waiter, signal: AbortSignal | undefined, timeoutMs: number) {
    this.queue = queue;
    this.waiter = waiter;
    this.signal = signal;
    this.timeoutMs = timeoutMs;
    if (signal === undefined) return;
    let watch = EarlyExit.watches.get(signal);
    if (watch === undefined) {
      const exits = new Set<EarlyExit>();
      const onAbort = (): void => {
        for (const exit of exits) exit.queue.abandon(exit.waiter, signal.reason);
      };
      watch = { exits, onAbort };
      EarlyExit.watches.set(signal, watch);
      signal.addEventListener('abort', onAbort);
    }
    watch.exits.add(this);
  }

  ring(): void {
    // Tokens that are due at the same instant win.
    this.queue.drain();
    if (this.waiter.exit === this) this.queue.abandon(this.waiter, timedOut(this.timeoutMs));
  }

  dispose(alarms: Alarms): void {
    alarms.cancel(this);
    const watch = this.signal && EarlyExit.watches.get(this.signal);
    watch?.exits.delete(this);
    if (this.signal === undefined || watch?.exits.size !== 0) return;
    this.signal.removeEventListener('abort', watch.onAbort);
    EarlyExit.watches.delete(this.signal);
  }
}

/** A first-come queue. While anyone waits its alarm is set, which keeps the process alive. */
export abstract class WaitQueue<Item extends Waiter> implements Alarm {
  key = 0;
  order = 0;
  heapIndex = NOT_IN_HEAP;
  length = 0;
  protected readonly table: BucketTable;
  private head: Waiter | undefined = undefined;
  private tail: Waiter | undefined = undefined;

  constructor(table: BucketTable) {
    this.table = table;
  }

  /** Debits the costs and returns true, or calls `sleepUntil` and returns false. */
  protected abstract tryDebit(costs: Costs): boolean;
  protected abstract start(waiter: Item): void;
  /** Called as a waiter leaves, whether or not it was admitted, and before `length` falls. */
  protected onLeave(_waiter: Item): void {}

  /** A copy of `costs` that will not change: the last waiter's, if they are the same. */
  protected lasting(costs: Costs): Costs {
    const last = this.tail?.costs;
    for (let i = 0; i < costs.length; i++) if (last?.[i] !== costs[i]) return costs.slice();
    return last as Costs;
  }

  /** The caller arranges the wake-up if the queue was empty. */
  protected push(waiter: Item, signal: AbortSignal | undefined, timeoutMs: number): void {
    waiter.previous = this.tail;
    if (this.tail) this.tail.next = waiter;
    else this.head = waiter;
    this.tail = waiter;
    this.length++;
    if (signal === undefined && timeoutMs === Number.POSITIVE_INFINITY) return;
    waiter.exit = new EarlyExit(this, waiter, signal, timeoutMs);
    if (timeoutMs !== Number.POSITIVE_INFINITY)
      this.table.alarms.set(waiter.exit, this.table.now() + timeoutMs);
  }

  protected sleepUntil(dueMs: number): void {
    this.table.alarms.set(this, dueMs);
  }

  /** Tries the head again soon, and not now: the caller's stack is no place to run others' tasks. */
  retry(): void {
    if (this.length > 0) this.sleepUntil(this.table.now());
  }

  ring(): void {
    this.drain();
  }

  drain(): void {
    // Bounded, so that tasks which queue more work cannot hold the event loop.
    for (let budget = this.length; this.head !== undefined; budget--) {
      if (budget === 0) {
        this.sleepUntil(this.table.now() + 1e-3);
        return;
      }
      const waiter = this.head as Item;
      if (!this.tryDebit(waiter.costs)) return;
      this.unlink(waiter);
      this.start(waiter);
    }
  }

  abandon(waiter: Item, reason: unknown): void {
    const wasHead = waiter === this.head;
    this.unlink(waiter);
    waiter.resolve(Promise.reject(reason));
    if (wasHead) this.retry();
  }

  abandonAll(reason: unknown): void {
    while (this.tail !== undefined) this.abandon(this.tail as Item, reason);
  }

  private unlink(waiter: Item): void {
    const { previous, next } = waiter;
    if (previous) previous.next = next;
    else this.head = next;
    if (next) next.previous = previous;
    else this.tail = previous;
    waiter.previous = waiter.next = undefined;
    waiter.exit?.dispose(this.table.alarms);
    waiter.exit = undefined;
    this.onLeave(waiter);
    if (--this.length === 0) this.table.alarms.cancel(this);
  }
}
