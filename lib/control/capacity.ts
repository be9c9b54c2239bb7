// Capacity estimation for `capacity: 'auto'`: Pulsar's four phases (section 4.3), on top of a gate.
//
//   search   no congestion while the estimate holds flows back: raise it, by bisection once the
//            probing window has a top, and by growing steps until then.
//   revert   the gate is full and throughput is under the estimate: fall back to the window's
//            bottom. Throughput under congestion measures the capacity, so the window closes round it.
//   wait     after a revert that leaves a guarantee unmet, and every few seconds under load: let the
//            appliance's queue drain. This is also when its unloaded latency can be measured.
//   stable   equation 7, against a target for the work outstanding.
//
// By Little's law, capacity × unloaded latency is the least work in flight that keeps the appliance
// busy. The gate admits a multiple of that, the depth: 4, or less if a shallow tenant needs it.
import { MAX_TOKENS } from '../base/units.ts';
import type { Gate } from '../enforce/gate.ts';
import { type Reading, Readings } from './readings.ts';
import { UnloadedLatency } from './unloaded-latency.ts';

export type Phase = 'search' | 'revert' | 'wait' | 'stable';

const FIRST_REQUESTS_PER_SECOND = 1000;
const FIRST_REQUESTS_IN_FLIGHT = 32;
const MIN_DEPTH = 1.1;
const MAX_DEPTH = 4;
/** A tenant with this part of its guarantee is worth the least depth. */
const NEARLY_REACHED = 0.6;
/** A shallow tenant is steered this far above its guarantee, so that noise rarely takes it below. */
const GUARANTEE_MARGIN = 1.05;
/** The paper's figures: a change of workload is 10%, seen in 3 readings running. */
const WORKLOAD_CHANGE = 0.1;
const CONSISTENT_READINGS = 3;
const STABLE_WINDOW = 0.02;
const FIRST_STEP = 0.05;
/** Equation 7: O_s as a part of the gate's limit, and α in units of estimate / limit. */
const TARGET_FILL = 0.85;
const ALPHA = 0.03;
const SMOOTHING = 0.3;
const LATENCY_LIFE_MS = 3000;
const LATENCY_LIFE_READINGS = 30;
/** A gate that is full of requests that do not end, before anything is known, widens this often. */
const FIRST_PATIENCE_MS = 250;
/** A tenant that is short of its guarantee calls for a drain: soon at first, and rarely if drains show nothing. */
const [LEAST_DOUBT_MS, MOST_DOUBT_MS] = [500, 600_000];
const DOUBTFUL_REQUESTS_IN_FLIGHT = 6;
/** Past this part of the work, what `tryAdmit` lets in unwatched makes throughput no measure of capacity. */
const UNWATCHED_SHARE = 0.1;

/** What the allocator knows of the interval just past. */
export interface Load {
  /** Whether the estimate was all granted, with demand left over. */
  readonly isSaturated: boolean;
  /** Use over guarantee, for each guaranteed tenant that was granted all that it asked for. */
  readonly shallowRatios: readonly number[];
  readonly hasStuckTenant: boolean;
  /** Whether a tenant is held to a percentage of the estimate. */
  readonly hasCappedTenant: boolean;
}

export class CapacityEstimator {
  /** Tokens a second; zero until the first request shows what a token is worth. */
  estimate = 0;
  phase: Phase = 'search';
  private readonly gate: Gate;
  private readonly readings: Readings;
  // The probing window.
  private bottom = 0;
  private top = Number.POSITIVE_INFINITY;
  private step = 1;
  private hasSeenCongestion = false;
  /** Readings in a row that call for more (positive) or for less (negative). */
  private streak = 0;
  private queuedReadings = 0;
  private congestedThroughput = 0;
  private depth = MAX_DEPTH;
  /** Room for bursts that the appliance takes without slowing, which an average does not show. */
  private burstTokens = 0;
  private readonly unloaded: UnloadedLatency;
  private phaseAfterWait: Phase = 'search';
  private doubt = { readings: 0, gapMs: LEAST_DOUBT_MS, meanCost: 0 };
  private widenedAtMs = 0;
  private lastSlowdown = 1;

  constructor(gate: Gate) {
    this.gate = gate;
    this.readings = new Readings(gate);
    this.unloaded = new UnloadedLatency(gate);
  }

  /** Whether the estimate rests on anything more than the first guess. */
  get hasMeasured(): boolean {
    return !Number.isNaN(this.unloaded.ms);
  }

