import type { NvmMix, NvmPlan } from '../plan/nvm/sweep.ts';
import { formatCount, formatMs, formatPercent, formatScaled, formatYears, printable } from './format.ts';
import { type Block, numeric, tableOf } from './table.ts';

export function describeMix({ fastRatio, slowProfile, network, price }: NvmMix): string {
  const slow = fastRatio < 1 ? `, ${slowProfile} slow` : '';
  return printable(`${formatPercent(fastRatio)} fast${slow}, ${network} network: $${formatCount(price)}`);
}

export function formatNvmPlan({ mixes, cheapest, bestValue }: NvmPlan): Block[] {
  const columns = [
    { heading: 'slow' },
    ...numeric('network', 'fast', 'mean', 'p95', 'ops/s', 'lifetime', 'price', 'ops/s per $'),
    { heading: 'limited by' },
    { heading: '' },
  ];
  const groupOf = (mix: NvmMix): number =>
    mixes.findIndex((other) => other.slowProfile === mix.slowProfile && other.network === mix.network);
  const rows = mixes
    .toSorted((a, b) => groupOf(a) - groupOf(b))
    .map((mix) => [
      mix.slowProfile,
      mix.network,
      formatPercent(mix.fastRatio),
      ...[mix.meanUs, mix.p95Us].map((us) => formatMs(us / 1000)),
      formatScaled(mix.operationsPerSecond, '').trim(),
      mix.years === null ? '-' : formatYears(mix.years),
      `$${formatCount(mix.price)}`,
      formatCount(mix.operationsPerSecondPerDollar),
      mix.bottleneck,
      [...(mix.meetsSla ? [] : ['misses the SLA']), ...(mix.lasts ? [] : ['wears out'])].join(', '),
    ]);
  const verdict =
    cheapest && bestValue
      ? [`cheapest:    ${describeMix(cheapest)}`, `best value:  ${describeMix(bestValue)}`]
      : ['No mix both meets the SLA and lasts.'];
  return [
    tableOf(columns, rows),
    '',
    ...verdict,
    'All figures are modelled. Latency is unloaded; the rest is for a saturated server.',
  ];
}
