// The axes that several pages share.
import { formatCount, formatMs, formatPercent, formatScaled } from '../format.ts';
import type { Axis } from './scale.ts';

export const COUNT: Axis = { format: formatCount, isWhole: true };
export const BYTES_PER_SECOND: Axis = { format: (rate) => formatScaled(rate, 'B/s') };
export const PERCENT: Axis = { format: formatPercent };
export const LATENCY_MS: Axis = { format: formatMs, isLog: true };
export const NUMBER: Axis = {
  format: (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3, notation: 'compact' }),
};