  /** Whether requests that take this long show a queue inside the appliance, deeper than the gate means. */
  isQueueing(latencyMs: number): boolean {
    return latencyMs > 2 * MAX_DEPTH * this.unloaded.ms;
  }

  start(cost: number, guaranteedRate: number, nowMs: number): void {
    this.estimate = Math.min(Math.max(FIRST_REQUESTS_PER_SECOND * (cost || 1), guaranteedRate), MAX_TOKENS);
    // In requests, since one request's cost says little about the next one's.
    this.gate.limitRequests = FIRST_REQUESTS_IN_FLIGHT;
    this.gate.newcomerRate = this.estimate;
    this.widenedAtMs = nowMs;
    this.readings.restart(nowMs);
  }

  update(load: Load, nowMs: number): void {
    const { gate, unloaded, hasMeasured } = this;
    const reading = this.readings.take(nowMs);
    if (reading === undefined) {
      if (!hasMeasured) this.widenIfStalled(nowMs);
      return;
    }
    if (this.phase === 'wait') this.keepWaiting(reading, load, nowMs);
    else if (reading.unwatchedShare > UNWATCHED_SHARE) this.steerByLatency(reading, load);
    else this.probe(reading, load, nowMs);
    this.estimate = Math.min(this.estimate, MAX_TOKENS);
    gate.newcomerRate = this.estimate;
    if (!this.hasMeasured) {
      // Tasks that take no time at all are never timed, and need no gate.
      if (reading.pressedShare > 0) gate.limitRequests *= 2;
      return;
    }
    if (!hasMeasured && !this.hasSeenCongestion) this.burstTokens = gate.limitRequests * reading.meanCost;
    gate.limitRequests = Number.POSITIVE_INFINITY;
    if (this.phase !== 'wait')
      gate.limitTokens = Math.max(
        this.depth * unloaded.pipeTokens(this.estimate * (1 - reading.unwatchedShare), reading),
        this.burstTokens,
      );
  }

  private widenIfStalled(nowMs: number): void {
    const { gate } = this;
    const { lowestLatencyMs } = gate.tally;
    const patienceMs = Math.max(
      FIRST_PATIENCE_MS,
      Number.isFinite(lowestLatencyMs) ? 4 * lowestLatencyMs : 0,
    );
    const stalledMs = nowMs - Math.max(this.readings.progressAtMs, this.widenedAtMs);
    if (gate.inFlightRequests < gate.limitRequests || stalledMs <= patienceMs) return;
    gate.limitRequests *= 2;
    this.widenedAtMs = nowMs;
  }

  private probe(reading: Reading, load: Load, nowMs: number): void {
    const { gate, unloaded } = this;
    const { throughput, outstandingTokens, meanCost, pressedShare } = reading;
    const isFirst = !this.hasMeasured;
    const slowdown = unloaded.track(reading);
    if (isFirst && this.hasMeasured) {
      // The guess came from one request. Under light load, it is still a better one than the throughput.
      const guess = slowdown > 1.5 ? 0 : FIRST_REQUESTS_PER_SECOND * meanCost;
      this.estimate = Math.min(this.estimate, Math.max(2 * throughput, guess));
    }
    const isFull =
      pressedShare > 0.5 &&
      outstandingTokens >= 0.6 * Math.min(gate.limitTokens, gate.limitRequests * meanCost);
    // Clients may be too few to fill the gate, and still keep a queue standing in the appliance.
    const isQueued = slowdown > 1.5 && outstandingTokens > 0.7 * unloaded.pipeTokens(this.estimate, reading);
    this.queuedReadings = isQueued ? this.queuedReadings + 1 : 0;
    if ((isFull && slowdown > 1.1) || this.queuedReadings >= CONSISTENT_READINGS) {
      this.trackDepth(reading, load, slowdown);
      this.onCongestion(reading, load, slowdown, nowMs);
    } else {
      this.onNoCongestion(reading, load, slowdown, isFull);
    }
    if (this.isInDoubt(reading, load, nowMs) && this.phase !== 'wait') this.startWaiting(reading, nowMs);
  }

  private onNoCongestion(reading: Reading, load: Load, slowdown: number, isFull: boolean): void {
    const { throughput } = reading;
    if (reading.pressedShare > 0 && slowdown < (1 + this.depth) / 2 && (isFull || !load.isSaturated)) {
      this.burstTokens = 2 * Math.min(this.gate.limitTokens, this.gate.limitRequests * reading.meanCost);
    }
    if (load.isSaturated && throughput > 0.7 * this.estimate) {
      this.trackDepth(reading, load, slowdown);
      this.onRoomToGrow(reading);
      return;
    }
    // An appliance with too little work says nothing of its capacity, except that it is at least this.
    this.streak = 0;
    if (this.hasSeenCongestion) this.estimate += SMOOTHING * Math.max(throughput - this.estimate, 0);
    // A percentage of too low a guess would keep the capacity from ever being found.
    else
      this.estimate = Math.max(
        load.hasCappedTenant && slowdown < 1.5 ? 2 * this.estimate : this.estimate,
        2 * throughput,
      );
  }

