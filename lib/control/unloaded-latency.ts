import type { Gate } from '../enforce/gate.ts';
import { AMPLE_REQUESTS_PER_MS, type Reading } from './readings.ts';

const SMOOTHING = 0.3;
const MAX_DRAIN_READINGS = 12;
const DOUBTFUL_RISE = 1.5;
const READINGS_FOR_A_RISE = 3;

/** The appliance's latency with no queue in it. It falls whenever a lower one is seen, but rises only in a drain. */
export class UnloadedLatency {
  /** NaN until a request has been timed. */
  ms = Number.NaN;
  /** When the last drain ended, and how things stood when it began. */
  drainedAtMs = Number.NEGATIVE_INFINITY;
  loaded = { throughput: Number.POSITIVE_INFINITY, latencyMs: 0, unloadedMs: 0 };
  private readonly gate: Gate;
  private smoothMs = Number.NaN;
  private drainReadings = 0;
  private drainedMs: number[] = [];
  private lastOutstandingTokens = 0;

  constructor(gate: Gate) {
    this.gate = gate;
  }

  /** By Little's law, the work in flight that `throughput` takes with no queueing; at least one request. */
  pipeTokens(throughput: number, reading: Reading): number {
    return Math.max((throughput * this.ms) / 1000, reading.meanCost, 1e-9);
  }

  /** Returns the reading's latency as a multiple of the unloaded one; 1 if either is unknown. */
  track({ latencyMs, lowestLatencyMs, outstandingTokens, meanCost }: Reading): number {
    if (!(latencyMs > 0)) return 1;
    if (Number.isNaN(this.ms)) {
      // The first requests may already have queued behind one another; the quickest did not.
      this.smoothMs = latencyMs;
      this.ms = Math.max(lowestLatencyMs, latencyMs / Math.max(outstandingTokens / meanCost, 1));
    } else {
      this.smoothMs += SMOOTHING * (latencyMs - this.smoothMs);
      this.ms = Math.min(this.ms, this.smoothMs);
    }
    return latencyMs / this.ms;
  }

  /** Narrows the gate until the appliance's queue is gone. */
  startDrain(reading: Reading, isTenantStuck: boolean, nowMs: number): void {
    const { throughput, latencyMs, outstandingTokens } = reading;
    this.loaded = { throughput, latencyMs, unloadedMs: this.ms };
    this.drainReadings = 0;
    this.drainedMs = [];
    this.lastOutstandingTokens = outstandingTokens;
    const underPipeTokens = 0.7 * this.pipeTokens(throughput, reading);
    // Where latency rises smoothly with load, any latency looks unloaded from a little below it. So for a stuck
    // tenant, the gate goes as narrow as will still give a prompt reading.
    const leastTokens = Math.max(AMPLE_REQUESTS_PER_MS * this.ms, 1) * reading.meanCost;
    this.narrowTo(isTenantStuck ? Math.min(underPipeTokens, leastTokens) : underPipeTokens, nowMs);
  }

  /** Returns whether the drain is over. With `isGuaranteeUnmet`, it waits longer for a queue to go. */
  continueDrain(reading: Reading, isGuaranteeUnmet: boolean, nowMs: number): boolean {
    const { limitTokens } = this.gate;
    const { meanCost, lowestTokens } = reading;
    const mayGoOn = ++this.drainReadings < MAX_DRAIN_READINGS;
    const isStillBusy = reading.throughput > 0.9 * this.loaded.throughput && reading.pressedShare > 0.5;
    if (mayGoOn && isStillBusy && isGuaranteeUnmet && lowestTokens > 2 * limitTokens + meanCost) return false;

    // A slow appliance spends the whole reading on the queue that it already had.
    const wasQueued = reading.outstandingTokens > 2 * (limitTokens + meanCost);
    const isShrinking = lowestTokens < 0.9 * this.lastOutstandingTokens;
    this.lastOutstandingTokens = lowestTokens;
    if (mayGoOn && wasQueued && isShrinking) return false;

    if (reading.latencyMs > 0) this.drainedMs.push(reading.latencyMs);
    const drainedMs = Math.min(...this.drainedMs);
    // One hiccup of the appliance would otherwise pass for its latency, and leave the gate wide open.
    const isDoubtful = reading.latencyMs > 0 && drainedMs > DOUBTFUL_RISE * this.ms;
    // Work that stays in flight throughout is no hiccup.
    const isStanding = lowestTokens > 2 * (limitTokens + meanCost);
    if (mayGoOn && isDoubtful && !isStanding && this.drainedMs.length < READINGS_FOR_A_RISE) return false;
    if (this.drainedMs.length > 0) this.ms = this.smoothMs = drainedMs;
    const narrowerTokens = 0.5 * this.pipeTokens(this.loaded.throughput, reading);
    // Full throughput from so little in flight means that a queue was still standing.
    if (mayGoOn && isStillBusy && narrowerTokens < 0.8 * limitTokens && limitTokens > meanCost) {
      this.narrowTo(narrowerTokens, nowMs);
      return false;
    }
    this.drainedAtMs = nowMs;
    return true;
  }

  private narrowTo(limitTokens: number, nowMs: number): void {
    this.gate.limitTokens = limitTokens;
    this.gate.timedFromMs = nowMs;
  }
}
