import type { LayerResult } from '../emulate/results.ts';
import { formatCount, formatPercent } from './format.ts';

function describeCache(cache: Extract<LayerResult, { kind: 'cache' }>): string {
  const { hits, remoteHits, misses, puts, droppedPuts, donors } = cache;
  const share = (count: number): string => formatPercent(count / (hits + remoteHits + misses || 1));
  if (donors.length === 0) return `${share(hits)} hits, ${share(misses)} misses`;
  const troubles = donors.flatMap(({ state, error, isBypassed }) => {
    if (state !== 'up') return `a donor is ${state}${error ? ` (${error})` : ''}`;
    return isBypassed ? 'a donor is slower than the device, and is passed by' : [];
  });
  return [
    `${share(hits)} local hits, ${share(remoteHits)} remote, ${share(misses)} misses`,
    `${formatCount(puts)} pages sent, ${formatCount(droppedPuts)} dropped`,
    ...troubles,
  ].join('; ');
}

export function describeLayer(layer: LayerResult): string {
  switch (layer.kind) {
    case 'cache':
      return `cache: ${describeCache(layer)}`;
    case 'model':
      return `${layer.name} model: ${formatCount(layer.reads)} reads, ${formatCount(layer.writes)} writes`;
  }
}