  /** Nobody sees unwatched work end, so only the latency of the rest shows whether there is too much of it. */
  private steerByLatency(reading: Reading, load: Load): void {
    const isUnknown = !(reading.latencyMs > 0);
    const slowdown = isUnknown ? this.lastSlowdown : this.unloaded.track(reading);
    if (!isUnknown && slowdown > 1.5) {
      const isTooDeep = slowdown > 1.5 * this.depth && slowdown > 0.9 * this.lastSlowdown;
      const delivered = (1 - STABLE_WINDOW) * reading.throughput;
      this.trackDepth(reading, load, slowdown);
      this.hasSeenCongestion = true;
      this.burstTokens = 0;
      this.phase = isTooDeep ? 'revert' : 'stable';
      if (isTooDeep)
        this.estimate = Math.min(this.estimate, delivered) * (slowdown > 4 * this.depth ? 0.6 : 0.9);
      else this.estimate += SMOOTHING * (delivered - this.estimate);
      this.congestedThroughput = this.estimate;
    } else if (load.isSaturated && slowdown < 1.5 && (!isUnknown || this.gate.inFlightRequests === 0)) {
      this.phase = 'search';
      this.estimate *= this.hasSeenCongestion ? 1 + FIRST_STEP : 1.5;
    }
    this.lastSlowdown = this.gate.inFlightRequests === 0 ? 1 : slowdown;
  }

  /** A latency that was first seen under load, or for other requests, hides the queue that a tenant is stuck in. */
  private isInDoubt({ outstandingTokens, meanCost }: Reading, load: Load, nowMs: number): boolean {
    const { doubt } = this;
    if (!(meanCost < 2 * doubt.meanCost && 2 * meanCost > doubt.meanCost))
      Object.assign(doubt, { gapMs: LEAST_DOUBT_MS, meanCost });
    const isShort = load.hasStuckTenant && load.shallowRatios.some((ratio) => ratio < 0.9);
    doubt.readings =
      isShort && outstandingTokens >= DOUBTFUL_REQUESTS_IN_FLIGHT * meanCost ? doubt.readings + 1 : 0;
    if (
      !this.hasMeasured ||
      doubt.readings < CONSISTENT_READINGS ||
      nowMs - this.unloaded.drainedAtMs < doubt.gapMs
    )
      return false;
    doubt.gapMs = Math.min(2 * doubt.gapMs, MOST_DOUBT_MS);
    return true;
  }

  private trackDepth({ throughput }: Reading, { shallowRatios }: Load, slowdown: number): void {
    let wanted = MAX_DEPTH;
    // The gate may deliver more than the estimate, and a share is judged by what was delivered.
    const lag = Math.min(this.estimate / throughput, 1);
    for (const ratio of shallowRatios) {
      // A closed loop's rate varies inversely with latency, so this depth would just meet its guarantee.
      // A slowdown past the depth is a hiccup of the appliance's, and no room to go deeper.
      const enough = (Math.min(slowdown, this.depth) * ratio * lag) / GUARANTEE_MARGIN;
      // The further a tenant is from reaching it at any depth, the less throughput is risked for it.
      wanted = Math.min(wanted, Math.max(enough, MIN_DEPTH, (NEARLY_REACHED * MIN_DEPTH ** 2) / enough));
    }
    // Quicker for a lasting shortfall only: hurrying after every dip would hold the gate too shallow.
    this.depth += (this.doubt.readings >= CONSISTENT_READINGS ? 1.5 : 1) * SMOOTHING * (wanted - this.depth);
  }

  private onRoomToGrow(reading: Reading): void {
    const most = Math.max(this.estimate, (this.hasSeenCongestion ? 1.25 : 2) * reading.throughput);
    this.streak = Math.max(this.streak, 0) + 1;
    if (this.phase === 'stable') {
      const fill = reading.outstandingTokens / this.gate.limitTokens;
      this.estimate -= ALPHA * this.estimate * Math.min(fill - TARGET_FILL, 0);
      if (this.streak > CONSISTENT_READINGS) this.searchUpward(FIRST_STEP);
    } else {
      this.increase(reading.throughput);
    }
    this.estimate = Math.min(this.estimate, most);
  }

