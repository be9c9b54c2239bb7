import { type Gate, GateTally } from '../enforce/gate.ts';

/** A stretch of a gate's history that is long enough to mean something. */
export interface Reading {
  readonly durationMs: number;
  /** Completed tokens a second, at their settled cost. */
  readonly throughput: number;
  /** The part of it that came through `tryAdmit`, and was counted as it started. */
  readonly unwatchedShare: number;
  readonly meanCost: number;
  /** The mean, weighted by cost; NaN if nothing was timed. */
  readonly latencyMs: number;
  readonly lowestLatencyMs: number;
  /** The mean and the least work in flight. */
  readonly outstandingTokens: number;
  readonly lowestTokens: number;
  /** The part of the completions at which a flow was waiting for the gate. */
  readonly pressedShare: number;
}

const MIN_DURATION_MS = 40;
const ENOUGH_REQUESTS = 48;
/** An appliance that ends this many requests a millisecond gives readings as fast as they can be taken. */
export const AMPLE_REQUESTS_PER_MS = ENOUGH_REQUESTS / MIN_DURATION_MS;
/** A slow appliance is read on fewer requests, after this long. */
const PATIENCE_MS = 1000;
const FEWEST_REQUESTS = 12;
const TIMINGS_PER_READING = 64;
const MIN_STALL_MS = 250;

/** Cuts a gate's tally into readings, leaving out stalls. */
export class Readings {
  /** When a request was last seen to have ended. */
  progressAtMs = 0;
  private readonly gate: Gate;
  private startMs = 0;
  private seenRequests = 0;
  private usualLatencyMs = Number.POSITIVE_INFINITY;
  private stalledMs = 0;
  private hasFilled = false;

  constructor(gate: Gate) {
    this.gate = gate;
  }

  restart(nowMs: number): void {
    this.gate.tally = new GateTally();
    this.startMs = this.progressAtMs = nowMs;
    this.seenRequests = this.stalledMs = 0;
  }

  take(nowMs: number): Reading | undefined {
    const { gate } = this;
    const { tally } = gate;
    if (tally.requests === this.seenRequests) {
      if (gate.inFlightRequests > 0) this.stalledMs = nowMs - this.progressAtMs;
      else if (tally.requests === 0) this.restart(nowMs);
      return undefined;
    }
    if (this.stalledMs > Math.max(MIN_STALL_MS, 10 * this.usualLatencyMs)) {
      // If requests simply take this long now, the next gap will not pass for a stall.
      this.usualLatencyMs = this.stalledMs;
      gate.timedFromMs = nowMs;
      this.restart(nowMs);
      return undefined;
    }
    this.seenRequests = tally.requests;
    this.progressAtMs = nowMs;
    this.stalledMs = 0;
    if (!this.hasFilled) {
      // Nothing ends until a whole latency after the start, which would pass for low throughput.
      this.hasFilled = true;
      this.restart(nowMs);
      gate.tally.lowestLatencyMs = tally.lowestLatencyMs;
      return undefined;
    }

    const durationMs = nowMs - this.startMs;
    const timedLatencyMs = tally.timedTokenMs / tally.timedTokens;
    const needed = durationMs < PATIENCE_MS ? ENOUGH_REQUESTS : FEWEST_REQUESTS;
    if (durationMs < MIN_DURATION_MS || durationMs < 2 * timedLatencyMs || tally.requests < needed)
      return undefined;
    // Requests from before a change of limit are still ending, and those after it have not yet.
    if (tally.timedRequests === 0 && gate.inFlightRequests > 0 && gate.timedFromMs >= this.startMs)
      return undefined;

    const lowestTokens = Math.min(tally.lowestInFlightTokens, gate.inFlightTokens);
    const tokensPerMs = tally.tokens / durationMs;
    // Requests that never end are never timed, yet they hold their place at the gate.
    const outstandingTokens = Math.max(tokensPerMs * timedLatencyMs || 0, lowestTokens);
    if (timedLatencyMs > 0) this.usualLatencyMs = timedLatencyMs;
    gate.timingStride = Math.max(
      1,
      Math.min(tally.requests / TIMINGS_PER_READING, 4 * gate.timingStride, 64),
    );
    this.restart(nowMs);
    if (!(tally.tokens > 0)) return undefined;
    return {
      durationMs,
      throughput: (1000 * tally.tokens) / durationMs,
      unwatchedShare: tally.unwatchedTokens / tally.tokens,
      meanCost: tally.tokens / tally.requests,
      latencyMs: tally.timedRequests > 0 ? outstandingTokens / tokensPerMs : Number.NaN,
      lowestLatencyMs: tally.lowestLatencyMs,
      outstandingTokens,
      lowestTokens,
      pressedShare: tally.pressedRequests / tally.requests,
    };
  }
}
