import { type FieldPath, invalid, refusal } from '../../base/errors.ts';
import { listOf, objectOf } from '../../base/fields.ts';
import { parseCacheLayer } from './cache-layer.ts';
import { parseDeadlineLayer } from './deadline-layer.ts';
import type { LayerParser, LayerPlan } from './layer.ts';
import { parseModelLayer } from './model-layer.ts';
import { parseNvmLayer } from './nvm-layer.ts';

const PARSERS: Record<string, LayerParser> = {
  cache: parseCacheLayer,
  nvm: parseNvmLayer,
  deadline: parseDeadlineLayer,
  model: parseModelLayer,
};
const MAX_LAYERS = 16;

export function parseLayers(value: unknown, field: FieldPath, directory: string): LayerPlan[] {
  const entries = listOf(value ?? [], field);
  if (entries.length > MAX_LAYERS) throw invalid(field, `at most ${MAX_LAYERS} layers`, value);
  return entries.map((entry, i) => {
    const [layer, other] = Object.entries(objectOf(entry, [...field, i], Object.keys(PARSERS)));
    if (layer === undefined || other)
      throw refusal([...field, i], 'each entry is one layer, as in - cache: { size: 16 MiB }');
    return PARSERS[layer[0]](layer[1] ?? {}, [...field, i, layer[0]], directory);
  });
}
