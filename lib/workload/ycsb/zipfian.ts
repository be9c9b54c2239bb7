const SKEW = 0.99;
const EXACT_TERMS = 1000;
const SECOND_SHARE = 2 ** -SKEW;
const EXACT_SUMS = [0];
for (let i = 1; i <= EXACT_TERMS; i++) EXACT_SUMS.push(EXACT_SUMS[i - 1] + i ** -SKEW);

/** The sum of i^-0.99 up to n. Past the first terms, an integral between midpoints is good to 1e-7. */
export function zeta(n: number): number {
  if (n <= EXACT_TERMS) return EXACT_SUMS[n];
  return EXACT_SUMS[EXACT_TERMS] + ((n + 0.5) ** (1 - SKEW) - (EXACT_TERMS + 0.5) ** (1 - SKEW)) / (1 - SKEW);
}

/** Turns a uniform number into a rank below `count`, the lowest being the likeliest (Gray et al., SIGMOD 1994). */
export function zipfianRanks(count: number): (uniform: number) => number {
  const total = zeta(count);
  const slope = (1 - (2 / count) ** (1 - SKEW)) / (1 - (1 + SECOND_SHARE) / total);
  return (uniform) => {
    if (uniform * total < 1 + SECOND_SHARE) return uniform * total < 1 ? 0 : 1;
    return Math.min(Math.floor(count * (slope * (uniform - 1) + 1) ** (1 / (1 - SKEW))), count - 1);
  };
}
