import { type Clock, clockOf } from '../base/clock.ts';
import { describe, type FieldPath, IsoplaneError, invalid, refusal } from '../base/errors.ts';
import { entriesOf, hint, integerOf, numberOf, objectOf, positive } from '../base/fields.ts';
import {
  type Duration,
  isPercentage,
  parseDurationMs,
  parseFraction,
  parseRate,
  type Rate,
} from '../base/units.ts';
import { type Cost, type CostModel, parseCost } from '../enforce/cost.ts';
import { type Policy, policyOf } from './allocate/policy.ts';
import type { Transport } from './membership.ts';

export interface ResourceOptions {
  /** Tokens a second, or `'auto'` to have it estimated from the work that passes through `run`. */
  readonly capacity: Rate;
  /** One token a request by default. */
  readonly cost?: Cost | undefined;
}

/** Each bound is a rate, or a percentage of the resource's capacity such as `'30%'`. */
export interface GuaranteeOptions {
  readonly min?: Rate | undefined;
  readonly max?: Rate | undefined;
  /** Both `min` and `max`. */
  readonly fixed?: Rate | undefined;
  /** The plane's `burst`, for this guarantee alone. */
  readonly burstTime?: Duration | undefined;
}

export interface TenantOptions {
  readonly guarantees?: Readonly<Record<string, GuaranteeOptions>> | undefined;
  /** Its share of spare capacity. By default its guarantee over the plane's smallest, or 1 with none. */
  readonly weight?: number | undefined;
  /** How its guarantees are divided among its own flows; `'drf'` by default. */
  readonly policy?: Policy | undefined;
  /** The plane's `maxQueue`, for this tenant alone. */
  readonly maxQueue?: number | undefined;
}

export interface PlaneOptions {
  readonly resources: Readonly<Record<string, ResourceOptions>>;
  readonly tenants?: Readonly<Record<string, TenantOptions>> | undefined;
  /** Applies to each name that is not in `tenants`. Without it, such a name is an error. */
  readonly defaultTenant?: TenantOptions | undefined;
  readonly clock?: Clock | undefined;
  /** Makes capacities, guarantees and limits aggregates over every plane on the transport. */
  readonly transport?: Transport | undefined;
  /** How spare capacity is divided; by default `'hdrf'`, with each tenant as a group. */
  readonly policy?: Policy | undefined;
  /** The time between allocations; 50 ms by default. It stretches to keep the controller cheap. */
  readonly interval?: Duration | undefined;
  /** How long a stretch of its rate a tenant may save up; 100 ms by default. */
  readonly burstTime?: Duration | undefined;
  /** The part of each capacity that is kept for flows that have no rate yet; 2% by default. */
  readonly headroom?: number | string | undefined;
  /** The most requests that one tenant may have queued; 100,000 by default. */
  readonly maxQueue?: number | undefined;
  /** The most names that `defaultTenant` tracks at one time; 2,000,000 by default. */
  readonly maxDefaultTenants?: number | undefined;
}

const PLANE_KEYS = [
  'resources',
  'tenants',
  'defaultTenant',
  'clock',
  'transport',
  'policy',
  'interval',
  'burstTime',
  'headroom',
  'maxQueue',
  'maxDefaultTenants',
] as const;
export const RESOURCE_KEYS = ['capacity', 'cost'] as const;
export const TENANT_KEYS = ['guarantees', 'weight', 'policy', 'maxQueue'] as const;

/** A limit that is counted over longer than this is a quota, whose every request a cluster must know of. */
export const QUOTA_MS = 1000;
const MAX_COUNT = 2 ** 30;
export const MAX_NAME_CHARS = 4096;

/** A plane's place in its cluster. */
export interface MemberState {
  readonly isInCluster: boolean;
  /** Its part of every capacity and bound that the leader has not divided; 1 if it is alone. */
  evenShare: number;
}

