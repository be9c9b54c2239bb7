// RandFit, LargFit and BestFit, which see reserved resources and nothing of contention.
import { seededRandom, seedFor } from '../../base/random.ts';
import { squeezeIn } from './cost-fit.ts';
import type { Host } from './host.ts';
import type { Model } from './model.ts';
import { type Policy, Pool } from './pool.ts';
import { adjustRatios } from './ratios.ts';
import type { Tenant } from './tenant.ts';

const CHOOSERS = {
  randfit: (hosts: Host[], random: () => number) => hosts[Math.floor(random() * hosts.length)],
  largfit: (hosts: Host[]) => hosts.reduce((best, host) => (host.room > best.room ? host : best)),
  bestfit: (hosts: Host[]) => hosts.reduce((best, host) => (host.room < best.room ? host : best)),
};
export type Baseline = keyof typeof CHOOSERS;
export const BASELINES = Object.keys(CHOOSERS) as Baseline[];

export interface Setting {
  readonly model: Model;
  readonly limit: number;
  /** How many servers a policy that spreads has to spread over. */
  readonly spread: number;
  readonly seed: number;
  readonly isFair: boolean;
}

function policyOf(name: Baseline, { seed, isFair }: Setting): Policy {
  const random = seededRandom(seedFor(seed, name));
  return (pool, part) => {
    const step = part.firstStep;
    const fits = (host: Host): boolean => host.couldTake(part) && host.hasMemoryFor(part, step);
    let fitting = pool.window().filter(fits);
    if (fitting.length === 0 && pool.canGrow) return pool.start({ part, step });
    if (fitting.length === 0) fitting = pool.hosts.filter(fits);
    if (fitting.length === 0) return isFair ? squeezeIn(pool, part) : undefined;
    const host = CHOOSERS[name](fitting, random);
    host.add({ part, step });
    return host;
  };
}

/**
 * As the paper has it, a baseline chooses among all servers, running or not, and keeps its ratios.
 * A fair one also tries running servers first, adjusts ratios as CostFit does, and keeps the cheaper result.
 */
export function placeByBaseline(name: Baseline, tenants: readonly Tenant[], setting: Setting): Pool {
  const run = (offered: number): Pool =>
    new Pool(setting.model, setting.limit, offered).admit(tenants, policyOf(name, setting));
  const spread = run(setting.spread);
  if (!setting.isFair) return spread;
  const packed = run(0);
  for (const host of [...spread.hosts, ...packed.hosts]) adjustRatios(host);
  return packed.costPerHour <= spread.costPerHour ? packed : spread;
}
