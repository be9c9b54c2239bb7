import type { Lifetime } from '../../plan/nvm/lifetime.ts';
import type { NvmMix, NvmPlan } from '../../plan/nvm/sweep.ts';
import { formatCount, formatMs, formatScaled, formatYears } from '../format.ts';
import { describeMix, formatNvmPlan } from '../nvm-report.ts';
import type { Block } from '../table.ts';
import { NUMBER, PERCENT } from './axes.ts';
import { barChart, lineChart, PALETTE, type Series } from './charts.ts';
import { type Figure, type Page, sectionsOf } from './page.ts';
import type { Axis } from './scale.ts';

const LIFE = { format: (years: number) => `${NUMBER.format(years)} y`, isLog: true };

function priceFigure({ mixes, cheapest }: NvmPlan): Figure {
  const dots = (
    name: string,
    colour: NonNullable<Series['colour']>,
    test: (mix: NvmMix) => boolean,
  ): Series => ({
    name,
    colour,
    style: 'dots',
    points: mixes.filter(test).map((mix) => [mix.price, mix.operationsPerSecond, describeMix(mix)]),
  });
  const series = [
    dots('misses the SLA or wears out', 'grey', (mix) => !(mix.meetsSla && mix.lasts)),
    dots('will do', 'blue', (mix) => mix.meetsSla && mix.lasts),
    dots('cheapest', 'orange', (mix) => mix === cheapest),
  ].filter(({ points }) => points.length > 0);
  const price = { format: (dollars: number) => `$${formatCount(dollars)}`, title: "a server's price" };
  return { title: 'Operations a second, by price', chart: lineChart(series, price, NUMBER) };
}

export function nvmPage(plan: NvmPlan): Page {
  const { mixes, cheapest, bestValue } = plan;
  const { network } = cheapest ?? mixes[mixes.length - 1];
  const profiles = [...new Set(mixes.map(({ slowProfile }) => slowProfile))].slice(0, PALETTE.length);
  const byRatio = (title: string, axis: Axis, figureOf: (mix: NvmMix) => number | null): Figure[] => {
    const series = profiles.map(
      (profile): Series => ({
        name: `${profile} slow`,
        style: 'marked',
        points: mixes
          .filter((mix) => mix.slowProfile === profile && mix.network === network)
          .sort((a, b) => a.fastRatio - b.fastRatio)
          .flatMap((mix) => {
            const value = figureOf(mix);
            return value === null ? [] : [[mix.fastRatio, value] as const];
          }),
      }),
    );
    if (series.every(({ points }) => points.length === 0)) return [];
    return [
      {
        title: `${title}, on the ${network} network`,
        chart: lineChart(series, { ...PERCENT, title: 'fast part' }, axis),
      },
    ];
  };
  const figures = [
    priceFigure(plan),
    ...byRatio('Operations a second for a dollar', NUMBER, (mix) => mix.operationsPerSecondPerDollar),
    ...byRatio('95th percentile latency', { format: formatMs }, ({ p95Us }) => p95Us / 1000),
    ...byRatio("Wear: the slow tier's life in years", LIFE, ({ years }) => years),
  ];
  return {
    command: 'plan nvm',
    verdict: cheapest
      ? `The cheapest mix that will do is ${describeMix(cheapest)}.`
      : 'No mix both meets the SLA and lasts.',
    isGood: cheapest !== null,
    details: bestValue ? [`The best value is ${describeMix(bestValue)}.`] : [],
    sections: sectionsOf('modelled', figures, formatNvmPlan(plan)),
  };
}

export function lifetimePage({ years, bytesPerSecond }: Lifetime, blocks: readonly Block[]): Page {
  const bars = [0.25, 0.5, 1, 2, 4].map((factor) => ({
    name: formatScaled(factor * bytesPerSecond, 'B/s'),
    value: years / factor,
    text: formatYears(years / factor),
    colour: factor === 1 ? ('blue' as const) : ('grey' as const),
  }));
  const chart = barChart(bars, { format: LIFE.format });
  return {
    command: 'plan lifetime',
    verdict: `The slow tier lasts ${formatYears(years)}, if its wear is spread perfectly.`,
    sections: sectionsOf(
      'modelled',
      [{ title: 'Life in years, at this rate of writes and at others', chart }],
      blocks,
    ),
  };
}
