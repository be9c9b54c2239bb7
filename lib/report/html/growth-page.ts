import type { GrowthPlan } from '../../plan/growth/plan.ts';
import { formatPercent } from '../format.ts';
import { formatGrowthPlan } from '../growth-report.ts';
import { NUMBER, PERCENT } from './axes.ts';
import { type Bar, barChart } from './charts.ts';
import { type Figure, type Page, sectionsOf } from './page.ts';

export function growthPage(plan: GrowthPlan, shownClusters: number): Page {
  const { model, scores, generated } = plan;
  const beatsChance = model.testAucInterval[0] > 0.5;
  const nameOf = ({ sets, order }: GrowthPlan['ablation'][number]): string =>
    `${sets.join(' + ')}, order ${order}`;
  const weights = plan.weights
    .filter(({ weight }) => weight !== 0)
    .map(
      ({ feature, lag, weight }): Bar => ({
        name: lag > 0 ? `${feature}, ${lag} back` : feature,
        value: weight,
        colour: weight > 0 ? 'blue' : 'orange',
      }),
    );
  const aucs = plan.ablation
    .map(
      (each): Bar => ({
        name: nameOf(each),
        value: each.testAuc,
        colour: nameOf(each) === nameOf(model) ? 'blue' : 'grey',
      }),
    )
    .sort((a, b) => b.value - a.value);
  const figures: Figure[] = [
    {
      title: 'Chance of growth, likeliest first',
      chart: barChart(
        scores.map(({ cluster, probability }) => ({ name: cluster, value: probability })),
        PERCENT,
      ),
    },
    ...(weights.length > 0
      ? [
          {
            title: 'What foretells growth',
            chart: barChart(weights, NUMBER),
            note: 'Weights, in log-odds for one standard deviation.',
          },
        ]
      : []),
    {
      title: 'Test AUC by feature set',
      chart: barChart(aucs, NUMBER),
      note: 'Chance scores 0.5. Blue was chosen on the validation part.',
    },
  ];
  return {
    command: 'plan growth',
    verdict: beatsChance
      ? `${scores[0].cluster} is the likeliest cluster to grow, at ${formatPercent(scores[0].probability)}.`
      : 'This history is not shown to predict growth better than chance.',
    isGood: beatsChance ? undefined : false,
    details: [
      `The model ranks a reading that grew above one that did not ${formatPercent(model.testAuc)} of the time.`,
      ...(generated ? ['The history is generated, and says nothing about real clusters.'] : []),
    ],
    sections: sectionsOf(
      generated ? 'modelled on generated data' : 'modelled',
      figures,
      formatGrowthPlan(plan, shownClusters),
    ),
  };
}
