import type { ClustersDurability } from '../../plan/durability/clusters.ts';
import type { Durability } from '../../plan/durability/durability.ts';
import {
  alternativesTo,
  formatClustersDurability,
  formatDurability,
  formatNines,
} from '../durability-report.ts';
import { formatCount } from '../format.ts';
import { NUMBER } from './axes.ts';
import { type Bar, barChart } from './charts.ts';
import { counted, type Figure, type Page, sectionsOf } from './page.ts';

function odds(probability: number): string {
  if (probability > 0.5) return 'a more than even chance';
  return probability < 1e-12
    ? `a chance of ${probability.toExponential(1)}`
    : `a 1 in ${formatCount(1 / probability)} chance`;
}

function ninesFigure(
  title: string,
  rows: readonly (readonly [string, number])[],
  target: number | undefined,
): Figure {
  const bars = rows.map(
    ([name, value]): Bar => ({
      name,
      value,
      text: formatNines(value),
      colour: value < (target ?? 0) ? 'red' : 'blue',
    }),
  );
  return {
    title,
    chart: barChart(bars, NUMBER),
    ...(target !== undefined && { note: `Red is short of ${target} nines.` }),
  };
}

export function durabilityPage(plan: Durability): Page {
  const { replicas, lossProbability, nines, targetNines, fewestReplicas } = plan;
  const others = alternativesTo(plan);
  const figure = (title: string, ninesOf: (other: Durability) => number): Figure =>
    ninesFigure(
      title,
      others.map((other) => [`${other.replicas} replicas`, ninesOf(other)]),
      targetNines,
    );
  const needed = fewestReplicas
    ? `${targetNines} nines need ${fewestReplicas} replicas.`
    : `${targetNines} nines are out of this cluster's reach.`;
  return {
    command: 'plan durability',
    verdict: `With ${replicas} replicas, there is ${odds(lossProbability)} of losing data in a year.`,
    isGood: targetNines === undefined ? undefined : nines >= targetNines,
    details: [
      `That is ${formatNines(nines)} nines, by the paper's model.`,
      ...(targetNines === undefined ? [] : [needed]),
    ],
    sections: sectionsOf(
      'modelled',
      [
        figure("Nines, by the paper's model", (other) => other.nines),
        figure('Nines, by the exact process', ({ exact }) => exact.nines),
      ],
      formatDurability(plan),
    ),
  };
}

export function clustersDurabilityPage(plan: ClustersDurability): Page {
  const clusters = plan.clusters.toSorted((a, b) => a.nines - b.nines);
  const [{ targetNines }] = clusters;
  const short = clusters.filter(({ nines }) => nines < (targetNines ?? 0)).length;
  const figure = ninesFigure(
    "Nines by the paper's model, least durable first",
    clusters.map(({ id, nines }) => [id, nines]),
    targetNines,
  );
  return {
    command: 'plan durability',
    verdict: `Across ${counted(clusters.length, 'cluster')}, there is ${odds(plan.lossProbability)} of losing data in a year.`,
    isGood: targetNines === undefined ? undefined : short === 0,
    details:
      targetNines === undefined ? [] : [`Short of ${targetNines} nines: ${counted(short, 'cluster')}.`],
    sections: sectionsOf(
      plan.generated ? 'modelled on generated data' : 'modelled',
      [figure],
      formatClustersDurability({ ...plan, clusters }),
    ),
  };
}
