import { SECONDS_PER_YEAR } from '../base/units.ts';

/** The HNVM paper's equation 2, which takes wear to be spread perfectly. Infinite if nothing is written. */
export function evenWearYears(sizeBytes: number, endurance: number, writtenBytesPerSecond: number): number {
  if (writtenBytesPerSecond === 0) return Number.POSITIVE_INFINITY;
  return (sizeBytes * endurance) / writtenBytesPerSecond / SECONDS_PER_YEAR;
}
