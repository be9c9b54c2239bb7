// The area under the ROC curve: the chance that a positive outscores a negative, a tie counting half.
const RESAMPLES = 1000;

/** Sorts once, and returns the AUC as a function of how often each row counts. NaN with one class. */
function weightedAuc(
  scores: Float64Array,
  labels: Float64Array,
): (timesOf: (row: number) => number) => number {
  const order = Uint32Array.from(scores.keys()).sort((a, b) => scores[a] - scores[b]);
  return (timesOf) => {
    let wins = 0;
    let positives = 0;
    let negatives = 0;
    for (let at = 0; at < order.length; ) {
      const score = scores[order[at]];
      let tiedPositives = 0;
      let tiedNegatives = 0;
      do {
        const row = order[at++];
        if (labels[row] === 1) tiedPositives += timesOf(row);
        else tiedNegatives += timesOf(row);
      } while (at < order.length && scores[order[at]] === score);
      wins += tiedPositives * (negatives + tiedNegatives / 2);
      positives += tiedPositives;
      negatives += tiedNegatives;
    }
    return wins / (positives * negatives);
  };
}

export function aucOf(scores: Float64Array, labels: Float64Array): number {
  return weightedAuc(scores, labels)(() => 1);
}

/** A 95% percentile bootstrap that draws whole groups of rows. Both classes must be present. */
export function aucInterval(
  scores: Float64Array,
  labels: Float64Array,
  groupOfRow: readonly number[],
  random: () => number,
): [low: number, high: number] {
  const slots = new Map([...new Set(groupOfRow)].map((group, slot) => [group, slot]));
  const slotOfRow = Uint32Array.from(groupOfRow, (group) => slots.get(group) ?? 0);
  const aucWith = weightedAuc(scores, labels);
  const draws = new Uint32Array(slots.size);
  const aucs: number[] = [];
  while (aucs.length < RESAMPLES) {
    draws.fill(0);
    for (let i = 0; i < draws.length; i++) draws[Math.floor(random() * draws.length)]++;
    const auc = aucWith((row) => draws[slotOfRow[row]]);
    // At least a third of the draws have both classes, so this ends.
    if (!Number.isNaN(auc)) aucs.push(auc);
  }
  aucs.sort((a, b) => a - b);
  return [aucs[RESAMPLES * 0.025], aucs[RESAMPLES * 0.975 - 1]];
}
