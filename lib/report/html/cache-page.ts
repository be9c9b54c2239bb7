import type { ReplayResult } from '../../cache/replay.ts';
import { PAGE_BYTES } from '../../device/aligned.ts';
import { formatBytes, formatPercent } from '../format.ts';
import type { Block } from '../table.ts';
import { PERCENT } from './axes.ts';
import { lineChart, type Series } from './charts.ts';
import { type Page, sectionsOf } from './page.ts';

export function cachePage(
  results: readonly ReplayResult[],
  hasDonor: boolean,
  blocks: readonly Block[],
): Page {
  const sorted = results.toSorted((a, b) => a.pages - b.pages);
  const curve = (name: string, ratioOf: (result: ReplayResult) => number): Series => ({
    name,
    style: 'marked',
    points: sorted.map((result) => [result.pages * PAGE_BYTES, ratioOf(result)]),
  });
  const series = [
    curve(hasDonor ? 'missed in both tiers' : 'missed', ({ missRatio }) => missRatio),
    ...(hasDonor ? [curve('missed locally', ({ hits, refs }) => 1 - hits / (refs || 1))] : []),
  ];
  const size = ({ pages }: ReplayResult): string => formatBytes(pages * PAGE_BYTES).replace(' ', '\u00a0');
  const [smallest] = sorted;
  const best = sorted.reduce((a, b) => (b.misses < a.misses ? b : a));
  const gain = best === smallest ? '' : `, and one of ${size(best)} misses ${formatPercent(best.missRatio)}`;
  const chart = lineChart(
    series,
    { format: formatBytes, isLog: true, isBinary: true, title: 'cache size, log scale' },
    PERCENT,
  );
  return {
    command: 'cache',
    verdict: `${hasDonor ? 'With the donor behind it, a' : 'A'} cache of ${size(smallest)} misses ${formatPercent(smallest.missRatio)} of references${gain}.`,
    details: best === smallest && sorted.length > 1 ? ['No larger size that was tried does better.'] : [],
    sections: sectionsOf('modelled', [{ title: 'Miss-ratio curve', chart }], blocks),
  };
}
