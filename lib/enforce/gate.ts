// A bound on the work in flight at one resource, with a start-time fair queue in front of it.
//
// Rates alone cannot keep an appliance's queue short: any excess over its true capacity piles up
// inside it, where a shallow tenant waits behind a deep one. The gate holds that excess outside.
// Flows that find it full take turns in proportion to their rates.
import { Heap, type HeapItem, NOT_IN_HEAP } from '../base/heap.ts';
import { seededRandom } from '../base/random.ts';

const SURCHARGE_GAIN = 0.3;

/** One flow's place at one gate. */
export class Seat implements HeapItem {
  key = 0;
  order = 0;
  heapIndex = NOT_IN_HEAP;
  /** The flow's rate, which sets its share of turns. Zero until the controller has seen the flow. */
  rate = 0;
  /** Tokens that may pass a full gate, so that others' slow requests cannot starve this flow. */
  owedTokens = 0;
  /** They pass only while it has fewer than this in flight: all at once, they would be a queue in the appliance. */
  owedConcurrency = Number.POSITIVE_INFINITY;
  hasTurn = false;
  /** Whether the flow has used `tryAdmit`, which only a rate can hold back. */
  hasUnwatchedWork = false;
  finishTag = 0;
  /** How far its tag may lag: the turns that it missed while away, and may still take. */
  tagCredit = 0;
  /** What the flow's requests are usually settled for, over what they are admitted for. */
  surcharge = 0;
  /** Since the surcharge was last worked out. */
  settledTokens = 0;
  endedRequests = 0;
  inFlightRequests = 0;
  inFlightSurcharge = 0;
  readonly gate: Gate;
  /** The resource's place in the flow's path. */
  readonly index: number;
  readonly queue: { drain(): void };

  constructor(gate: Gate, index: number, queue: { drain(): void }) {
    this.gate = gate;
    this.index = index;
    this.queue = queue;
  }
}

/** What happened at a gate since it was last cleared. */
export class GateTally {
  requests = 0;
  tokens = 0;
  unwatchedTokens = 0;
  /** Completions at which a flow was waiting for the gate. */
  pressedRequests = 0;
  timedRequests = 0;
  timedTokens = 0;
  timedTokenMs = 0;
  lowestLatencyMs = Number.POSITIVE_INFINITY;
  lowestInFlightTokens = Number.POSITIVE_INFINITY;
}

export class Gate {
  limitTokens = Number.POSITIVE_INFINITY;
  limitRequests = Number.POSITIVE_INFINITY;
  inFlightTokens = 0;
  inFlightRequests = 0;
  tally = new GateTally();
  /** One request in this many, on average, is timed. */
  timingStride = 1;
  /** Timings of requests that started before this are about an earlier limit, and are dropped. */
  timedFromMs = Number.NEGATIVE_INFINITY;
  /** The rate assumed for a seat that has none yet. */
  newcomerRate = 1;
  private untilTimed = 0;
  private readonly random = seededRandom(1);
  private readonly waiting = new Heap<Seat>();
  private virtualTime = 0;

  private get hasRoom(): boolean {
    return this.inFlightTokens < this.limitTokens && this.inFlightRequests < this.limitRequests;
  }

  isOpenTo(seat: Seat): boolean {
    if ((this.hasRoom && this.waiting.size === 0) || seat.hasTurn) return true;
    return seat.owedTokens > 0 && seat.inFlightRequests < seat.owedConcurrency;
  }

  /** The seat's queue is drained when its turn comes. */
  wait(seat: Seat): void {
    if (seat.heapIndex === NOT_IN_HEAP) this.waiting.put(seat, this.startTagOf(seat));
  }

  /** Sets a flow's share of turns. `cost` is its usual request's. */
  setRate(seat: Seat, rate: number, cost: number): void {
    seat.rate = rate;
    if (seat.endedRequests > 0) {
      seat.surcharge +=
        (seat.settledTokens / seat.endedRequests - seat.surcharge) *
        (seat.surcharge === 0 ? 1 : SURCHARGE_GAIN);
      seat.settledTokens = seat.endedRequests = 0;
    }
    // A tag earned at a far lower rate would keep the flow at the back long after that rate is gone.
    const latestTag = this.virtualTime + (4 * cost) / (rate || this.newcomerRate);
    if (seat.finishTag <= latestTag) return;
    seat.finishTag = latestTag;
    if (seat.heapIndex !== NOT_IN_HEAP) this.waiting.put(seat, latestTag);
  }

  stopWaiting(seat: Seat): void {
    this.waiting.remove(seat);
    seat.hasTurn = false;
  }

  /** Returns whether to time this request. */
  enter(seat: Seat, charged: number): boolean {
    const cost = Math.max(charged + seat.surcharge, 0);
    seat.inFlightRequests++;
    seat.inFlightSurcharge += cost - charged;
    this.stopWaiting(seat);
    this.inFlightTokens += cost;
    this.inFlightRequests++;
    seat.owedTokens -= cost;
    // Service that nobody competed for is not held against a flow later.
    if (this.waiting.size > 0 || seat.finishTag <= this.virtualTime) {
      seat.finishTag = this.startTagOf(seat) + cost / (seat.rate || this.newcomerRate);
    }
    if (--this.untilTimed > 0) return false;
    // A random gap, because a fixed one can fall in step with a closed loop's batches.
    this.untilTimed = 1 + Math.floor(this.random() * (2 * this.timingStride - 1));
    return true;
  }

  leave(seat: Seat, charged: number): void {
    const { tally } = this;
    const surcharge = seat.inFlightSurcharge / seat.inFlightRequests--;
    const cost = charged + surcharge;
    seat.inFlightSurcharge -= surcharge;
    seat.endedRequests++;
    this.inFlightTokens = --this.inFlightRequests === 0 ? 0 : this.inFlightTokens - cost;
    if (this.inFlightTokens < tally.lowestInFlightTokens) tally.lowestInFlightTokens = this.inFlightTokens;
    tally.requests++;
    tally.tokens += cost;
    if (this.waiting.size === 0) return;
    tally.pressedRequests++;
    this.serve();
  }

  /** Counts work whose end will not be seen. */
  countUnwatched(seat: Seat, cost: number): void {
    seat.hasUnwatchedWork = true;
    this.tally.unwatchedTokens += cost;
    this.tally.requests++;
    this.tally.tokens += cost;
  }

  recordLatency(cost: number, startMs: number, endMs: number): void {
    if (startMs < this.timedFromMs) return;
    const { tally } = this;
    tally.timedRequests++;
    tally.timedTokens += cost;
    tally.timedTokenMs += cost * (endMs - startMs);
    tally.lowestLatencyMs = Math.min(tally.lowestLatencyMs, endMs - startMs);
  }

  /** Gives turns while there is room. This starts tasks, so call it from a fresh stack. */
  serve(): void {
    while (this.hasRoom) {
      const seat = this.waiting.peek();
      if (seat === undefined) return;
      this.waiting.remove(seat);
      this.virtualTime = Math.max(this.virtualTime, seat.key);
      seat.hasTurn = true;
      seat.queue.drain();
    }
  }

  private startTagOf(seat: Seat): number {
    return Math.max(seat.finishTag, this.virtualTime - seat.tagCredit);
  }
}
