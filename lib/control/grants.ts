// Writes a round's allocation into the enforcer: lanes' rates and links, and seats at gates.
import type { BucketTable } from '../enforce/bucket-table.ts';
import type { FlowClaim, Stake, TenantClaim } from './claims.ts';
import type { Settings } from './options.ts';
import { NEARLY } from './sharing.ts';

/** A flow that has all it asked for may run this much faster, so that small swings never queue. */
const SLACK = 1.1;
const OPEN_REQUESTS_PER_SECOND = 1e7;
/** The part of its rate that a flow is owed past a full gate: its guarantee, within these bounds. */
const LEAST_OWED = 0.25;
const MOST_OWED = 0.8;
/** Until a gate's appliance has been measured, a flow is owed one request in this long. */
const FIRST_OWED_MS = 500;
/** A client's requests come in bunches. A guaranteed flow saves up this many turns between them. */
const CREDITED_REQUESTS = 8;

export function applyGrants(
  claim: TenantClaim,
  table: BucketTable,
  settings: Settings,
  elapsedMs: number,
): void {
  for (const stake of claim.stakes) {
    stake.isHungry = false;
    stake.isAtMax = isAtMax(stake, table, settings);
    const { guarantee } = stake;
    if (guarantee === undefined || !(guarantee.min || guarantee.max?.fraction || settings.member.isInCluster))
      continue;
    // A guarantee that had to shrink leaves nothing in reserve for the part that it lost.
    const lostRate = claim.tenant.minRate(guarantee) - stake.minRate;
    claim.tenant.setLanes(table, guarantee, stake.localRate + lostRate);
  }
  for (const flowClaim of claim.flows) {
    setRates(flowClaim, settings);
    if (flowClaim.flow.shape.isGated) setSeats(flowClaim, Math.min(elapsedMs, FIRST_OWED_MS));
    flowClaim.flow.queue?.retry();
  }
}

/** A tenant that has saved up a long burst is not at its max until that is spent. */
function isAtMax(
  { grantedRate, maxRate, guarantee, links }: Stake,
  table: BucketTable,
  settings: Settings,
): boolean {
  if (guarantee === undefined || grantedRate < NEARLY * maxRate) return false;
  const shortMs = 2 * settings.intervalMs;
  return guarantee.burstMs <= shortMs || table.balance(links.limit) <= (maxRate * shortMs) / 1000;
}

function setRates({ flow, stakes, grantedRates, demand, fraction }: FlowClaim, settings: Settings): void {
  const isHungry = fraction < NEARLY;
  demand.grantedRate = fraction * demand.requestRate;
  for (let i = 0; i < stakes.length; i++) {
    const stake = stakes[i];
    const { isAtMax } = stake;
    // Queued work takes turns at the gate, which shares out whatever the appliance really delivers.
    const isLeftToGate =
      !isAtMax && flow.queue?.seats.some(({ index, hasUnwatchedWork }) => index === i && !hasUnwatchedWork);
    const openRate = isLeftToGate ? OPEN_REQUESTS_PER_SECOND * Math.max(demand.meanCosts[i], 1) : 0;
    const rate = Math.max((isHungry ? 1 : SLACK) * grantedRates[i], openRate);
    const burst = (rate * (stake.guarantee?.burstMs ?? settings.burstMs)) / 1000;
    // Where flows compete, the pool is for newcomers: open to all, it would go to the quickest.
    const isCompeting = isHungry && (stake.resource.isSaturated || isAtMax);
    flow.configure(
      i,
      rate,
      Math.max(burst, demand.meanCosts[i]),
      isCompeting ? stake.linksWithoutPool : stake.links,
    );
    stake.isHungry ||= isHungry;
  }
}

function setSeats({ flow, stakes, localRates, grantedRates, demand }: FlowClaim, elapsedMs: number): void {
  const queue = flow.ensureQueue();
  for (const seat of queue.seats) {
    const { index } = seat;
    const rate = grantedRates[index];
    const cost = demand.meanCosts[index];
    const { minRate, grantedRate, resource } = stakes[index];
    // A closed loop uses less than its guarantee because of its waits, so its turns follow the guarantee.
    const turnRate = grantedRate > 0 ? rate * Math.max(minRate / grantedRate, 1) : rate;
    seat.gate.setRate(seat, turnRate, cost);
    seat.tagCredit = minRate > 0 && turnRate > 0 ? (CREDITED_REQUESTS * cost) / turnRate : 0;
    const { estimator } = resource;
    // Passing the gate is no help to a flow that then queues in the appliance.
    const guaranteedRate = estimator?.isQueueing(queue.latencyMs) ? 0 : localRates[index];
    const owedRate = estimator?.hasMeasured
      ? Math.min(Math.max(guaranteedRate, LEAST_OWED * rate), MOST_OWED * rate)
      : (1000 * cost) / FIRST_OWED_MS;
    if (estimator?.hasMeasured && queue.latencyMs > 0)
      seat.owedConcurrency = 1 + (owedRate * queue.latencyMs) / (1000 * cost || 1);
    const dueTokens = (owedRate * elapsedMs) / 1000;
    // `enter` has already taken off what was admitted. A flow that is not waiting is owed nothing.
    const owedTokens = Math.min(Math.max(seat.owedTokens, -cost - dueTokens) + dueTokens, 2 * dueTokens);
    seat.owedTokens = queue.length > 0 ? owedTokens : Math.min(owedTokens, 0);
  }
}