export interface Settings {
  readonly member: MemberState;
  readonly clock: Clock;
  readonly policy: Policy;
  readonly intervalMs: number;
  readonly burstMs: number;
  readonly headroom: number;
  readonly maxQueue: number;
  readonly maxDefaultTenants: number;
}

export function parseSettings(options: unknown): Settings {
  const given = objectOf(options, [], PLANE_KEYS);
  const intervalMs = parseDurationMs(given.interval ?? 50, ['interval']);
  if (intervalMs < 1) throw invalid(['interval'], 'at least 1 ms', given.interval);
  const headroom = parseFraction(given.headroom ?? 0.02, ['headroom']);
  if (headroom > 0.5) throw invalid(['headroom'], 'at most 50%', given.headroom);
  const { transport } = given;
  if (transport !== undefined && typeof (transport as Transport | null)?.join !== 'function') {
    throw invalid(['transport'], 'a transport from isoplane/cluster', transport);
  }
  return {
    member: { isInCluster: transport !== undefined, evenShare: 1 },
    clock: clockOf(given.clock, ['clock']),
    policy: policyOf(given.policy ?? 'hdrf', ['policy']),
    intervalMs,
    burstMs: positive(parseDurationMs, given.burstTime ?? 100, ['burstTime']),
    headroom,
    maxQueue: integerOf(given.maxQueue ?? 100_000, ['maxQueue'], 0, MAX_COUNT),
    maxDefaultTenants: integerOf(given.maxDefaultTenants ?? 2_000_000, ['maxDefaultTenants'], 1, 2 ** 24),
  };
}

export interface ResourceSpec {
  readonly name: string;
  /** Undefined under `'auto'`. */
  readonly knownCapacity: number | undefined;
  readonly cost: CostModel;
}

export function parseResource(name: string, options: unknown, field: FieldPath): ResourceSpec {
  const { capacity, cost } = objectOf(options, field, RESOURCE_KEYS);
  const isWord = typeof capacity === 'string' && /^\s*[a-z]/i.test(capacity);
  if (capacity === undefined || (isWord && capacity !== 'auto')) {
    throw invalid([...field, 'capacity'], 'a rate or "auto"', capacity);
  }
  return {
    name,
    knownCapacity: capacity === 'auto' ? undefined : positive(parseRate, capacity, [...field, 'capacity']),
    cost: parseCost(cost ?? 1, [...field, 'cost'], name),
  };
}

export function parseResources(value: unknown): ResourceSpec[] {
  const entries = entriesOf(value, ['resources']);
  if (entries.length === 0) throw invalid(['resources'], 'at least one resource', undefined);
  return entries.map(([name, options]) => parseResource(name, options, ['resources', name]));
}

export function nameOf(value: unknown, field: FieldPath): string {
  if (typeof value === 'string' && value.length <= MAX_NAME_CHARS) return value;
  throw invalid(field, `a string of at most ${MAX_NAME_CHARS} characters`, value);
}

export function weightOf(value: unknown, field: FieldPath): number {
  return numberOf(value, field, 1e-9, 1e15);
}

export function resourceNamed<Spec>(
  resources: ReadonlyMap<string, Spec>,
  name: unknown,
  field: FieldPath,
): Spec {
  const resource = resources.get(name as string);
  if (resource !== undefined) return resource;
  const problem = `no resource is named ${describe(name)}; ${hint(String(name), [...resources.keys()])}`;
  throw new IsoplaneError('UNKNOWN_RESOURCE', problem, { field });
}

/** A rate, or a fraction of a capacity that is only estimated. One of the two is zero. */
export interface Bound {
  readonly rate: number;
  readonly fraction: number;
}

export function rateOf(bound: Bound, capacity: number): number {
  return bound.rate + bound.fraction * capacity;
}

export interface Guarantee<Spec extends ResourceSpec = ResourceSpec> {
  readonly resource: Spec;
  readonly min: Bound | undefined;
  readonly max: Bound | undefined;
  /** The option that `min` came from, for errors. */
  readonly minKey: 'min' | 'fixed';
  readonly burstMs: number;
  /** Where its lanes lie among the tenant's: the reserve if it has a min, then the limit if a max. */
  readonly laneOffset: number;
}

