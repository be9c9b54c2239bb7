// Garwood's exact confidence interval for the mean of a Poisson count.
const STIRLING_FROM = 30;
const BISECTIONS = 60;

function logFactorial(n: number): number {
  if (n < STIRLING_FROM) return n < 2 ? 0 : Math.log(n) + logFactorial(n - 1);
  const series = 1 / (12 * n) - 1 / (360 * n ** 3) + 1 / (1260 * n ** 5);
  return n * Math.log(n) - n + Math.log(2 * Math.PI * n) / 2 + series;
}

/** Sums the side that leads away from the mean, whose terms only fall. */
function chanceOfAtMost(count: number, mean: number): number {
  const isBelow = count < mean;
  let at = isBelow ? count : count + 1;
  let sum = 0;
  for (let term = Math.exp(at * Math.log(mean) - mean - logFactorial(at)); term > sum * Number.EPSILON; ) {
    sum += term;
    term *= isBelow ? at-- / mean : mean / ++at;
  }
  return isBelow ? sum : 1 - sum;
}

function meanAt(count: number, chance: number): number {
  let low = 0;
  let high = count + 10 * Math.sqrt(count) + 30;
  for (let i = 0; i < BISECTIONS; i++) {
    const middle = (low + high) / 2;
    if (chanceOfAtMost(count, middle) > chance) low = middle;
    else high = middle;
  }
  return low;
}

export function poissonInterval(count: number, confidence: number): [low: number, high: number] {
  const tail = (1 - confidence) / 2;
  return [count === 0 ? 0 : meanAt(count - 1, 1 - tail), meanAt(count, tail)];
}