  private searchUpward(step: number): void {
    this.phase = 'search';
    this.top = Number.POSITIVE_INFINITY;
    this.step = step;
  }

  private increase(throughput: number): void {
    this.phase = 'search';
    this.bottom = this.estimate = Math.max(this.estimate, throughput);
    if (this.top < throughput) this.top = (1 + STABLE_WINDOW) * throughput;
    if (this.top === Number.POSITIVE_INFINITY) {
      this.estimate *= 1 + this.step;
      this.step = Math.min(2 * this.step, 1);
      return;
    }
    this.estimate = (this.bottom + this.top) / 2;
    if (this.top - this.bottom > STABLE_WINDOW * this.top) return;
    this.phase = 'stable';
    this.streak = 0;
  }

  private onCongestion(reading: Reading, load: Load, slowdown: number, nowMs: number): void {
    const { throughput } = reading;
    this.hasSeenCongestion = true;
    this.burstTokens = 0;
    let isReverting = false;
    if (this.phase === 'stable') {
      const hasDropped = throughput < (1 - WORKLOAD_CHANGE) * this.estimate;
      this.streak = hasDropped ? Math.min(this.streak, 0) - 1 : 0;
      isReverting = -this.streak >= CONSISTENT_READINGS;
      this.congestedThroughput += SMOOTHING * (throughput - this.congestedThroughput);
      // Equation 7 only lowers the estimate here, and what was delivered bounds that from below.
      const fill = Math.max(reading.outstandingTokens / this.gate.limitTokens, 1);
      const lowered = this.estimate * (1 - ALPHA * (Math.min(fill, 2) - TARGET_FILL));
      const delivered = (1 + STABLE_WINDOW / 2) * this.congestedThroughput;
      this.estimate = Math.max(lowered - SMOOTHING * Math.max(lowered - delivered, 0), delivered);
    } else if (throughput < (1 - STABLE_WINDOW / 2) * this.estimate) {
      isReverting = true;
    } else {
      this.congestedThroughput = throughput;
      if (this.top === Number.POSITIVE_INFINITY) this.step = Math.min(this.step, FIRST_STEP);
      this.increase(throughput);
    }
    if (isReverting) this.revert(throughput);

    const isViolated =
      isReverting && slowdown > 2 * this.depth && load.shallowRatios.some((ratio) => ratio < 0.95);
    // A longer unloaded latency looks just like congestion: the gate fills and throughput falls.
    const isSuspect = isReverting && throughput < 0.75 * this.unloaded.loaded.throughput;
    const lifeMs = Math.max(LATENCY_LIFE_MS, LATENCY_LIFE_READINGS * reading.durationMs);
    if (isViolated || isSuspect || nowMs - this.unloaded.drainedAtMs > lifeMs)
      this.startWaiting(reading, nowMs);
  }

  private revert(throughput: number): void {
    this.phase = 'revert';
    this.streak = 0;
    this.congestedThroughput = throughput;
    this.top = Math.min(this.estimate, (1 + 2 * STABLE_WINDOW) * throughput);
    this.bottom = Math.min(Math.max(this.bottom, (1 - STABLE_WINDOW) * throughput), throughput);
    this.estimate = this.bottom;
  }

  private startWaiting(reading: Reading, nowMs: number): void {
    this.phaseAfterWait = this.phase;
    this.phase = 'wait';
    this.unloaded.startDrain(reading, this.doubt.readings > 0, nowMs);
  }

  private keepWaiting(reading: Reading, load: Load, nowMs: number): void {
    const { unloaded } = this;
    if (
      !unloaded.continueDrain(
        reading,
        load.shallowRatios.some((ratio) => ratio < 0.95),
        nowMs,
      )
    )
      return;
    const { throughput, latencyMs, unloadedMs } = unloaded.loaded;
    this.phase = this.phaseAfterWait;
    if (unloaded.ms < 0.9 * unloadedMs) this.doubt.gapMs = LEAST_DOUBT_MS;
    if (
      latencyMs > 1.5 * unloaded.ms &&
      throughput < 0.75 * this.estimate &&
      this.doubt.readings >= CONSISTENT_READINGS
    ) {
      // There was a queue after all, so the appliance was giving all that it had.
      this.hasSeenCongestion = true;
      this.burstTokens = 0;
      this.revert(throughput);
    } else if (unloaded.ms > 0.95 * latencyMs && this.phase === 'revert') {
      // Draining made nothing quicker, so it was the gate that held throughput down, not the appliance.
      this.searchUpward(1);
    }
  }
}
