// Allocation policies as users name or write them.
import { type FieldPath, invalid, refusal } from '../../base/errors.ts';
import { entriesOf } from '../../base/fields.ts';
import type { Problem } from './problem.ts';

/** An amount of each resource, by name. */
export type Amounts = Record<string, number>;

export interface PolicyFlow {
  readonly demand: Amounts;
  readonly weight: number;
  /** In a plane, the tenant's name. */
  readonly group: string | undefined;
}

/** Returns what each flow is granted, in the order given. A resource that is left out counts as zero. */
export type PolicyFunction = (problem: {
  readonly capacity: Amounts;
  readonly flows: readonly PolicyFlow[];
}) => readonly Readonly<Amounts>[];

export const POLICY_NAMES = ['drf', 'hdrf', 'first-fit'] as const;
export type Policy = (typeof POLICY_NAMES)[number] | PolicyFunction;

/** What a problem's numbers stand for. A resource with no name is a limit, which a user's function never sees. */
export interface Labels {
  readonly resources: readonly (string | undefined)[];
  readonly flows: readonly Omit<PolicyFlow, 'demand'>[];
}

/** Rounding in a user's arithmetic is forgiven, and trimmed off. */
const TOLERANCE = 1 + 1e-9;

export function policyOf(value: unknown, field: FieldPath): Policy {
  if (typeof value === 'function' || POLICY_NAMES.includes(value as 'drf')) return value as Policy;
  throw invalid(field, '"drf", "hdrf", "first-fit" or a function', value);
}

/** Unlike assignment, this takes `__proto__` for an ordinary name. */
function setAmount(amounts: Amounts, name: string, value: number): void {
  if (name === '__proto__') Object.defineProperty(amounts, name, { value, enumerable: true, writable: true });
  else amounts[name] = value;
}

/** Cuts each flow's demand so that all of them together keep within every limit. */
function demandsWithinLimits(problem: Problem, { resources }: Labels): Amounts[] {
  const { entryStart, entryResource, entryDemand, capacity } = problem;
  const total = new Float64Array(problem.resourceCount);
  for (let e = 0; e < problem.entryCount; e++) total[entryResource[e]] += entryDemand[e];
  return Array.from({ length: problem.flowCount }, (_, flow) => {
    const used = entryResource.subarray(entryStart[flow], entryStart[flow + 1]);
    const fraction = used.reduce(
      (least, r) => (resources[r] === undefined ? Math.min(least, capacity[r] / total[r]) : least),
      1,
    );
    problem.grant(flow, fraction);
    const demand: Amounts = {};
    for (const [i, r] of used.entries()) {
      const name = resources[r];
      if (name !== undefined) setAmount(demand, name, fraction * entryDemand[entryStart[flow] + i]);
    }
    return demand;
  });
}

/** Runs a user's function, and throws unless its answer keeps within every demand and capacity. */
export function applyFunction(
  policy: PolicyFunction,
  problem: Problem,
  labels: Labels,
  field: FieldPath,
): void {
  const { entryStart, entryResource, entryGrant } = problem;
  const capacity: Amounts = {};
  for (const [r, name] of labels.resources.entries())
    if (name !== undefined) setAmount(capacity, name, problem.capacity[r]);
  const demands = demandsWithinLimits(problem, labels);
  const answer: unknown = policy({
    capacity,
    flows: demands.map((demand, f) => ({ ...labels.flows[f], demand })),
  });
  if (!Array.isArray(answer) || answer.length !== demands.length) {
    throw invalid(field, `the function to return a list of ${demands.length}, one for each flow`, answer);
  }

  const total = new Float64Array(problem.resourceCount);
  for (let flow = 0; flow < demands.length; flow++) {
    const place = [...field, 'result', flow];
    const granted = new Map(entriesOf(answer[flow], place));
    const check = (name: string, demand: number): number => {
      const amount = granted.get(name) ?? 0;
      granted.delete(name);
      if (typeof amount === 'number' && amount >= 0 && amount <= demand * TOLERANCE)
        return Math.min(amount, demand);
      throw invalid([...place, name], `an amount from 0 to the flow's demand of ${demand}`, amount);
    };
    for (let e = entryStart[flow]; e < entryStart[flow + 1]; e++) {
      const name = labels.resources[entryResource[e]];
      if (name === undefined) continue;
      entryGrant[e] = check(name, entryGrant[e]);
      total[entryResource[e]] += entryGrant[e];
    }
    for (const name of granted.keys()) check(name, 0);
  }
  const over = total.findIndex((amount, r) => amount > problem.capacity[r] * TOLERANCE);
  if (over < 0) return;
  const problemText = `the function granted ${total[over]}, and the capacity is ${problem.capacity[over]}`;
  throw refusal([...field, 'result', labels.resources[over] as string], problemText);
}
