// Consistent hashing (Karger et al., STOC 1997): a key belongs to the next point on a ring of 2^32 places.
import { scramble } from '../../workload/ycsb/generator.ts';

export const MAX_SHARDS = 256;
const POINTS_PER_SHARD = 256;
const PLACES = 2 ** 32;

const sharesByCount = new Map<number, readonly number[]>();

/** The part of the keys that each shard has. A shard's points are the same however many others there are. */
export function ringShares(shards: number): readonly number[] {
  const known = sharesByCount.get(shards);
  if (known) return known;
  // A point's place and its shard are packed in one number, to sort them together.
  const points = Float64Array.from(
    { length: shards * POINTS_PER_SHARD },
    (_, i) => scramble(i) * MAX_SHARDS + Math.floor(i / POINTS_PER_SHARD),
  ).sort();
  const shares = new Array<number>(shards).fill(0);
  let previous = Math.floor(points[points.length - 1] / MAX_SHARDS) - PLACES;
  for (const point of points) {
    const place = Math.floor(point / MAX_SHARDS);
    shares[point % MAX_SHARDS] += (place - previous) / PLACES;
    previous = place;
  }
  sharesByCount.set(shards, shares);
  return shares;
}