/** A tenant's options, checked. All the tenants that come from `defaultTenant` share one. */
export interface Terms<Spec extends ResourceSpec = ResourceSpec> {
  readonly guarantees: ReadonlyMap<Spec, Guarantee<Spec>>;
  readonly member: MemberState;
  readonly laneCount: number;
  readonly hasMin: boolean;
  /** The longest time over which one of its limits is counted: a burst, or the wait for one token. */
  readonly quotaMs: number;
  readonly weight: number | undefined;
  readonly policy: Policy;
  readonly maxQueue: number;
}

function parseBound(value: unknown, field: FieldPath, { knownCapacity }: ResourceSpec): Bound | undefined {
  if (value === undefined) return undefined;
  if (!isPercentage(value)) return { rate: parseRate(value, field), fraction: 0 };
  const fraction = parseFraction(value, field);
  return knownCapacity === undefined
    ? { rate: 0, fraction }
    : { rate: fraction * knownCapacity, fraction: 0 };
}

export function parseGuarantee<Spec extends ResourceSpec>(
  value: unknown,
  field: FieldPath,
  resource: Spec,
  laneOffset: number,
  settings: Settings,
): Guarantee<Spec> {
  const given = objectOf(value, field, ['min', 'max', 'fixed', 'burstTime']);
  const isFixed = given.fixed !== undefined;
  if (isFixed && (given.min !== undefined || given.max !== undefined)) {
    throw refusal([...field, 'fixed'], 'give either fixed, or min and max');
  }
  const minKey = isFixed ? 'fixed' : 'min';
  const min = parseBound(given[minKey], [...field, minKey], resource);
  const max = isFixed ? min : parseBound(given.max, [...field, 'max'], resource);
  // A rate against a percentage of an estimate cannot be compared yet: there the max wins at run time.
  if (
    min &&
    max &&
    ((max.fraction === 0 && min.rate > max.rate) || (max.rate === 0 && min.fraction > max.fraction))
  ) {
    throw invalid([...field, 'min'], `at most the max of ${describe(given.max)}`, given.min);
  }
  const burstMs = positive(parseDurationMs, given.burstTime ?? settings.burstMs, [...field, 'burstTime']);
  return { resource, min: min && rateOf(min, 1) > 0 ? min : undefined, max, minKey, burstMs, laneOffset };
}

export function parseTerms<Spec extends ResourceSpec>(
  options: unknown,
  field: FieldPath,
  resources: ReadonlyMap<string, Spec>,
  settings: Settings,
): Terms<Spec> {
  const given = objectOf(options, field, TENANT_KEYS);
  const guarantees = new Map<Spec, Guarantee<Spec>>();
  let laneCount = 0;
  for (const [name, value] of entriesOf(given.guarantees ?? {}, [...field, 'guarantees'])) {
    const place = [...field, 'guarantees', name];
    const resource = resourceNamed(resources, name, place);
    const guarantee = parseGuarantee(value, place, resource, laneCount, settings);
    guarantees.set(resource, guarantee);
    laneCount += (guarantee.min ? 1 : 0) + (guarantee.max ? 1 : 0);
  }
  const all = [...guarantees.values()];
  return {
    guarantees,
    member: settings.member,
    laneCount,
    quotaMs: all.reduce(
      (most, { max, burstMs }) => (max?.rate ? Math.max(most, burstMs, 1000 / max.rate) : most),
      0,
    ),
    hasMin: all.some(({ min }) => min !== undefined),
    weight: given.weight === undefined ? undefined : weightOf(given.weight, [...field, 'weight']),
    policy: policyOf(given.policy ?? 'drf', [...field, 'policy']),
    maxQueue: integerOf(given.maxQueue ?? settings.maxQueue, [...field, 'maxQueue'], 0, MAX_COUNT),
  };
}
