import { zeros } from '../enforce/leased-bucket.ts';
import type { PlaneFlow } from './tenant.ts';

/** In control intervals: the time constant of the moving average, and the silence that ends a demand. */
const SMOOTHING_INTERVALS = 1.2;
const IDLE_INTERVALS = 2.8;
/** How long a flow that was refused may go on saving for its next request. */
const MAX_SAVING_MS = 10_000;

/** What one flow did in one interval. Rates are in requests a second. */
export interface Sample {
  readonly usedRate: number;
  readonly backlogRate: number;
  readonly refusedRate: number;
  /** The mean number of requests queued. */
  readonly meanQueued: number;
  /** The part of the interval during which any were. */
  readonly backloggedShare: number;
  /** The mean time that a request is outstanding; zero if unknown. */
  readonly latencyMs: number;
  readonly grantedRate: number;
}

/**
 * Pulsar's equation 6, d = u + max(b, q·u/o), in requests a second. By Little's law u/o is one over
 * the latency, which unlike u/o is still known for a flow that is fully throttled.
 */
function wantedRate(sample: Sample): number {
  const { usedRate, backloggedShare, refusedRate } = sample;
  let closedLoopRate = 0;
  if (sample.meanQueued > 0) {
    // A flow that spends time away from both the queue and the appliance would not fill that time.
    const ifNeverQueued =
      backloggedShare > 0.99
        ? Number.POSITIVE_INFINITY
        : (usedRate * backloggedShare) / (1 - backloggedShare);
    closedLoopRate = Math.min((1000 * sample.meanQueued) / sample.latencyMs, ifNeverQueued);
  }
  const wanted = usedRate + Math.max(sample.backlogRate, closedLoopRate) + refusedRate;
  // A caller that stops at its first refusal shows that it wants more, but not how much.
  return refusedRate > 0 ? Math.max(wanted, 2 * usedRate, 2 * sample.grantedRate) : wanted;
}

/** One flow's smoothed demand. The arrays have an entry for each resource on its path. */
export class Demand {
  /** Tokens a second. */
  readonly rates: number[];
  readonly meanCosts: number[];
  /** Tokens admitted in the last interval. */
  readonly usedTokens: number[];
  /** The part of `usedTokens` that was paid for, and not left as debt, with old debt paid off. */
  readonly paidTokens: number[];
  /** The part of `rates` that the last round granted, times the requests a second that they stood for. */
  grantedRate = 0;
  requestRate = 0;
  /** Whether any request came or went in the last interval. */
  wasBusy = false;
  isOver = false;
  private readonly debtTokens: number[];
  private smoothRate = 0;
  private idleMs = 0;
  private wasRefused = false;

  constructor(width: number) {
    this.rates = zeros(width);
    this.meanCosts = zeros(width);
    this.usedTokens = zeros(width);
    this.paidTokens = zeros(width);
    this.debtTokens = zeros(width);
  }

  update(flow: PlaneFlow, elapsedMs: number, intervalMs: number, nowMs: number): void {
    const { queue } = flow;
    const { resources } = flow.shape;
    const { meanCosts, usedTokens } = this;
    queue?.accrue(nowMs);
    const admitted = flow.collectRequests();
    const held = queue?.wasHeld ? queue : undefined;
    const seen = admitted + (held ? held.length + held.recentRefusals : 0);
    let mostRate = Number.POSITIVE_INFINITY;
    for (let i = 0; i < resources.length; i++) {
      usedTokens[i] = flow.collectTokens(i);
      const heldTokens = held ? held.queuedTokens[i] + held.recentRefusedTokens[i] : 0;
      if (seen > 0) meanCosts[i] = (Math.max(usedTokens[i], 0) + heldTokens) / seen;
      mostRate = Math.min(mostRate, (2 * resources[i].wholeCapacity) / meanCosts[i]);
    }

    const perSecond = 1000 / elapsedMs;
    let sampleRate = admitted * perSecond;
    if (held) {
      sampleRate = wantedRate({
        usedRate: sampleRate,
        // A backlog is to be cleared within an interval, however long the last one was.
        backlogRate: (held.length * 1000) / Math.min(Math.max(elapsedMs, intervalMs), 4 * intervalMs),
        refusedRate: held.recentRefusals * perSecond,
        meanQueued: held.recentWaitMs / elapsedMs,
        backloggedShare: held.recentBackloggedMs / elapsedMs,
        latencyMs: held.latencyMs,
        grantedRate: this.grantedRate,
      });
    }
    this.wasBusy = admitted > 0 || (held !== undefined && held.recentRefusals > 0);
    if (seen > 0) this.wasRefused = held !== undefined && held.recentRefusals > 0;
    this.idleMs = seen > 0 ? 0 : this.idleMs + elapsedMs;
    held?.forgetRecent();
    this.smooth(
      Math.min(sampleRate, mostRate, 1e15),
      admitted * perSecond,
      held !== undefined,
      elapsedMs,
      intervalMs,
    );

    this.isOver = this.requestRate === 0;
    for (let i = 0; i < resources.length; i++) {
      const balance = flow.balance(i);
      const debt = Math.max(-balance, 0);
      this.paidTokens[i] = usedTokens[i] - debt + this.debtTokens[i];
      this.debtTokens[i] = debt;
      const isSaving = this.wasRefused && this.idleMs < MAX_SAVING_MS && resources[i].isSaturated;
      const lackingTokens = isSaving ? Math.max(meanCosts[i] * (1 - 1e-9) - balance, 0) : debt;
      this.rates[i] = Math.max(this.requestRate * meanCosts[i], (1000 * lackingTokens) / intervalMs);
      if (lackingTokens > 0) this.isOver = false;
    }
  }

  private smooth(
    sampleRate: number,
    usedRate: number,
    wasHeld: boolean,
    elapsedMs: number,
    intervalMs: number,
  ): void {
    // A huge backlog is remembered as a few times what was served, so that it is forgotten as quickly.
    const remembered = Math.min(sampleRate, 3 * Math.max(usedRate, this.grantedRate));
    const gain =
      this.smoothRate === 0 ? 1 : elapsedMs / (elapsedMs + (SMOOTHING_INTERVALS - 0.5) * intervalMs);
    this.smoothRate += gain * (remembered - this.smoothRate);
    if (this.idleMs >= IDLE_INTERVALS * intervalMs) this.smoothRate = 0;
    this.requestRate = wasHeld ? Math.max(sampleRate, this.smoothRate) : this.smoothRate;
  }
}
