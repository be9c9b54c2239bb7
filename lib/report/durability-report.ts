import type { ClustersDurability } from '../plan/durability/clusters.ts';
import { type Durability, durabilityOf, type Loss } from '../plan/durability/durability.ts';
import { MAX_REPLICAS, MIN_REPLICAS } from '../plan/durability/options.ts';
import { formatCount, formatScaled, formatSpan } from './format.ts';
import { type Block, numeric, tableOf } from './table.ts';

const USUAL_MOST_REPLICAS = 4;
const LOSS_HEADINGS = ['yearly loss (paper)', 'nines', 'yearly loss (exact)', 'nines'];

const chance = (probability: number): string => probability.toExponential(3);
const rate = (perYear: number): string => `${Number((100 * perYear).toPrecision(4))}%`;

/** Rounded down, so that 5.97 does not pass for six nines. */
export function formatNines(nines: number): string {
  return (Math.floor(10 * nines) / 10).toFixed(1);
}

function lossCells(plan: Durability): string[] {
  return [plan, plan.exact].flatMap((loss) => [chance(loss.lossProbability), formatNines(loss.nines)]);
}

function targetLines(plan: Durability): Block[] {
  if (plan.targetNines === undefined) return [];
  const fewest = ({ fewestReplicas }: Loss) =>
    fewestReplicas ?? `more than ${Math.min(plan.nodes, MAX_REPLICAS)}`;
  return [
    '',
    `Replicas for ${plan.targetNines} nines: ${fewest(plan)} by the paper's model, ${fewest(plan.exact)} by the exact process.`,
  ];
}

/** The same cluster with each number of replicas that is worth a look. */
export function alternativesTo(plan: Durability): Durability[] {
  const { nodes, dataBytes, rebuildBytesPerSecond, failuresPerNodeYear } = plan;
  const most = Math.min(nodes, Math.max(USUAL_MOST_REPLICAS, plan.replicas, plan.fewestReplicas ?? 0));
  return Array.from({ length: most - MIN_REPLICAS + 1 }, (_, i) =>
    durabilityOf({
      nodes,
      dataBytes,
      rebuildBytesPerSecond,
      failuresPerNodeYear,
      replicas: MIN_REPLICAS + i,
    }),
  );
}

export function formatDurability(plan: Durability): Block[] {
  const { nodes, dataBytes, rebuildBytesPerSecond, failuresPerNodeYear, rebuildSeconds } = plan;
  const rows = alternativesTo(plan).map((other) => [
    `${other.replicas === plan.replicas ? '> ' : ''}${other.replicas}`,
    ...lossCells(other),
  ]);
  const speed = `${formatScaled(8 * rebuildBytesPerSecond, 'bps')} (${formatScaled(rebuildBytesPerSecond, 'B/s')})`;
  return [
    `Modelled: ${nodes} nodes with ${formatScaled(dataBytes, 'B')} each, failing at ${rate(failuresPerNodeYear)} a year.`,
    `A rebuild takes ${formatSpan(1000 * rebuildSeconds)}, at ${speed} from each survivor.`,
    '',
    tableOf(numeric('replicas', ...LOSS_HEADINGS), rows),
    ...targetLines(plan),
  ];
}

export function formatClustersDurability(plan: ClustersDurability): Block[] {
  const [{ targetNines }] = plan.clusters;
  const target = targetNines === undefined ? [] : [`replicas for ${targetNines} nines`];
  const headings = ['nodes', 'data', 'failures a year', 'rebuild', 'replicas', ...LOSS_HEADINGS, ...target];
  const rows = plan.clusters.map((cluster) => [
    cluster.id,
    `${cluster.nodes}`,
    formatScaled(cluster.dataBytes, 'B'),
    rate(cluster.failuresPerNodeYear),
    formatSpan(1000 * cluster.rebuildSeconds),
    `${cluster.replicas}`,
    ...lossCells(cluster),
    ...target.map(() => `${cluster.fewestReplicas ?? 'out of reach'}`),
  ]);
  const short = plan.clusters.filter(({ nines }) => nines < (targetNines ?? 0)).length;
  return [
    tableOf([{ heading: 'cluster' }, ...numeric(...headings)], rows),
    '',
    `Modelled${plan.generated ? ', on generated clusters' : ''}. Yearly loss in any of the ${formatCount(rows.length)}: ${chance(plan.lossProbability)} (paper), ${chance(plan.exact.lossProbability)} (exact).`,
    ...target.map(
      () => `Clusters short of ${targetNines} nines by the paper's model: ${formatCount(short)}.`,
    ),
  ];
}
