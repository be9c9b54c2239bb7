import { numberOf, objectOf } from '../../base/fields.ts';
import { type Duration, parseDurationMs } from '../../base/units.ts';
import { parseSla, penaltyOf, SLA_KEYS, type Sla } from '../../nvm/sla.ts';

export interface Achieved {
  readonly mean: Duration;
  readonly requests: number;
  /** Those that took longer than the p95 target. */
  readonly lateRequests: number;
}

/** What missing an SLA costs: the HNVM paper's equation 1. */
export function slaPenalty(sla: Sla, achieved: Achieved): number {
  const terms = parseSla(objectOf(sla, ['sla'], SLA_KEYS), ['sla']);
  const given = objectOf(achieved, ['achieved'], ['mean', 'requests', 'lateRequests']);
  const requests = numberOf(given.requests, ['achieved', 'requests'], 0, Number.MAX_SAFE_INTEGER);
  const lateRequests = numberOf(given.lateRequests, ['achieved', 'lateRequests'], 0, requests);
  return penaltyOf(terms, parseDurationMs(given.mean, ['achieved', 'mean']), requests, lateRequests);
}
