import { numberOf, objectOf, positive } from '../../base/fields.ts';
import { parseRate, parseSize, type Rate, type Size } from '../../base/units.ts';
import { evenWearYears } from '../../nvm/lifetime.ts';

export interface LifetimeOptions {
  readonly slow: Size;
  /** The writes that a cell survives. A million by default. */
  readonly endurance?: number | undefined;
  /** 64 bytes by default. */
  readonly writeSize?: Size | undefined;
  /** Of those that reach the slow tier. */
  readonly writesPerSecond: Rate;
}

export interface Lifetime {
  basis: 'modelled';
  years: number;
  bytesPerSecond: number;
}

/** How long a slow NVM lasts if its wear is spread perfectly: the HNVM paper's equation 2. */
export function planLifetime(options: LifetimeOptions): Lifetime {
  const given = objectOf(options, [], ['slow', 'endurance', 'writeSize', 'writesPerSecond']);
  const slowBytes = positive(parseSize, given.slow, ['slow']);
  const endurance = numberOf(given.endurance ?? 1e6, ['endurance'], 1, 1e30);
  const bytesPerSecond =
    positive(parseSize, given.writeSize ?? 64, ['writeSize']) *
    positive(parseRate, given.writesPerSecond, ['writesPerSecond']);
  return { basis: 'modelled', years: evenWearYears(slowBytes, endurance, bytesPerSecond), bytesPerSecond };
}
