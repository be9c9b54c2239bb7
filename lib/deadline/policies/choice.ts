import { describe, type FieldPath, invalid, refusal } from '../../base/errors.ts';
import type { DeadlineGrant, DeadlinePolicy, DeadlinePolicyDisk, DeadlinePolicyFactory } from '../policy.ts';
import { fair } from './fair.ts';
import { optimal } from './optimal.ts';
import { pridyn } from './pridyn.ts';

const POLICIES = { fair, pridyn, optimal };
export type PolicyName = keyof typeof POLICIES;
export const POLICY_NAMES = Object.keys(POLICIES) as PolicyName[];

/** A user's policy cannot overfill the disk, or name a job that is not on it. */
function checked(policy: DeadlinePolicy, disk: DeadlinePolicyDisk, field: FieldPath): DeadlinePolicy {
  if (typeof policy?.decide !== 'function') throw refusal(field, 'it must return an object with decide()');
  const decide = (): readonly DeadlineGrant[] => {
    const grants = policy.decide();
    if (!Array.isArray(grants))
      throw refusal(field, `decide() must return a list of grants, and gave ${describe(grants)}`);
    let total = 0;
    for (const grant of grants) {
      if (!(grant?.job && disk.remaining(grant.job) > 0))
        throw refusal(field, 'a grant is for a job that is not on this disk');
      if (!(typeof grant.iops === 'number' && grant.iops >= 0))
        throw refusal(field, `a grant is for ${describe(grant.iops)} IOPS`);
      total += grant.iops;
    }
    if (new Set(grants.map(({ job }) => job)).size < grants.length)
      throw refusal(field, 'a job has two grants');
    if (total > disk.iops * (1 + 1e-9)) throw refusal(field, `it granted ${total} IOPS of ${disk.iops}`);
    return grants;
  };
  return { add: (job) => policy.add?.(job), remove: (job) => policy.remove?.(job), decide };
}

export function parsePolicy(value: unknown, field: FieldPath): DeadlinePolicyFactory {
  if (typeof value === 'function') return (disk) => checked(value(disk), disk, field);
  if (POLICY_NAMES.includes(value as PolicyName)) return POLICIES[value as PolicyName];
  throw invalid(field, `${POLICY_NAMES.map(describe).join(', ')} or a function`, value);
}
